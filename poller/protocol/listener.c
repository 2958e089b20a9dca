#include "protocol/listener.h"

#include <stdlib.h>

#include "core/parse.h"
#include "protocol/matcher.h"
#include "protocol/scan.h"

#define SHORTEST_LOST_REQUEST 6 /* this much noise may have been a request */
#define PAUSE_IN_A_FRAME (400 * MILLISECOND)

static struct bytes bytes_of(const struct heard_request *heard)
{
    return (struct bytes){heard->bytes, heard->size};
}

static void emit(struct listener *listener, int unit, struct frame frame)
{
    size_t kept = LESSER(listener->noise.size, STRAY_MAX);

    frame.stray = (struct bytes){listener->noise.data, kept};
    frame.stray_lost = listener->noise_lost + listener->noise.size - kept;
    listener->emit(listener->context, unit, &frame);
    listener->noise.size = listener->noise_before_request = 0;
    listener->noise_lost = 0;
}

static void emit_pair(struct listener *listener, const struct heard_request *asked,
                      struct bytes response, enum outcome outcome)
{
    emit(listener, asked->request.unit,
         (struct frame){.offset = asked->time,
                        .latency = response.size > 0
                                       ? GREATER(listener->last_heard - asked->time, 0)
                                       : LATENCY_NONE,
                        .outcome = outcome,
                        .request = bytes_of(asked),
                        .response = response});
}

static struct heard_request *unanswered_of(struct listener *listener, uint8_t unit)
{
    for (size_t i = 0; i < listener->unanswered_count; i++)
        if (listener->unanswered[i].request.unit == unit)
            return &listener->unanswered[i];
    return NULL;
}

static enum outcome judge(struct listener *listener, struct heard_request *heard,
                          struct bytes reply)
{
    struct bytes data;

    if (heard == NULL || heard->size == 0)
        return OUTCOME_MISMATCH;
    request_parse(FRAMING_RTU, bytes_of(heard), &heard->request);
    return reply_judge(&heard->request, reply,
                       listener->rules_of(listener->context, heard->request.unit), &data);
}

static struct bytes noise_since_request(const struct listener *listener)
{
    return bytes_from(buffer_bytes(&listener->noise), listener->noise_before_request);
}

static bool is_its_reply(const struct listener *listener, struct bytes noise)
{
    const struct request *request = &listener->pending.request;

    if (listener->directed)
        return noise.size > 0 &&
               (noise.data[0] == request->unit || noise.size == reply_standard_size(request));
    return noise.size >= 4 && noise.data[0] == request->unit;
}

/* No sound reply to the pending request has been found. */
static void abandon_pending(struct listener *listener)
{
    struct heard_request *pending = &listener->pending;
    struct bytes noise = noise_since_request(listener);
    struct heard_request *slot = unanswered_of(listener, pending->request.unit);

    if (pending->size == 0)
        return;
    if (listener->doubtful.size > 0) {
        emit_pair(listener, pending, buffer_bytes(&listener->doubtful), OUTCOME_AMBIGUOUS);
        if (slot != NULL)
            slot->size = 0;
    } else if (is_its_reply(listener, noise)) {
        /* It is damaged, or else of a function whose length only its end can tell. */
        listener->noise.size = listener->noise_before_request;
        emit_pair(listener, pending, noise, judge(listener, pending, noise));
    } else {
        emit_pair(listener, pending, (struct bytes){0}, OUTCOME_TIMEOUT);
        *(slot ? slot : APPEND(listener->unanswered, listener->unanswered_count)) = *pending;
    }
    pending->size = listener->doubtful.size = 0;
}

static void take_request(struct listener *listener, struct bytes frame)
{
    struct heard_request *pending = &listener->pending;

    abandon_pending(listener);
    memcpy(pending->bytes, frame.data, frame.size);
    pending->size = frame.size;
    pending->time = listener->last_heard;
    request_parse(FRAMING_RTU, bytes_of(pending), &pending->request);
    listener->noise_before_request = listener->noise.size;
}

static bool may_hide_a_request(struct bytes noise, const struct request *request)
{
    uint8_t head[] = {request->unit, request->function};

    return noise.size >= SHORTEST_LOST_REQUEST ||
           (noise.size > 0 && memmem(noise.data, noise.size, head, sizeof head) != NULL);
}

static void take_answer(struct listener *listener, struct bytes frame, enum outcome outcome,
                        struct heard_request *older)
{
    struct heard_request *pending = &listener->pending;
    bool doubted = older != NULL && !bytes_equal(bytes_of(older), bytes_of(pending));

    if (doubted && listener->doubtful.size == 0) {
        buffer_add(&listener->doubtful, frame);
        return;
    }
    if (!listener->directed && may_hide_a_request(noise_since_request(listener), &pending->request))
        outcome = OUTCOME_AMBIGUOUS;
    if (older != NULL && listener->doubtful.size > 0)
        emit_pair(listener, older, buffer_bytes(&listener->doubtful), OUTCOME_LATE);
    emit_pair(listener, pending, frame, outcome);
    older = unanswered_of(listener, pending->request.unit);
    if (older != NULL)
        older->size = 0;
    pending->size = listener->doubtful.size = 0;
}

