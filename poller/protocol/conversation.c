#include "protocol/conversation.h"

#include <stdlib.h>

#include "core/parse.h"
#include "protocol/scan.h"

#define PENDING_MAX 64
#define PATIENCE MINUTE
#define LATE_WINDOW (10 * SECOND)

/* Whose device it is, and so what it may do, is only known later. It is judged again then. */
static const struct reply_rules lenient = {true, REPLY_UNIT_ANY};

static struct reply_rules rtu_rules(void *context, uint8_t unit)
{
    (void)context, (void)unit;
    return (struct reply_rules){true, REPLY_UNIT_SAME};
}

void conversation_init(struct conversation *conversation, enum framing framing, frame_sink emit,
                       void *context)
{
    *conversation =
        (struct conversation){framing,
                              emit,
                              context,
                              {emit, rtu_rules, context, PATIENCE, LATE_WINDOW, .directed = true}};
}

static void emit_alone(struct conversation *conversation, enum side side, struct bytes bytes,
                       int64_t time, enum outcome outcome)
{
    size_t at = body_offset(conversation->framing);
    struct frame frame = {time, LATENCY_NONE, conversation->framing, outcome};

    *(outcome == OUTCOME_NOISE ? &frame.stray
      : side == SIDE_MASTER    ? &frame.request
                               : &frame.response) = bytes;
    conversation->emit(conversation->context,
                       outcome != OUTCOME_NOISE && bytes.size > at ? bytes.data[at] : -1, &frame);
}

static void settle_pending(struct conversation *conversation, size_t index, struct bytes reply,
                           int64_t time, enum outcome outcome)
{
    struct heard_request *heard = &conversation->pending[index];
    struct frame frame = {heard->time,
                          reply.size > 0 ? GREATER(time - heard->time, 0) : LATENCY_NONE,
                          FRAMING_TCP,
                          outcome,
                          {heard->bytes, heard->size},
                          reply};

    conversation->emit(conversation->context, heard->request.unit, &frame);
    memmove(heard, heard + 1, (--conversation->pending_count - index) * sizeof *heard);
}

static size_t find_pending(const struct conversation *conversation, struct bytes frame)
{
    size_t index = 0;

    while (index < conversation->pending_count &&
           (frame.size < 2 ||
            conversation->pending[index].request.transaction != get_be16(frame.data)))
        index++;
    return index;
}

static void take_tcp_reply(struct conversation *conversation, struct bytes frame, int64_t time)
{
    size_t index = find_pending(conversation, frame);
    struct heard_request *replaced = &conversation->replaced;
    struct bytes data;

    if (index == conversation->pending_count) {
        emit_alone(conversation, SIDE_UNIT, frame, time, OUTCOME_UNPAIRED);
        return;
    }

    struct heard_request *heard = &conversation->pending[index];

    request_parse(FRAMING_TCP, (struct bytes){heard->bytes, heard->size}, &heard->request);

    enum outcome outcome = reply_judge(&heard->request, frame, lenient, &data);

    /* Some masters give every request the same transaction id. */
    if (replaced->size > 0 && function_reads(replaced->request.function) &&
        time - replaced->time < LATE_WINDOW &&
        replaced->request.address != heard->request.address &&
        reply_judge(&replaced->request, frame, rtu_rules(NULL, 0), &data) == OUTCOME_OK)
        outcome = OUTCOME_AMBIGUOUS;
    replaced->size = 0;
    settle_pending(conversation, index, frame, time, outcome);
}

/* What made no frame: a damaged one, or noise such as a heartbeat. */
static void flush_skipped(struct conversation *conversation, enum side side)
{
    struct bytes bytes = buffer_bytes(&conversation->skipped[side]);
    int64_t time = conversation->input_time[side];
    struct request request;

    conversation->skipped[side].size = 0;
    if (bytes.size == 0)
        return;
    if (side == SIDE_UNIT && find_pending(conversation, bytes) < conversation->pending_count) {
        take_tcp_reply(conversation, bytes, time);
    } else if (side == SIDE_UNIT) {
        emit_alone(conversation, side, bytes, time, OUTCOME_NOISE);
    } else if (conversation->framing == FRAMING_RTU &&
               request_parse(FRAMING_RTU, bytes, &request)) {
        listener_take_request(&conversation->listener, bytes, time); /* of an unknown function */
    } else {
        /* The next reply may be to this, so it must not go to the request before. */
        listener_expire(&conversation->listener, INT64_MAX);
        emit_alone(conversation, side, bytes, time, OUTCOME_BAD_REQUEST);
    }
}

