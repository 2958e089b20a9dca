/* The frames that hold the newest reading of each point of a device. */
#include "catalog.h"

#include "confinement.h"
#include "core/block.h"
#include "pending.h"
#include "poll_scan.h"

/* A sound frame, ranked by its poll's time, then by digest and place for a stable order. */
struct candidate {
    TimestampTz time;
    int32 digest;
    int place;
    struct frame frame;
};

struct search {
    const struct profile *profile;
    const struct candidate **best; /* by point */
    size_t unseen;
    TimestampTz oldest; /* of the best, once none is unseen */
};

static int compare_candidates(const struct candidate *a, const struct candidate *b)
{
    if (a->time != b->time)
        return a->time < b->time ? -1 : 1;
    if (a->digest != b->digest)
        return a->digest < b->digest ? -1 : 1;
    return a->place - b->place;
}

static struct bytes copy_bytes(struct bytes bytes)
{
    return (struct bytes){memcpy(palloc(bytes.size), bytes.data, bytes.size), bytes.size};
}

static const struct candidate *keep(struct candidate candidate, const struct record *record)
{
    struct frame_storage storage;
    struct frame frame = record_frame(record, &storage);

    candidate.frame = (struct frame){.offset = candidate.time,
                                     .latency = LATENCY_NONE,
                                     .framing = frame.framing,
                                     .request = copy_bytes(frame.request),
                                     .response = copy_bytes(frame.response)};
    return memcpy(palloc(sizeof candidate), &candidate, sizeof candidate);
}

static void offer(struct search *search, struct candidate candidate, const struct record *record)
{
    const struct candidate *kept = NULL;
    struct block block;

    block_of_record(search->profile, record, &block);
    if (block.count == 0)
        return;
    search->oldest = DT_NOEND;
    for (size_t i = 0; i < search->profile->point_count; i++) {
        const struct candidate **best = &search->best[i];

        if (block_covers(&block, &search->profile->points[i]) &&
            (*best == NULL || compare_candidates(&candidate, *best) > 0)) {
            search->unseen -= *best == NULL;
            *best = kept = kept ? kept : keep(candidate, record);
        }
        if (*best != NULL)
            search->oldest = Min(search->oldest, (*best)->time);
    }
}

static bool is_whole(struct bytes frames)
{
    struct poll_reader reader = poll_read(frames);
    struct record record;

    while (poll_next(&reader, &record))
        continue;
    return !reader.damaged;
}

static void offer_polls(struct search *search, int32 device, TimestampTz since)
{
    struct poll_scan *scan = poll_scan_begin((struct scan_range){
        device, Max(since, 1 - FRAME_OFFSET_MAX), FRAME_OFFSET_MAX - 1, BackwardScanDirection});
    struct stored_poll poll;
    struct record record;

    while (poll_scan_next(scan, &poll) && (search->unseen > 0 || poll.time >= search->oldest)) {
        struct poll_reader reader = poll_read(poll.frames);
        bool whole = is_whole(poll.frames);

        for (int place = 0; whole && poll_next(&reader, &record); place++)
            offer(search, (struct candidate){poll.time, poll.digest, place, {0}}, &record);
    }
    poll_scan_end(scan);
}

static int compare_best(const void *a, const void *b)
{
    return compare_candidates(*(const struct candidate *const *)a,
                              *(const struct candidate *const *)b);
}

/* Oldest first, because the last frame that covers a point is the one that counts. */
static struct buffer pack_best(struct search *search)
{
    struct buffer poll = {0};
    size_t count = 0;

    for (size_t i = 0; i < search->profile->point_count; i++)
        if (search->best[i] != NULL && (count == 0 || search->best[i] != search->best[count - 1]))
            search->best[count++] = search->best[i];
    qsort(search->best, count, sizeof(struct candidate *), compare_best);
    for (size_t i = 0; i < count; i++)
        if (i == 0 || search->best[i] != search->best[i - 1])
            poll_add(&poll, &search->best[i]->frame);
    return poll;
}

/*
 * (device, profile, known, since): an earlier result, brought up to date with the polls from
 * `since` on, or with those that are pending if that is NULL. The result is a poll whose offsets
 * are whole times.
 */
SQL_FUNCTION(fleetlog_newest_frames)
{
    const struct known_profile *known =
        PG_ARGISNULL(0) || PG_ARGISNULL(1) ? NULL : catalog_profile(ARG_BYTES(1));

    if (known == NULL || !caller_sees_device(PG_GETARG_INT32(0)))
        PG_RETURN_NULL();

    struct search search = {.profile = known->profile, .unseen = known->profile->point_count};
    struct poll_reader earlier = poll_read(PG_ARGISNULL(2) ? (struct bytes){0} : ARG_BYTES(2));
    struct record record;

    search.best = palloc0(search.unseen * sizeof(struct candidate *));
    /* With the lowest rank for their time, so that the polls themselves win a tie. */
    for (int place = INT_MIN / 2; poll_next(&earlier, &record); place++)
        offer(&search, (struct candidate){record.frame.offset, PG_INT32_MIN, place, {0}}, &record);

    TimestampTz since = PG_ARGISNULL(3)
                            ? spans_start(pending_spans(fcinfo->flinfo, PG_GETARG_INT32(0)))
                            : PG_GETARG_TIMESTAMPTZ(3);

    if (since != DT_NOEND)
        offer_polls(&search, PG_GETARG_INT32(0), since);

    struct buffer poll = pack_best(&search);

    if (poll.size == 0)
        PG_RETURN_NULL();
    return datum_of_buffer(&poll);
}
