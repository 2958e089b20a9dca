#include "protocol/matcher.h"

#include "protocol/scan.h"

#define SKIPPED_MAX ((size_t)STRAY_MAX + 3 * (size_t)FRAME_MAX)

enum verdict {
    WAIT,
    SKIP_BYTE,
    SKIP_FRAME,
    TAKE_LATE,
    TAKE_REPLY
};

struct finding {
    enum verdict verdict;
    size_t size;
    enum outcome outcome;
};

static struct bytes sent_bytes(const struct matcher *matcher)
{
    return (struct bytes){matcher->asked.sent, matcher->asked.sent_size};
}

static void skip(struct matcher *matcher, struct bytes bytes)
{
    size_t kept = LESSER(bytes.size, SKIPPED_MAX - matcher->skipped.size);

    buffer_add(&matcher->skipped, (struct bytes){bytes.data, kept});
    matcher->skipped_lost += bytes.size - kept;
}

/* A whole frame outranks a damaged one, and the first of a rank stays. */
static void note_nearest(struct matcher *matcher, enum outcome outcome, size_t size)
{
    enum outcome held = matcher->nearest.outcome;
    bool damaged = outcome == OUTCOME_BAD_CRC || outcome == OUTCOME_PARTIAL;

    if (held == OUTCOME_TIMEOUT ||
        (!damaged && (held == OUTCOME_BAD_CRC || held == OUTCOME_PARTIAL))) {
        matcher->nearest.outcome = outcome;
        matcher->nearest.at = matcher->skipped.size;
        matcher->nearest.size = size;
    }
}

static enum outcome judge(const struct matcher *matcher, struct bytes frame)
{
    struct bytes data;

    return matcher->waiting
               ? reply_judge(&matcher->asked.request, frame, matcher->asked.rules, &data)
               : OUTCOME_MISMATCH;
}

static struct finding take_late(struct matcher *matcher, struct debt *debt, struct bytes frame)
{
    matcher->on_late(matcher->context, debt, frame);
    debts_pay(&matcher->debts, debt);
    return (struct finding){TAKE_LATE, frame.size, OUTCOME_LATE};
}

/* An exception that may answer the request or an older one. Only a second reply can tell. */
static struct finding doubt_exception(struct matcher *matcher, struct debt *debt, size_t size)
{
    /* The doubt passes to this request, and still ends when it would have. */
    matcher->asked.expires = debt->expires;
    debts_pay(&matcher->debts, debt);
    note_nearest(matcher, OUTCOME_AMBIGUOUS, size);
    return (struct finding){SKIP_FRAME, size, OUTCOME_AMBIGUOUS};
}

static struct finding place_rtu_frame(struct matcher *matcher, struct bytes frame)
{
    enum outcome outcome = judge(matcher, frame);
    bool refusal = frame.data[1] & EXCEPTION_FLAG;
    struct debt *debt =
        debts_find(&matcher->debts, frame, refusal ? OUTCOME_EXCEPTION : OUTCOME_OK);
    bool answers = outcome == OUTCOME_OK || outcome == OUTCOME_EXCEPTION;

    if (debt != NULL && (!answers || debt->request.unit != matcher->asked.request.unit))
        return take_late(matcher, debt, frame);
    if (debt != NULL && refusal && debt->expires > matcher->asked.sent_at)
        return doubt_exception(matcher, debt, frame.size);
    if (debt != NULL && !refusal) {
        /* A retry or a resync: either reply serves, and the other is still owed. */
        debts_pay(&matcher->debts, debt);
        debts_add(&matcher->debts, &matcher->asked);
    } else if (answers) {
        debts_cancel(&matcher->debts, matcher->asked.request.unit, INT64_MAX);
    } else if (matcher->waiting) {
        bool resembles = frame.size == reply_standard_size(&matcher->asked.request) &&
                         frame.data[1] == matcher->asked.request.function;

        if (outcome != OUTCOME_WRONG_UNIT || resembles)
            note_nearest(matcher, outcome, frame.size);
    }
    return (struct finding){answers ? TAKE_REPLY : SKIP_FRAME, frame.size, outcome};
}

static bool starts_like_the_reply(const struct matcher *matcher, struct bytes rest)
{
    const struct debt *asked = &matcher->asked;

    return matcher->waiting && reply_unit_fits(&asked->request, asked->rules, rest.data[0]) &&
           (rest.size < 2 || (rest.data[1] & ~EXCEPTION_FLAG) == asked->request.function);
}

static void note_damage(struct matcher *matcher, struct bytes rest)
{
    const struct debt *asked = &matcher->asked;
    size_t whole = rest.data[1] & EXCEPTION_FLAG ? 5 : reply_standard_size(&asked->request);

    if (asked->rules.wide_count && whole > 5 && rest.size > 2 && rest.data[2] == 0)
        whole++;
    note_nearest(matcher, rest.size < whole ? OUTCOME_PARTIAL : OUTCOME_BAD_CRC,
                 LESSER(rest.size, whole));
}

