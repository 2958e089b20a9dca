/* The figures behind device_health. */
#include "catalog.h"

#include <math.h>

#include "confinement.h"
#include "core/text.h"
#include "core/value.h"
#include "poll_scan.h"
#include "unpacked.h"

#define POLLS_JUDGED 100

struct tally {
    int polls;
    int frames;
    int outcomes[OUTCOME_COUNT];
    int timed;
    double latency;
    TimestampTz last_poll;
    bool last_had_values;
    enum outcome last_fault; /* of the last poll */
    int last_exception;
    char *last_note;
};

/* A late reply's request was counted when it block out, and noise belongs to no request. */
static bool counts_as_request(enum outcome outcome)
{
    return outcome != OUTCOME_LATE && outcome != OUTCOME_RESYNC && outcome != OUTCOME_NOISE;
}

static void note_last_frame(struct tally *tally, const struct frame *frame, enum outcome outcome)
{
    if (outcome == OUTCOME_OK) {
        tally->last_had_values = true;
        return;
    }
    tally->last_fault = outcome;
    tally->last_exception = reply_exception_code(frame->framing, frame->response);
    tally->last_note = palloc(frame->note.size * 4 + 1);
    tally->last_note[text_escape(frame->note, tally->last_note)] = '\0';
}

static void add_poll(struct tally *tally, const struct profile *profile,
                     const struct stored_poll *poll)
{
    struct poll_reader reader = poll_read(poll->frames);
    struct record record;
    struct block block;
    int frames_before = tally->frames;

    while (poll_next(&reader, &record)) {
        enum outcome outcome = block_of_record(profile, &record, &block);

        if (!counts_as_request(outcome))
            continue;
        tally->frames++;
        tally->outcomes[outcome]++;
        if (outcome == OUTCOME_OK && record.frame.latency >= 0) {
            tally->timed++;
            tally->latency += (double)record.frame.latency;
        }
        if (tally->polls == 0)
            note_last_frame(tally, &record.frame, outcome);
    }
    if (tally->frames > frames_before && tally->polls++ == 0)
        tally->last_poll = poll->time;
}

static struct tally tally_recent_polls(int32 device, const struct profile *profile)
{
    struct poll_scan *scan =
        poll_scan_begin((struct scan_range){device, DT_NOBEGIN, DT_NOEND, BackwardScanDirection});
    struct stored_poll poll;
    struct tally tally = {.last_exception = -1};

    while (tally.polls < POLLS_JUDGED && poll_scan_next(scan, &poll) &&
           (tally.polls == 0 || poll.time > tally.last_poll - USECS_PER_DAY))
        add_poll(&tally, profile, &poll);
    poll_scan_end(scan);
    return tally;
}

static void put_share(struct rows *rows, const struct tally *tally, int count)
{
    rows_put_number(rows, tally->frames > 0 ? (double)count / tally->frames : NAN);
}

static void put_newest(struct rows *rows, const struct profile *profile, struct bytes newest)
{
    const struct unpacked *unpacked = unpack_poll(profile, newest);
    const char *binary_counter = NULL;

    for (size_t i = profile->point_count; i-- > 0;) {
        const struct block *block = unpacked_find(unpacked, &profile->points[i]);

        if (block != NULL && value_counts_in_binary(&profile->points[i], block))
            binary_counter = profile->points[i].name;
    }
    rows_put(rows, unpacked->count > 0,
             unpacked->count > 0 ? TimestampTzGetDatum(unpacked->blocks[unpacked->count - 1].offset)
                                 : 0);
    rows_put_text(rows, binary_counter);
}

/* (device, profile, its newest frames) */
SQL_FUNCTION(fleetlog_recent_health)
{
    const struct known_profile *known = catalog_profile(ARG_BYTES(1));
    struct rows rows;

    rows_begin(&rows, fcinfo);
    if (known == NULL || !caller_sees_device(PG_GETARG_INT32(0)))
        return 0;

    struct tally tally = tally_recent_polls(PG_GETARG_INT32(0), known->profile);

    put_newest(&rows, known->profile, ARG_BYTES(2));
    rows_put(&rows, tally.polls > 0, TimestampTzGetDatum(tally.last_poll));
    rows_put(&rows, true, Int32GetDatum(tally.polls));
    put_share(&rows, &tally, tally.frames - tally.outcomes[OUTCOME_OK]);
    put_share(&rows, &tally, tally.outcomes[OUTCOME_TIMEOUT]);
    put_share(&rows, &tally, tally.outcomes[OUTCOME_BAD_CRC] + tally.outcomes[OUTCOME_PARTIAL]);
    put_share(&rows, &tally, tally.outcomes[OUTCOME_EXCEPTION]);
    rows_put_number(&rows, tally.timed > 0 ? rint(tally.latency / tally.timed) / 1000 : NAN);
    rows_put(&rows, true, BoolGetDatum(tally.last_had_values));
    rows_put_text(&rows, tally.polls > 0 ? outcome_names[tally.last_fault] : NULL);
    rows_put(&rows, tally.last_exception >= 0, Int32GetDatum(tally.last_exception));
    rows_put_text(&rows, tally.last_exception >= 0 ? exception_name(tally.last_exception)
                                                   : tally.last_note);
    rows_end_row(&rows);
    return 0;
}
