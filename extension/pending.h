/* The times of each device that maintain() has not taken into the summaries yet. */
#ifndef PENDING_H
#define PENDING_H

#include "glue.h"

/* Both ends are included. */
struct span {
    TimestampTz from;
    TimestampTz to;
};

/* In order, and apart. All zeros is none. */
struct spans {
    struct span *items;
    int count;
};

/* Joins spans that share an hour. */
void spans_add(struct spans *spans, struct span span);
void spans_add_multirange(struct spans *spans, Datum multirange);

/* Keeps the log of arrivals in `caller->fn_extra`, so that a query reads it once for all devices.
 */
struct spans pending_spans(FmgrInfo *caller, int32 device);

static inline TimestampTz spans_start(struct spans spans)
{
    return spans.count > 0 ? spans.items[0].from : DT_NOEND;
}

static inline TimestampTz round_down(TimestampTz time, int64 unit)
{
    return TIMESTAMP_NOT_FINITE(time) ? time : time - (time % unit + unit) % unit;
}

#endif