static struct finding examine_rtu(struct matcher *matcher, struct bytes rest, bool last_chance)
{
    bool incomplete = false;
    size_t size = scan_rtu_reply(rest, &incomplete);
    bool expected = starts_like_the_reply(matcher, rest);

    if (size == 0 && expected)
        size = scan_wide_reply(rest, &matcher->asked.request, &incomplete);
    for (size_t i = 0; size == 0 && i < matcher->debts.count; i++)
        if (matcher->debts.items[i].rules.wide_count)
            size = scan_wide_reply(rest, &matcher->debts.items[i].request, &incomplete);
    if (size > 0)
        return place_rtu_frame(matcher, bytes_slice(rest, 0, size));
    /*
     * What is inside an unfinished frame must not be taken for a frame. A floating line reads as
     * 00 or FF, though, and waiting on those would cost every noisy reply its whole timeout.
     */
    if (incomplete && !last_chance && (expected || (rest.data[0] != 0 && rest.data[0] != 0xFF)))
        return (struct finding){WAIT, 0, OUTCOME_TIMEOUT};
    if (expected && rest.size >= 2)
        note_damage(matcher, rest);
    return (struct finding){SKIP_BYTE, 1, OUTCOME_TIMEOUT};
}

static struct debt *debt_of_transaction(struct matcher *matcher, uint16_t transaction)
{
    for (size_t i = 0; i < matcher->debts.count; i++)
        if (matcher->debts.items[i].request.transaction == transaction)
            return &matcher->debts.items[i];
    return NULL;
}

static struct finding examine_tcp(struct matcher *matcher, struct bytes rest, bool last_chance)
{
    bool incomplete = false;
    size_t size = scan_tcp_frame(rest, &incomplete);

    if (incomplete && !last_chance)
        return (struct finding){WAIT, 0, OUTCOME_TIMEOUT};

    bool ours = matcher->waiting && rest.size >= 2 &&
                get_be16(rest.data) == matcher->asked.request.transaction;

    if (size == 0) {
        if (ours && incomplete)
            note_nearest(matcher, OUTCOME_PARTIAL, rest.size);
        return (struct finding){SKIP_BYTE, 1, OUTCOME_TIMEOUT};
    }

    struct bytes frame = bytes_slice(rest, 0, size);
    struct debt *debt = debt_of_transaction(matcher, get_be16(rest.data));

    if (ours)
        return (struct finding){TAKE_REPLY, size, judge(matcher, frame)};
    if (debt != NULL)
        return take_late(matcher, debt, frame);
    /* Noise can look like a prefix, and skipping its "length" would swallow the true reply. */
    if (reply_body_size(bytes_from(frame, TCP_PREFIX_SIZE)) != size - TCP_PREFIX_SIZE)
        return (struct finding){SKIP_BYTE, 1, OUTCOME_TIMEOUT};
    if (matcher->waiting)
        note_nearest(matcher, OUTCOME_MISMATCH, size);
    return (struct finding){SKIP_FRAME, size, OUTCOME_MISMATCH};
}

/* The reply to a single write repeats the request, so only the link's habits tell them apart. */
static bool awaits_echo(const struct matcher *matcher)
{
    bool reads = function_reads(matcher->asked.request.function);

    return matcher->waiting && !matcher->echo_seen && (reads || matcher->echo != ECHO_NEVER);
}

static struct finding examine(struct matcher *matcher, struct bytes rest, bool last_chance)
{
    if (awaits_echo(matcher)) {
        if (bytes_start_with(rest, sent_bytes(matcher))) {
            matcher->echo_seen = true;
            return (struct finding){SKIP_FRAME, matcher->asked.sent_size, OUTCOME_TIMEOUT};
        }
        if (!last_chance && bytes_start_with(sent_bytes(matcher), rest))
            return (struct finding){WAIT, 0, OUTCOME_TIMEOUT};
    }
    return matcher->framing == FRAMING_TCP ? examine_tcp(matcher, rest, last_chance)
                                           : examine_rtu(matcher, rest, last_chance);
}

static void learn_echo(struct matcher *matcher)
{
    if (!function_reads(matcher->asked.request.function) || matcher->echo == ECHO_ALWAYS)
        return;
    /* Unexplained bytes before the reply may be an echo that was damaged. */
    if (matcher->echo_seen)
        matcher->echo = ECHO_ALWAYS;
    else if (matcher->skipped.size - matcher->unexplained_from < matcher->asked.sent_size - 2)
        matcher->echo = ECHO_NEVER;
}

/* Works through the input. Returns the reply's outcome, or OUTCOME_TIMEOUT if it has not come. */
static enum outcome scan_input(struct matcher *matcher, bool last_chance)
{
    struct bytes rest = buffer_bytes(&matcher->input);
    enum outcome outcome = OUTCOME_TIMEOUT;