static void take_reply(struct listener *listener, struct bytes frame)
{
    struct heard_request *older = unanswered_of(listener, frame.data[0]);
    enum outcome outcome = judge(listener, &listener->pending, frame);
    enum outcome older_outcome = judge(listener, older, frame);

    if ((older_outcome != OUTCOME_OK && older_outcome != OUTCOME_EXCEPTION) ||
        listener->last_heard - older->time > listener->late_window)
        older = NULL;
    if (outcome == OUTCOME_OK || outcome == OUTCOME_EXCEPTION) {
        take_answer(listener, frame, outcome, older);
    } else if (older != NULL) {
        /* Straight to the sink: the noise so far bears on the pending request. */
        listener->emit(listener->context, older->request.unit,
                       &(struct frame){.offset = older->time,
                                       .latency = GREATER(listener->last_heard - older->time, 0),
                                       .outcome = OUTCOME_LATE,
                                       .request = bytes_of(older),
                                       .response = frame});
        older->size = 0;
    } else if (outcome == OUTCOME_BAD_LENGTH) {
        take_answer(listener, frame, outcome, NULL);
    } else {
        listener->emit(listener->context, frame.data[0],
                       &(struct frame){.offset = listener->last_heard,
                                       .latency = LATENCY_NONE,
                                       .outcome = OUTCOME_UNPAIRED,
                                       .response = frame});
    }
}

/* The size of a frame that answers the pending request. */
static size_t scan_answer(struct listener *listener, struct bytes rest, bool *incomplete)
{
    struct heard_request *pending = &listener->pending;

    if (pending->size == 0 ||
        !reply_unit_fits(&pending->request,
                         listener->rules_of(listener->context, pending->request.unit),
                         rest.data[0]))
        return 0;
    /* A master's retry can have the look of a reply. Only a write is answered with itself. */
    if (function_reads(pending->request.function)) {
        *incomplete = rest.size < pending->size && bytes_start_with(bytes_of(pending), rest);
        if (*incomplete || bytes_start_with(rest, bytes_of(pending)))
            return 0;
    }

    size_t size = scan_rtu_reply(rest, incomplete);

    if (size == 0)
        size = scan_wide_reply(rest, &pending->request, incomplete);

    enum outcome outcome = judge(listener, pending, bytes_slice(rest, 0, size));

    return outcome == OUTCOME_OK || outcome == OUTCOME_EXCEPTION ? size : 0;
}

static void add_noise(struct listener *listener, struct bytes noise)
{
    size_t kept = LESSER(noise.size, STRAY_MAX + FRAME_MAX - listener->noise.size);

    buffer_add(&listener->noise, bytes_slice(noise, 0, kept));
    listener->noise_lost += noise.size - kept;
    /* Once the buffer is full, noise after a request must still show. */
    if (listener->noise_lost > 0)
        listener->noise_before_request = LESSER(listener->noise_before_request, STRAY_MAX);
}

/* Uses up a frame or a byte of noise, and returns how much that was: 0 to wait for more. */
static size_t take_next(struct listener *listener, struct bytes rest, bool last_chance)
{
    bool incomplete = false;
    size_t size = scan_answer(listener, rest, &incomplete);

    if (size == 0 && (size = scan_rtu_request(rest, &incomplete)) > 0) {
        struct bytes frame = bytes_slice(rest, 0, size);

        if (!listener->directed) {
            take_request(listener, frame);
        } else if (bytes_equal(frame, bytes_of(&listener->pending))) {
            add_noise(listener, frame); /* an echo */
            listener->noise_before_request = listener->noise.size;
        } else {
            take_reply(listener, frame);
        }
        return size;
    }
    if (size == 0 && (!incomplete || last_chance))
        size = scan_rtu_reply(rest, &incomplete);
    if (size > 0) {
        take_reply(listener, bytes_slice(rest, 0, size));
        return size;
    }
    if (incomplete && !last_chance)
        return 0;
    add_noise(listener, bytes_slice(rest, 0, 1));
    return 1;
}

static void scan_input(struct listener *listener, bool last_chance)
{
    struct bytes rest = buffer_bytes(&listener->input);

    for (size_t used; rest.size > 0 && (used = take_next(listener, rest, last_chance)) > 0;)
        rest = bytes_from(rest, used);
    buffer_drop_front(&listener->input, listener->input.size - rest.size);
}

void listener_feed(struct listener *listener, struct bytes received, int64_t time)
{
    listener_expire(listener, time);
    listener->last_heard = time;
    buffer_add(&listener->input, received);
    scan_input(listener, false);
}

void listener_take_request(struct listener *listener, struct bytes request, int64_t time)
{
    scan_input(listener, true);
    abandon_pending(listener);
    listener->last_heard = time;
    take_request(listener, request);
}

void listener_expire(struct listener *listener, int64_t time)
{
    if (time > listener->last_heard + (listener->directed ? listener->timeout : PAUSE_IN_A_FRAME))
        scan_input(listener, true);
    if (time <= listener->last_heard + GREATER(listener->timeout, PAUSE_IN_A_FRAME))
        return;
    abandon_pending(listener);
    if (time == INT64_MAX)
        listener->unanswered_count = 0;
    if (listener->noise.size > 0)
        emit(listener, -1,
             (struct frame){.offset = listener->last_heard,
                            .latency = LATENCY_NONE,
                            .outcome = OUTCOME_NOISE});
}

void listener_free(struct listener *listener)
{
    buffer_free(&listener->input);
    buffer_free(&listener->noise);
    buffer_free(&listener->doubtful);
    free(listener->unanswered);
}
