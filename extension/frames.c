/* Packing frames into a raw row, and listing the frames of one. */
#include "catalog.h"

#include <math.h>

#include "core/block.h"
#include "core/text.h"

static void put_request(struct rows *rows, const struct frame *frame)
{
    struct request request = {0};
    bool parsed = request_parse(frame->framing, frame->request, &request);
    bool addressed =
        parsed && (function_reads(request.function) || function_writes(request.function));
    int exception = reply_exception_code(frame->framing, frame->response);

    rows_put(rows, parsed, Int32GetDatum(request.unit));
    rows_put(rows, parsed, Int32GetDatum(request.function));
    rows_put(rows, addressed, Int32GetDatum(request.address));
    rows_put(rows, addressed, Int32GetDatum(request.count));
    rows_put(rows, exception >= 0, Int32GetDatum(exception));
}

static void put_frame(struct rows *rows, TimestampTz poll_time, int number,
                      const struct frame *frame, const char *outcome)
{
    TimestampTz time = poll_time + frame->offset;
    char *note = palloc(frame->note.size * 4 + 1);

    note[text_escape(frame->note, note)] = '\0';
    rows_put_bytes(rows, frame->request);
    rows_put_bytes(rows, frame->response);
    rows_put_text(rows, outcome);
    rows_put_number(rows, frame->latency < 0 ? NAN : (double)frame->latency / 1000);
    rows_put(rows, IS_VALID_TIMESTAMP(poll_time) && IS_VALID_TIMESTAMP(time),
             TimestampTzGetDatum(time));
    rows_put(rows, true, Int32GetDatum(number));
    rows_put_text(rows, framing_names[frame->framing]);
    put_request(rows, frame);
    rows_put_bytes(rows, frame->stray);
    rows_put(rows, true, Int64GetDatum((int64)(frame->stray.size + frame->stray_lost)));
    rows_put_text(rows, note);
    rows_end_row(rows);
}

SQL_FUNCTION(fleetlog_frames)
{
    TimestampTz time = PG_GETARG_TIMESTAMPTZ(0);
    struct poll_reader reader = poll_read(ARG_BYTES(1));
    const struct known_profile *known = catalog_profile(ARG_BYTES(2));
    struct record record;
    struct rows rows;
    int number = 0;

    rows_begin(&rows, fcinfo);
    while (poll_next(&reader, &record)) {
        struct frame_storage storage;
        struct frame frame = record_frame(&record, &storage);
        struct block block;
        enum outcome outcome = block_of_record(known ? known->profile : NULL, &record, &block);

        put_frame(&rows, time, ++number, &frame, outcome_names[outcome]);
    }
    if (reader.damaged) {
        struct frame remains = {.latency = LATENCY_NONE, .stray = ARG_BYTES(1)};

        put_frame(&rows, time, number + 1, &remains, "damaged_row");
    }
    return 0;
}

static struct bytes optional_bytes(FunctionCallInfo fcinfo, int argument)
{
    return PG_ARGISNULL(argument) ? (struct bytes){0} : ARG_BYTES(argument);
}

/* (frames, request, response): the poll with one more frame, judged by its bytes. */
SQL_FUNCTION(fleetlog_add_frame)
{
    struct frame frame = {.latency = LATENCY_NONE,
                          .request = optional_bytes(fcinfo, 1),
                          .response = optional_bytes(fcinfo, 2)};
    struct bytes before = optional_bytes(fcinfo, 0);
    struct buffer poll = {0};

    frame.framing = framing_recognise(frame.request.size > 0 ? frame.request : frame.response);
    frame.outcome = frame_judge(&frame, (struct reply_rules){.unit = REPLY_UNIT_SAME});
    buffer_add(&poll, before);
    poll_add(&poll, &frame);
    return datum_of_buffer(&poll);
}

SQL_FUNCTION(fleetlog_digest)
{
    PG_RETURN_INT32(poll_digest(ARG_BYTES(0)));
}