    while (rest.size > 0) {
        struct finding finding = examine(matcher, rest, last_chance && matcher->waiting);
        struct bytes found = bytes_slice(rest, 0, finding.size);

        if (finding.verdict == WAIT)
            break;
        if (finding.verdict == TAKE_REPLY) {
            learn_echo(matcher);
            buffer_add(&matcher->response, found);
            outcome = finding.outcome;
            matcher->waiting = false;
        } else if (finding.verdict != TAKE_LATE) {
            skip(matcher, found);
        }
        if (finding.verdict == SKIP_FRAME)
            matcher->unexplained_from = matcher->skipped.size;
        rest = bytes_from(rest, finding.size);
    }
    buffer_drop_front(&matcher->input, matcher->input.size - rest.size);
    return outcome;
}

static void skip_input(struct matcher *matcher)
{
    skip(matcher, buffer_bytes(&matcher->input));
    matcher->input.size = 0;
}

void matcher_expect(struct matcher *matcher, const struct debt *asked)
{
    /* What began before the request cannot answer it. With TCP framing it may be a late reply. */
    if (matcher->framing == FRAMING_RTU || matcher->debts.count == 0)
        skip_input(matcher);
    if (matcher->skipped.size > STRAY_MAX) {
        matcher->skipped_lost += matcher->skipped.size - STRAY_MAX;
        matcher->skipped.size = STRAY_MAX;
    }
    matcher->asked = *asked;
    if (function_writes(asked->request.function))
        matcher->asked.request.written.data =
            matcher->asked.sent + (asked->request.written.data - asked->sent);
    matcher->waiting = true;
    matcher->echo_seen = false;
    matcher->response.size = 0;
    matcher->nearest.outcome = OUTCOME_TIMEOUT;
    matcher->unexplained_from = matcher->skipped.size;
}

static void settle(struct matcher *matcher, enum outcome outcome, struct frame *frame)
{
    /* Bytes right behind the reply stay with it, unless they may be the start of a late one. */
    if (matcher->debts.count == 0)
        skip_input(matcher);

    struct buffer stray = matcher->skipped;
    size_t kept = LESSER(stray.size, STRAY_MAX);

    *frame = (struct frame){
        .latency = LATENCY_NONE,
        .framing = matcher->framing,
        .outcome = outcome,
        .request = sent_bytes(matcher),
        .response = buffer_bytes(&matcher->response),
        .stray = {stray.data, kept},
        .stray_lost = matcher->skipped_lost + stray.size - kept,
    };
    matcher->skipped = matcher->stray;
    matcher->stray = stray;
    matcher->skipped.size = matcher->unexplained_from = 0;
    matcher->skipped_lost = 0;
    matcher->waiting = false;
}

bool matcher_feed(struct matcher *matcher, struct bytes received, struct frame *frame)
{
    buffer_add(&matcher->input, received);

    enum outcome outcome = scan_input(matcher, false);

    if (outcome != OUTCOME_TIMEOUT)
        settle(matcher, outcome, frame);
    return outcome != OUTCOME_TIMEOUT;
}

/* A wrong baud rate leaves nothing that starts like a reply. Heartbeats are mostly text. */
static void note_garbage(struct matcher *matcher)
{
    struct bytes garbage = bytes_from(buffer_bytes(&matcher->skipped), matcher->unexplained_from);
    size_t unprintable = 0;

    for (size_t i = 0; i < garbage.size; i++)
        unprintable += garbage.data[i] < '\n' || garbage.data[i] > '~';
    if (matcher->framing == FRAMING_RTU && garbage.size >= 5 && unprintable >= 2) {
        matcher->nearest.outcome = OUTCOME_BAD_CRC;
        matcher->nearest.at = matcher->unexplained_from;
        matcher->nearest.size = LESSER(garbage.size, FRAME_MAX);
    }
}

static void move_nearest_to_response(struct matcher *matcher)
{
    struct buffer *skipped = &matcher->skipped;
    size_t at = matcher->nearest.at;
    size_t size = LESSER(matcher->nearest.size, skipped->size - at);

    buffer_add(&matcher->response, bytes_slice(buffer_bytes(skipped), at, size));
    memmove(skipped->data + at, skipped->data + at + size, skipped->size - at - size);
    skipped->size -= size;
}

void matcher_give_up(struct matcher *matcher, struct frame *frame)
{
    enum outcome outcome = scan_input(matcher, true);

    if (outcome == OUTCOME_TIMEOUT) {
        if (matcher->nearest.outcome == OUTCOME_TIMEOUT)
            note_garbage(matcher);
        outcome = matcher->nearest.outcome;
        if (outcome != OUTCOME_TIMEOUT)
            move_nearest_to_response(matcher);
        debts_add(&matcher->debts, &matcher->asked);
    }
    settle(matcher, outcome, frame);
}

void matcher_free(struct matcher *matcher)
{
    debts_free(&matcher->debts);
    buffer_free(&matcher->input);
    buffer_free(&matcher->skipped);
    buffer_free(&matcher->response);
    buffer_free(&matcher->stray);
}
