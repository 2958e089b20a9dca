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
    struct stored_poll poll;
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
    bool is_keeping;             /* `kept` has lost raw rows, and is not in the condenser yet */
    struct hour kept;
    TimestampTz kept_from;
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

/* Whether the raw rows hold all that the summary was made from. Notes its first sample's time. */
static bool can_rebuild(struct visit *visit, const struct hour *stored)
{
    struct trace_reader reader =
        trace_read(blob_unpack(stored->trace), stored->start, stored->known->profile);
    struct poll_scan *scan = poll_scan_begin((struct scan_range){
        visit->subject->device, stored->start, stored->through, ForwardScanDirection});
    struct stored_poll poll;
    bool unmatched = trace_next(&reader);
    int32 polls = 0;

    visit->kept_from = unmatched ? reader.sample.time : stored->through + 1;
    for (; poll_scan_next(scan, &poll); polls++)
        if (unmatched && reader.sample.time == poll.time)
            unmatched = trace_next(&reader);
    poll_scan_end(scan);
    return !unmatched && polls >= stored->polls;
}

/* A summary made with another profile cannot be added to. */
static bool is_frozen(const struct visit *visit)
{
    return visit->is_keeping && visit->kept.known->version != visit->subject->known->version;
}

static void take_in_kept(struct visit *visit, struct hour *hour)
{
    condenser_resume(visit->condenser, blob_unpack(visit->kept.trace),
                     blob_unpack(visit->kept.statistics));
    hour->through = visit->kept.through;
    hour->polls = visit->kept.polls;
    visit->is_keeping = false;
}

static void give_fresh(struct visit *visit, struct hour *hour)
{
    const struct profile *profile = visit->subject->known->profile;

    if (is_frozen(visit)) {
        visit->is_keeping = false;
        give(visit, &visit->kept);
        return;
    }

    MemoryContext caller = MemoryContextSwitchTo(visit->hour_memory);

    if (visit->is_keeping)
        take_in_kept(visit, hour);
    hour->trace = blob_pack(condenser_trace(visit->condenser));
    if (visit->sink.wants_fresh_statistics)
        hour->statistics = blob_pack(
            statistics_encode(condenser_statistics(visit->condenser), profile->point_count));
    MemoryContextSwitchTo(caller);
    give(visit, hour);
}

/* With `resumes`, the stored hour is right so far, and only later polls follow. */
static struct hour start_fresh(struct visit *visit, TimestampTz start, bool resumes)
{
    const struct subject *subject = visit->subject;
    struct hour hour = {start, start, 0, subject->known, .is_fresh = true};

    if (visit->condenser == NULL)
        visit->condenser = condenser_create(subject->known, subject->gap);

    MemoryContext caller = MemoryContextSwitchTo(visit->hour_memory);

    condenser_start(visit->condenser, start);
    if (resumes || (stored_start(visit) == start && start < subject->erased_before)) {
        visit->kept = stored_hour(visit);
        visit->is_keeping = resumes || !can_rebuild(visit, &visit->kept);
    }
    if (resumes)
        take_in_kept(visit, &hour);
    MemoryContextSwitchTo(caller);
    return hour;
}

/* Within the time that a kept summary spans, there is no telling a new poll from one that it has.
 */
static void add_poll(struct visit *visit, struct hour *hour, const struct stored_poll *poll)
{
    if (visit->is_keeping) {
        if (is_frozen(visit) ||
            (poll->time >= visit->kept_from && poll->time <= visit->kept.through))
            return;
        if (poll->time > visit->kept.through)
            take_in_kept(visit, hour);
    }
    condenser_add(visit->condenser, poll->time, poll->frames);
    hour->through = poll->time;
    hour->polls++;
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
    struct stored_poll poll;

    give_stored(visit, first_hour, false);
    if (stored_start(visit) == first_hour && visit->has_stored &&
        keyed_time(&visit->stored, HOUR_THROUGH) < span.from &&
        DatumGetInt64(visit->stored.values[HOUR_VERSION]) == subject->known->version) {
        hour = start_fresh(visit, first_hour, true);
        range.from = hour.through + 1;
    }

    struct poll_scan *scan = poll_scan_begin(range);

    while (poll_scan_next(scan, &poll)) {
        if (!hour.is_fresh || poll.time - hour.start >= USECS_PER_HOUR) {
            if (hour.is_fresh)
                give_fresh(visit, &hour);
            give_stored(visit, round_down(poll.time, USECS_PER_HOUR), true);
            hour = start_fresh(visit, round_down(poll.time, USECS_PER_HOUR), false);
        }
        MemoryContextSwitchTo(visit->hour_memory);
        add_poll(visit, &hour, &poll);
        MemoryContextSwitchTo(visit->memory);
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
