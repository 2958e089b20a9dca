#include "summary/hours.h"

#include "executor/executor.h"
#include "utils/memutils.h"

#include "confinement.h"
#include "poll_scan.h"
#include "summary/condenser.h"

enum {
    HOUR_START,
    HOUR_THROUGH,
    HOUR_VERSION,
    HOUR_DEVICE,
    HOUR_POLLS,
    HOUR_TRACE,
    HOUR_STATISTICS
};

bool subject_of_argument(FunctionCallInfo fcinfo, struct subject *subject)
{
    enum {
        DEVICE,
        PROFILE,
        GAP,
        FUEL_STEP,
        ERASED_BEFORE,
        FIELD_COUNT
    };
    Datum fields[FIELD_COUNT];
    bool is_null = PG_ARGISNULL(0);

    for (int i = 0; i < FIELD_COUNT && !is_null; i++)
        fields[i] = GetAttributeByNum(PG_GETARG_HEAPTUPLEHEADER(0), (AttrNumber)(i + 1), &is_null);
    if (is_null || !caller_sees_device(DatumGetInt32(fields[DEVICE])))
        return false;
    *subject = (struct subject){DatumGetInt32(fields[DEVICE]),
                                catalog_profile(bytes_of_datum(fields[PROFILE])),
                                DatumGetInt64(fields[GAP]), DatumGetInt64(fields[FUEL_STEP]),
                                DatumGetTimestampTz(fields[ERASED_BEFORE])};
    return subject->known != NULL;
}

TimestampTz hours_edge(int32 device, struct span range, ScanDirection direction,
                       TimestampTz otherwise)
{
    struct keyed_scan scan;

    keyed_scan_begin(&scan, "_hour", (struct scan_range){device, range.from, range.to, direction});

    TimestampTz edge = keyed_scan_next(&scan) ? keyed_time(&scan, HOUR_THROUGH) : otherwise;

    keyed_scan_end(&scan);
    return edge;
}

static TimestampTz raw_edge(int32 device, struct span span, ScanDirection direction,
                            TimestampTz otherwise)
{
    struct poll_scan *scan =
        poll_scan_begin((struct scan_range){device, span.from, span.to, direction});
    struct scanned_poll poll;
    TimestampTz edge = poll_scan_next(scan, &poll) ? poll.time : otherwise;

    poll_scan_end(scan);
    return edge;
}

struct span subject_extent(const struct subject *subject)
{
    struct span all = {DT_NOBEGIN, DT_NOEND};
    struct span extent = {
        round_down(hours_edge(subject->device, all, ForwardScanDirection, DT_NOEND),
                   USECS_PER_HOUR),
        hours_edge(subject->device, all, BackwardScanDirection, DT_NOBEGIN)};

    for (const struct span *span = subject->pending.items;
         span < subject->pending.items + subject->pending.count; span++) {
        if (span->from < extent.from)
            extent.from =
                Min(extent.from,
                    round_down(raw_edge(subject->device, *span, ForwardScanDirection, DT_NOEND),
                               USECS_PER_HOUR));
        if (span->to > extent.to)
            extent.to =
                Max(extent.to, raw_edge(subject->device, *span, BackwardScanDirection, DT_NOBEGIN));
    }
    return extent;
}

struct visit {
    const struct subject *subject;
    struct hour_sink sink;
    struct keyed_scan stored;
    bool has_stored;
    struct condenser *condenser; /* made when first needed */
    MemoryContext memory;
    MemoryContext hour_memory;
};

static TimestampTz stored_start(const struct visit *visit)
{
    return visit->has_stored ? keyed_time(&visit->stored, HOUR_START) : DT_NOEND;
}

static struct hour stored_hour(const struct visit *visit)
{
    const Datum *values = visit->stored.values;
    int64 version = DatumGetInt64(values[HOUR_VERSION]);
    const struct known_profile *known = version == visit->subject->known->version
                                            ? visit->subject->known
                                            : catalog_profile_version(version);

    if (known == NULL)
        raise_damaged_summary();
    return (struct hour){stored_start(visit),
                         keyed_time(&visit->stored, HOUR_THROUGH),
                         DatumGetInt32(values[HOUR_POLLS]),
                         known,
                         values[HOUR_TRACE],
                         values[HOUR_STATISTICS]};
}

static void give(struct visit *visit, const struct hour *hour)
{
    MemoryContext caller = MemoryContextSwitchTo(visit->hour_memory);

    visit->sink.take(visit->sink.context, hour);
    MemoryContextSwitchTo(caller);
    MemoryContextReset(visit->hour_memory);
    if (stored_start(visit) == hour->start)
        visit->has_stored = keyed_scan_next(&visit->stored);
}

/* Stored hours before `until`. Within a pending span they have no raw rows left. */
static void give_stored(struct visit *visit, TimestampTz until, bool are_pending)
{
    while (stored_start(visit) < until) {
        bool is_gone = are_pending && stored_start(visit) >= visit->subject->erased_before;
        struct hour hour =
            is_gone ? (struct hour){stored_start(visit), .is_fresh = true} : stored_hour(visit);

        give(visit, &hour);
    }
}