static void take_tcp_request(struct conversation *conversation, struct bytes frame, int64_t time)
{
    size_t index = find_pending(conversation, frame);
    struct request request;

    if (!request_parse(FRAMING_TCP, frame, &request)) {
        emit_alone(conversation, SIDE_MASTER, frame, time, OUTCOME_BAD_REQUEST);
        return;
    }
    if (index < conversation->pending_count) {
        conversation->replaced = conversation->pending[index];
        settle_pending(conversation, index, (struct bytes){0}, time, OUTCOME_TIMEOUT);
    }
    while (conversation->pending_count == PENDING_MAX ||
           (conversation->pending_count > 0 && time - conversation->pending[0].time > PATIENCE))
        settle_pending(conversation, 0, (struct bytes){0}, time, OUTCOME_TIMEOUT);

    struct heard_request *heard = APPEND(conversation->pending, conversation->pending_count);

    heard->request = request;
    heard->size = frame.size;
    heard->time = time;
    memcpy(heard->bytes, frame.data, frame.size);
}

/* Six bytes of data can look like a TCP prefix, so out of step the rest must be right as well. */
static size_t scan_frame(const struct conversation *conversation, enum side side, struct bytes rest,
                         bool *incomplete)
{
    if (conversation->framing == FRAMING_RTU)
        return scan_rtu_request(rest, incomplete);

    size_t size = scan_tcp_frame(rest, incomplete);

    if (size == 0 && (!*incomplete || rest.size < TCP_PREFIX_SIZE + 3))
        return 0;

    struct bytes body = bytes_from(rest, TCP_PREFIX_SIZE);
    size_t standard = (side == SIDE_MASTER ? request_body_size : reply_body_size)(body);
    bool vouched = side == SIDE_UNIT
                       ? find_pending(conversation, rest) < conversation->pending_count
                       : conversation->skipped[side].size == 0 && body.data[1] != 0;

    if (vouched || standard == rest.data[5] || standard == SIZE_UNDECIDED)
        return size;
    *incomplete = false;
    return 0;
}

static void scan_input(struct conversation *conversation, enum side side, bool last_chance)
{
    struct buffer *input = &conversation->input[side];
    struct bytes rest = buffer_bytes(input);
    int64_t time = conversation->input_time[side];

    while (rest.size > 0) {
        bool incomplete = false;
        size_t size = scan_frame(conversation, side, rest, &incomplete);
        struct bytes frame = bytes_slice(rest, 0, size);

        if (size == 0 && incomplete && !last_chance)
            break;
        if (size > 0 || conversation->skipped[side].size >= FRAME_MAX)
            flush_skipped(conversation, side);
        /* A cut TCP frame is kept whole: its data is no place to look for another. */
        if (size == 0 && incomplete && conversation->framing == FRAMING_TCP) {
            flush_skipped(conversation, side);
            size = rest.size;
            buffer_add(&conversation->skipped[side], rest);
        } else if (size == 0) {
            buffer_add_byte(&conversation->skipped[side], rest.data[0]);
        } else if (conversation->framing == FRAMING_RTU) {
            listener_take_request(&conversation->listener, frame, time);
        } else {
            (side == SIDE_MASTER ? take_tcp_request : take_tcp_reply)(conversation, frame, time);
        }
        rest = bytes_from(rest, GREATER(size, 1));
    }
    buffer_drop_front(input, input->size - rest.size);
    if (last_chance)
        flush_skipped(conversation, side);
}

void conversation_feed(struct conversation *conversation, enum side side, struct bytes bytes,
                       int64_t time)
{
    if (side == SIDE_UNIT && conversation->framing == FRAMING_RTU) {
        scan_input(conversation, SIDE_MASTER, true);
        listener_feed(&conversation->listener, bytes, time);
        return;
    }
    conversation->input_time[side] = time;
    buffer_add(&conversation->input[side], bytes);
    scan_input(conversation, side, false);
}

void conversation_break(struct conversation *conversation, bool final)
{
    scan_input(conversation, SIDE_MASTER, true);
    scan_input(conversation, SIDE_UNIT, true);
    listener_expire(&conversation->listener, INT64_MAX);
    while (final && conversation->pending_count > 0)
        settle_pending(conversation, 0, (struct bytes){0}, 0, OUTCOME_TIMEOUT);
}

void conversation_end_turn(struct conversation *conversation, enum side side)
{
    scan_input(conversation, side, true);
}

bool conversation_is_waiting(const struct conversation *conversation)
{
    return conversation->pending_count > 0 || conversation->listener.pending.size > 0;
}

bool conversation_expects(const struct conversation *conversation, struct bytes frame)
{
    size_t index = find_pending(conversation, frame);
    const struct heard_request *heard = index < conversation->pending_count
                                            ? &conversation->pending[index]
                                            : &conversation->listener.pending;
    struct bytes asked = {heard->bytes, heard->size};
    struct request request;
    struct bytes data;

    if (!request_parse(conversation->framing, asked, &request) ||
        (function_reads(request.function) && bytes_equal(asked, frame)))
        return false;

    enum outcome outcome = reply_judge(&request, frame, rtu_rules(NULL, 0), &data);

    return outcome == OUTCOME_OK || outcome == OUTCOME_EXCEPTION;
}

void conversation_free(struct conversation *conversation)
{
    listener_free(&conversation->listener);
    for (size_t side = 0; side < 2; side++) {
        buffer_free(&conversation->input[side]);
        buffer_free(&conversation->skipped[side]);
    }
    free(conversation->pending);
}
