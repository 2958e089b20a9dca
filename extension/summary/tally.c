#include "summary/tally.h"

#include <math.h>

#define METERED (1U << CHANNEL_METERED)

struct tally tally_create(const TimestampTz *boundaries, int boundary_count)
{
    struct tally tally = {boundaries, Max(boundary_count - 1, 0)};

    tally.lumps = palloc0((size_t)tally.count * sizeof *tally.lumps);
    for (int i = 0; i < tally.count; i++)
        tally.lumps[i] = (struct stretch){boundaries[i], boundaries[i + 1], true};
    return tally;
}

/* The first lump that ends at `time` or later. */
static int first_reaching(const struct tally *tally, TimestampTz time)
{
    int low = 0;

    for (int high = tally->count; low < high;) {
        int middle = (low + high) / 2;

        if (tally->lumps[middle].to < time)
            low = middle + 1;
        else
            high = middle;
    }
    return low;
}

bool tally_fits(const struct tally *tally, const struct stretch *stretch)
{
    int first = first_reaching(tally, stretch->from + 1);

    if (!stretch->is_lump || first == tally->count || stretch->to <= tally->lumps[first].from)
        return true;
    return tally->lumps[first].from <= stretch->from && stretch->to <= tally->lumps[first].to;
}

/* How much of the amount has come by `time`. A start is never split, and comes with the reading. */
static int64 share_by(const struct stretch *stretch, enum channel channel, TimestampTz time)
{
    int64 amount = stretch->values[channel];
    bool whole = channel == CHANNEL_STARTS || channel >= CHANNEL_FAILED_STARTS;

    if (time >= stretch->to || time <= stretch->from)
        return time >= stretch->to ? amount : 0;

    double share =
        (double)amount * (double)(time - stretch->from) / (double)(stretch->to - stretch->from);

    return (int64)(whole ? floor(share) : rint(share));
}

void lump_add(struct stretch *lump, const struct stretch *stretch)
{
    TimestampTz from = Max(lump->from, stretch->from);
    TimestampTz to = Min(lump->to, stretch->to);
    bool overlaps =
        from < to || (stretch->from == stretch->to && lump->from <= from && from < lump->to);
    int64 hours = micro_hours(to) - micro_hours(from);

    for (enum channel channel = 0; channel < CHANNEL_COUNT; channel++) {
        int64 value = stretch->values[channel];

        if (value != 0 && stretch->is_lump)
            value *= overlaps;
        else if (value != 0 && channel >= CHANNEL_COVERED)
            value *= overlaps ? hours : 0;
        else if (value != 0)
            value = share_by(stretch, channel, lump->to) - share_by(stretch, channel, lump->from);
        lump->values[channel] += value;
        lump->known |= (uint32)(value != 0) << channel;
    }
    if (!overlaps)
        return;
    if (stretch->known & METERED) {
        int64 peak = stretch->is_lump ? stretch->peak : stretch->values[CHANNEL_LOAD];

        lump->peak = lump->has_peak ? Max(lump->peak, peak) : peak;
        lump->has_peak = true;
    }
    lump->known |= stretch->known;
}

void tally_add(struct tally *tally, const struct stretch *stretch)
{
    for (int i = first_reaching(tally, stretch->from);
         i < tally->count && tally->lumps[i].from <= stretch->to; i++)
        lump_add(&tally->lumps[i], stretch);
}

void stretch_put(StringInfo blob, const struct stretch *stretch, TimestampTz day)
{
    uint64 filled = stretch->is_lump;

    for (enum channel channel = 0; channel < CHANNEL_COUNT; channel++)
        filled |= (uint64)(stretch->values[channel] != 0) << (channel + 1);
    blob_put_signed(blob, stretch->from - day);
    blob_put(blob, (uint64)(stretch->to - stretch->from));
    blob_put(blob, stretch->known);
    blob_put(blob, filled);
    for (enum channel channel = 0; channel < CHANNEL_COUNT; channel++)
        if (stretch->values[channel] != 0)
            blob_put_signed(blob, stretch->values[channel]);
    if (stretch->is_lump)
        blob_put_signed(blob, stretch->peak);
}

struct stretch stretch_take(struct bytes *rest, TimestampTz day)
{
    struct stretch stretch = {.from = day + blob_take_signed(rest)};

    stretch.to = stretch.from + (int64)blob_take(rest);
    stretch.known = (uint32)blob_take(rest);

    uint64 filled = blob_take(rest);

    stretch.is_lump = filled & 1;
    for (enum channel channel = 0; channel < CHANNEL_COUNT; channel++)
        if (filled >> (channel + 1) & 1)
            stretch.values[channel] = blob_take_signed(rest);
    if (stretch.is_lump)
        stretch.peak = blob_take_signed(rest);
    return stretch;
}