static void give_fresh(struct visit *visit, struct hour *hour)
{
    const struct profile *profile = visit->subject->known->profile;

    /* Fewer polls than before, where retention has been, are only a part of what there was. */
    if (stored_start(visit) == hour->start && hour->start < visit->subject->erased_before &&
        DatumGetInt32(visit->stored.values[HOUR_POLLS]) > hour->polls) {
        *hour = stored_hour(visit);
    } else {
        MemoryContext caller = MemoryContextSwitchTo(visit->hour_memory);

        hour->trace = blob_pack(condenser_trace(visit->condenser));
        if (visit->sink.wants_fresh_statistics)
            hour->statistics = blob_pack(
                statistics_encode(condenser_statistics(visit->condenser), profile->point_count));
        MemoryContextSwitchTo(caller);
    }
    give(visit, hour);
}

static struct hour start_fresh(struct visit *visit, TimestampTz start, const struct hour *resumed)
{
    const struct subject *subject = visit->subject;

    if (visit->condenser == NULL)
        visit->condenser = condenser_create(subject->known, subject->gap);

    MemoryContext caller = MemoryContextSwitchTo(visit->hour_memory);

    condenser_start(visit->condenser, start);
    if (resumed != NULL)
        condenser_resume(visit->condenser, blob_unpack(resumed->trace),
                         blob_unpack(resumed->statistics));
    MemoryContextSwitchTo(caller);
    return (struct hour){start, resumed ? resumed->through : start, resumed ? resumed->polls : 0,
                         subject->known, .is_fresh = true};
}

static void give_span(struct visit *visit, struct span span)
{
    const struct subject *subject = visit->subject;
    TimestampTz first_hour = round_down(span.from, USECS_PER_HOUR);
    TimestampTz last_hour = round_down(span.to, USECS_PER_HOUR);
    /* No further than the span, since later polls have marks of their own that expect them unread.
     */
    struct scan_range range = {
        subject->device, first_hour,
        Max(span.to, hours_edge(subject->device, (struct span){last_hour, last_hour},
                                ForwardScanDirection, span.to)),
        ForwardScanDirection};
    struct hour hour = {0};
    struct scanned_poll poll;

    give_stored(visit, first_hour, false);
    if (stored_start(visit) == first_hour && visit->has_stored &&
        keyed_time(&visit->stored, HOUR_THROUGH) < span.from &&
        DatumGetInt64(visit->stored.values[HOUR_VERSION]) == subject->known->version) {
        struct hour resumed = stored_hour(visit);

        hour = start_fresh(visit, first_hour, &resumed);
        range.from = resumed.through + 1;
    }

    struct poll_scan *scan = poll_scan_begin(range);

    while (poll_scan_next(scan, &poll)) {
        if (!hour.is_fresh || poll.time - hour.start >= USECS_PER_HOUR) {
            if (hour.is_fresh)
                give_fresh(visit, &hour);
            give_stored(visit, round_down(poll.time, USECS_PER_HOUR), true);
            hour = start_fresh(visit, round_down(poll.time, USECS_PER_HOUR), NULL);
        }
        MemoryContextSwitchTo(visit->hour_memory);
        condenser_add(visit->condenser, poll.time, poll.frames);
        MemoryContextSwitchTo(visit->memory);
        hour.through = poll.time;
        hour.polls++;
    }
    poll_scan_end(scan);
    if (hour.is_fresh)
        give_fresh(visit, &hour);
    give_stored(visit, span.to == DT_NOEND ? DT_NOEND : span.to + 1, true);
}

void hours_visit(const struct subject *subject, TimestampTz from, TimestampTz until,
                 struct hour_sink sink)
{
    struct visit visit = {subject, sink};
    TimestampTz last = until == DT_NOEND ? DT_NOEND : until - 1;

    if (from >= until)
        return;
    visit.memory = AllocSetContextCreate(CurrentMemoryContext, "hours", ALLOCSET_DEFAULT_SIZES);
    visit.hour_memory = AllocSetContextCreate(visit.memory, "hour", ALLOCSET_DEFAULT_SIZES);

    MemoryContext caller = MemoryContextSwitchTo(visit.memory);

    keyed_scan_begin(&visit.stored, "_hour",
                     (struct scan_range){subject->device, from, last, ForwardScanDirection});
    visit.has_stored = keyed_scan_next(&visit.stored);
    for (int i = 0; i < subject->pending.count; i++) {
        struct span span = {Max(subject->pending.items[i].from, from),
                            Min(subject->pending.items[i].to, last)};

        if (span.from <= span.to)
            give_span(&visit, span);
    }
    give_stored(&visit, DT_NOEND, false);
    keyed_scan_end(&visit.stored);
    MemoryContextSwitchTo(caller);
    MemoryContextDelete(visit.memory);
}
