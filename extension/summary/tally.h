/* Usage as stretches of time, and its sums between given boundaries. */
#ifndef SUMMARY_TALLY_H
#define SUMMARY_TALLY_H

#include "summary/trace.h"

/* The first ones are the counters, in their gauges' units. Hours are counted in millionths. */
enum channel {
    CHANNEL_RUN_HOURS,
    CHANNEL_STARTS,
    CHANNEL_ENERGY,
    CHANNEL_FUEL_USED,
    CHANNEL_LEVEL_BURNT,
    CHANNEL_FAILED_STARTS,
    CHANNEL_SEEN_STARTS,
    CHANNEL_COVERED, /* from here on, a stretch gives a rate and not an amount */
    CHANNEL_OBSERVED,
    CHANNEL_OUTAGE,
    CHANNEL_METERED, /* running with a known power */
    CHANNEL_LOAD,    /* watts */
    CHANNEL_COUNT
};

/* Even all along, unless it is a lump of shorter ones. It may be an instant. */
struct stretch {
    TimestampTz from;
    TimestampTz to;
    bool is_lump;
    uint32 known; /* the channels that have data here, even if that is zero */
    int64 values[CHANNEL_COUNT];
    int64 peak;    /* of a lump that is metered */
    bool has_peak; /* only while it is being summed */
};

/* One lump for the time between each two boundaries. Sums of adjacent ones are exact. */
struct tally {
    const TimestampTz *boundaries;
    int count; /* of lumps */
    struct stretch *lumps;
};

struct tally tally_create(const TimestampTz *boundaries, int boundary_count);
/* False for a lump that a boundary cuts. */
bool tally_fits(const struct tally *tally, const struct stretch *stretch);
/* Adds the part of the stretch that lies within the lump. */
void lump_add(struct stretch *lump, const struct stretch *stretch);
void tally_add(struct tally *tally, const struct stretch *stretch);

/* Millionths of an hour. Differences of these add up exactly, however the time is cut. */
static inline int64 micro_hours(TimestampTz time)
{
    return (time - (time % 3600 + 3600) % 3600) / 3600;
}

void stretch_put(StringInfo blob, const struct stretch *stretch, TimestampTz day);
struct stretch stretch_take(struct bytes *rest, TimestampTz day);

#endif
