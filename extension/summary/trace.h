/*
 * A trace is what the reports need of one hour's polls: a sample for each poll that brought a
 * value, less those that only repeat their neighbours. It outlives the raw rows.
 */
#ifndef SUMMARY_TRACE_H
#define SUMMARY_TRACE_H

#include "core/profile.h"
#include "summary/blob.h"

#define MILLIONTHS 1000000

/* These numbers are stored: add to the end and never reorder. */
enum gauge {
    GAUGE_RUN_HOURS, /* millionths */
    GAUGE_STARTS,
    GAUGE_ENERGY,     /* millionths of a kWh */
    GAUGE_FUEL_USED,  /* millionths of a litre */
    GAUGE_POWER,      /* watts */
    GAUGE_FUEL_LEVEL, /* millionths of a per cent */
    GAUGE_ENGINE,
    GAUGE_MAINS_LOST,
    GAUGE_ON_LOAD,
    GAUGE_MODE,
    GAUGE_CRANK_FAILED,
    GAUGE_COUNT
};

#define COUNTER_COUNT (GAUGE_FUEL_USED + 1)

enum engine {
    ENGINE_STOPPED,
    ENGINE_CRANKING,
    ENGINE_RUNNING
};
enum mode {
    MODE_OTHER,
    MODE_TEST,
    MODE_MANUAL
};

/* An alarm or setting that differs from its last reading in this hour. */
struct change {
    uint32 point; /* its place in the profile */
    double number;
    const char *text; /* for a point that is no number */
};

struct sample {
    TimestampTz time;
    bool repeats; /* the sample before, and so did polls all the way between them */
    uint32 present;
    int64 gauges[GAUGE_COUNT]; /* an absent one keeps its last value */
    struct change *changes;
    size_t change_count;
};

static inline bool sample_has(const struct sample *sample, enum gauge gauge)
{
    return sample->present >> gauge & 1;
}

struct trace_writer {
    StringInfoData blob;
    int64 gap; /* the longest pause that is no loss of contact */
    struct sample last;
    TimestampTz repeated_until;
    bool has_last;
    bool has_repeat;
};

void trace_writer_start(struct trace_writer *writer, TimestampTz hour, int64 gap);
void trace_writer_add(struct trace_writer *writer, const struct sample *sample);
struct bytes trace_writer_finish(struct trace_writer *writer);

struct trace_reader {
    struct bytes rest;
    const struct profile *profile;
    struct sample sample;
};

struct trace_reader trace_read(struct bytes trace, TimestampTz hour, const struct profile *profile);
bool trace_next(struct trace_reader *reader);

static inline bool point_is_number(const struct point *point)
{
    return point->kind <= KIND_FLOAT;
}

#endif
