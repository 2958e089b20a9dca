/*
 * A device's hours in order: the stored ones, and where something is pending, ones made from the
 * raw rows. maintain() stores the latter, and a report only uses them.
 */
#ifndef SUMMARY_HOURS_H
#define SUMMARY_HOURS_H

#include "catalog.h"
#include "keyed_scan.h"
#include "pending.h"

/* The device that is summarised, as the view _subject describes it. */
struct subject {
    int32 device;
    const struct known_profile *known;
    int64 gap;
    int64 fuel_step;
    TimestampTz erased_before; /* retention may have dropped the raw rows before this */
    struct spans pending;
};

/* From a row of the type _subject. False if it is NULL or its profile is gone. */
bool subject_of_argument(FunctionCallInfo fcinfo, struct subject *subject);

struct hour {
    TimestampTz start;
    TimestampTz through; /* its last poll */
    int32 polls;
    const struct known_profile *known; /* the version that it was made with */
    Datum trace;                       /* both packed */
    Datum statistics;
    bool is_fresh;
};

struct hour_sink {
    /* The hour lasts until this returns. A fresh one with no polls is one that no longer exists. */
    void (*take)(void *context, const struct hour *hour);
    void *context;
    bool wants_fresh_statistics;
};

/* Every hour that starts from `from` and before `until`. Both must be whole hours. */
void hours_visit(const struct subject *subject, TimestampTz from, TimestampTz until,
                 struct hour_sink sink);

/* The first hour and the last time with a poll, stored or pending. With none, `from` is after `to`.
 */
struct span subject_extent(const struct subject *subject);

/* The last poll of the first or last stored hour in this range, or `otherwise`. */
TimestampTz hours_edge(int32 device, struct span range, ScanDirection direction,
                       TimestampTz otherwise);

#endif
