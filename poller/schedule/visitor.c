#include "schedule/visitor.h"

#include <stdlib.h>

#include "base/clock.h"

#define DEVICE_BACK_OFF_MAX (30 * SECOND)
#define READ_BACK_OFF_MAX (10 * MINUTE)
#define SILENCES_BEFORE_BACK_OFF 3
#define SPLITS_PER_VISIT 32
#define RESYNCS_PER_READ 4
#define BUSY_RETRIES 3
#define BUSY_PAUSE (100 * MILLISECOND)

static void plan_afresh(struct visitor *visitor)
{
    const struct plan *plan = device_plan(visitor->device);

    free(visitor->reads);
    visitor->reads = NULL;
    visitor->read_count = visitor->first_read = 0;
    visitor->replan_at = NEVER;
    for (size_t i = 0; i < plan->read_count; i++)
        APPEND(visitor->reads, visitor->read_count)->read = plan->reads[i];
}

void visitor_init(struct visitor *visitor, const struct device *device, int64_t first_due)
{
    *visitor = (struct visitor){.device = device,
                                .due = first_due,
                                .extra_at = NEVER,
                                .slot = first_due - device->interval};
    plan_afresh(visitor);
}

void visitor_free(struct visitor *visitor)
{
    free(visitor->reads);
    buffer_free(&visitor->poll);
}

int64_t visitor_ready_at(const struct visitor *visitor)
{
    return visitor->visiting ? visitor->not_before : LESSER(visitor->due, visitor->extra_at);
}

static bool move_to_next_read(struct visitor *visitor)
{
    visitor->failures = visitor->busy_replies = visitor->resyncs = 0;
    visitor->current_since = NEVER;
    for (size_t i = 0; i < visitor->read_count; i++) {
        visitor->current = (visitor->first_read + i) % visitor->read_count;
        if (visitor->reads[visitor->current].wanted)
            return true;
    }
    return false;
}

static void take_slot(struct visitor *visitor, int64_t now)
{
    int64_t interval = visitor->device->interval;
    int64_t skipped = (now - visitor->due) / interval;

    visitor->slot = visitor->due + skipped * interval;
    visitor->due = visitor->slot + interval;
    if (visitor->failed_visits == 0) {
        visitor->skipped += (uint64_t)skipped;
        visitor->lateness += ((skipped > 0) - visitor->lateness) / 16;
    }
}

bool visitor_begin(struct visitor *visitor, int64_t now, int64_t wall)
{
    bool extra = visitor->extra_at != NEVER;

    visitor->extra_at = NEVER;
    if (now >= visitor->due || !extra)
        take_slot(visitor, now);
    if (now >= visitor->replan_at)
        plan_afresh(visitor);
    for (size_t i = 0; i < visitor->read_count; i++) {
        visitor->reads[i].wanted = extra || visitor->reads[i].due <= visitor->slot;
        visitor->reads[i].timed_out = false;
    }
    visitor->began = now;
    visitor->began_wall = wall;
    visitor->not_before = 0;
    visitor->poll.size = 0;
    visitor->answers = visitor->unanswered_reads = visitor->splits = 0;
    visitor->visiting = move_to_next_read(visitor);
    return visitor->visiting;
}

/* The nth read that might serve to resynchronise: a part of the wanted one, another, or more. */
static bool resync_candidate(const struct visitor *visitor, size_t n, struct request *request)
{
    const struct read *wanted = &visitor->reads[visitor->current].read;
    unsigned step = function_moves_bits(wanted->table) ? 8 : 1;
    size_t parts = LESSER((wanted->count - 1U) / step, 16);
    const struct read *read =
        n >= parts && n - parts < visitor->read_count ? &visitor->reads[n - parts].read : wanted;

    request->function = (uint8_t)read->table;
    request->address = read->address;
    request->count = n < parts ? (uint16_t)((n + 1) * step) : read->count;
    if (n == parts + visitor->read_count) {
        request->count = (uint16_t)(request->count + step);
        request->address = (uint16_t)LESSER(request->address, 0x10000U - request->count);
    }
    return n <= parts + visitor->read_count;
}

/* Turns `request` into one whose reply cannot be mistaken for its own, or for an owed one. */
static void choose_resync(const struct visitor *visitor, const struct debts *debts,
                          struct request *request)
{
    const struct request wanted = *request;
    struct request candidate = wanted;
    bool has_fallback = false;

    for (size_t n = 0; resync_candidate(visitor, n, &candidate); n++) {
        bool owed = debts_endanger(debts, &candidate, NEVER);

        if ((candidate.function == wanted.function &&
             reply_standard_size(&candidate) == reply_standard_size(&wanted)) ||
            (owed && has_fallback))
            continue;
        *request = candidate;
        has_fallback = true;
        if (!owed)
            return;
    }
}

bool visitor_question(struct visitor *visitor, struct debts *debts, int64_t now,
                      struct request *request)
{
    const struct read *read = &visitor->reads[visitor->current].read;

    request->unit = visitor->device->unit;
    request->function = (uint8_t)read->table;
    request->address = read->address;
    request->count = read->count;
    /* Some devices ignore a read they do not know, and would otherwise never be asked again. */
    if (visitor->resync_unanswered)
        debts_cancel(debts, request->unit, now);
    if (now < visitor->quiet_until && debts_endanger(debts, request, NEVER)) {
        visitor->not_before = visitor->quiet_until;
        return false;
    }
    visitor->current_since = LESSER(visitor->current_since, now);
    visitor->resyncing = debts_endanger(debts, request, visitor->current_since);
    if (visitor->resyncing)
        choose_resync(visitor, debts, request);
    return true;
}

void visitor_end(struct visitor *visitor, int64_t now)
{
    int64_t interval = visitor->device->interval;

    visitor->visiting = false;
    visitor->failed_visits = visitor->answers > 0 ? 0 : visitor->failed_visits + 1;
    if (visitor->failed_visits > 0) {
        int64_t pause = back_off(interval, visitor->failed_visits, DEVICE_BACK_OFF_MAX);

        visitor->due = visitor->slot + pause / interval * interval;
        /* What it could not answer is no reason to run late. */
        if (visitor->due < now)
            visitor->due += (now - visitor->due + interval - 1) / interval * interval;
        return;
    }
    for (size_t i = 0; i < visitor->read_count; i++) {
        struct planned_read *planned = &visitor->reads[i];

        if (planned->timed_out && ++planned->silences >= SILENCES_BEFORE_BACK_OFF)
            planned->due = visitor->slot + back_off(interval, planned->silences, READ_BACK_OFF_MAX);
    }
}

static void leave_read(struct visitor *visitor, int64_t now)
{
    visitor->reads[visitor->current].wanted = false;
    if (!move_to_next_read(visitor))
        visitor_end(visitor, now);
}

static void take_values(struct visitor *visitor, int64_t now)
{
    struct planned_read *planned = &visitor->reads[visitor->current];

    /* What was refused works now, so the reads that were split around it may too. */
    if (planned->refusals > 0 && visitor->replan_at != NEVER)
        visitor->replan_at = now;
    planned->refusals = planned->silences = 0;
    planned->due = visitor->slot + planned->read.every;
    leave_read(visitor, now);
}

static void insert_halves(struct visitor *visitor, const struct read halves[2], int64_t now)
{
    size_t at = visitor->current;
    bool wanted = ++visitor->splits <= SPLITS_PER_VISIT;

    (void)APPEND(visitor->reads, visitor->read_count);
    memmove(&visitor->reads[at + 1], &visitor->reads[at],
            (visitor->read_count - at - 1) * sizeof *visitor->reads);
    visitor->reads[at] = (struct planned_read){.read = halves[0], .wanted = wanted};
    visitor->reads[at + 1] = (struct planned_read){.read = halves[1], .wanted = wanted};
    visitor->first_read += visitor->first_read > at;
    visitor->replan_at = LESSER(visitor->replan_at, now + 6 * HOUR);
    if (!move_to_next_read(visitor))
        visitor_end(visitor, now);
}

static void take_exception(struct visitor *visitor, int code, int64_t now)
{
    struct planned_read *planned = &visitor->reads[visitor->current];
    struct read halves[2];

    if ((code == EXCEPTION_BUSY || code == EXCEPTION_ACKNOWLEDGE) && visitor->device->retries > 0 &&
        ++visitor->busy_replies <= BUSY_RETRIES) {
        visitor->not_before = now + BUSY_PAUSE;
        return;
    }
    /* A read that is too long gets "illegal value" from some devices. */
    if ((code == EXCEPTION_ILLEGAL_ADDRESS || code == EXCEPTION_ILLEGAL_VALUE) &&
        plan_split(device_plan(visitor->device), planned->read, halves)) {
        insert_halves(visitor, halves, now);
        return;
    }
    if (code != EXCEPTION_BUSY)
        planned->due =
            visitor->slot +
            back_off(visitor->device->interval, ++planned->refusals,
                     code <= EXCEPTION_ILLEGAL_VALUE ? READ_BACK_OFF_MAX : DEVICE_BACK_OFF_MAX);
    leave_read(visitor, now);
}

static void take_failure(struct visitor *visitor, int64_t now)
{
    bool presumed_dead = visitor->answers == 0 && visitor->failed_visits > 0;

    if (!presumed_dead && visitor->failures++ < visitor->device->retries &&
        visitor->unanswered_reads == 0)
        return;
    visitor->reads[visitor->current].timed_out = true;
    if ((++visitor->unanswered_reads < 2 && !presumed_dead) || visitor->answers > 0) {
        leave_read(visitor, now);
    } else {
        /* It may only be this read that the device ignores. */
        visitor->first_read = (visitor->current + 1) % visitor->read_count;
        visitor_end(visitor, now);
    }
}

void visitor_record(struct visitor *visitor, struct frame *frame, int64_t now)
{
    int code = frame->outcome == OUTCOME_EXCEPTION
                   ? reply_exception_code(frame->framing, frame->response)
                   : -1;
    /* A gateway reports a silent unit with an exception of its own. */
    bool answered = frame->outcome == OUTCOME_OK || (code >= 0 && code != EXCEPTION_GATEWAY_PATH &&
                                                     code != EXCEPTION_GATEWAY_TARGET);

    if (visitor->resyncing && answered)
        frame->outcome = OUTCOME_RESYNC;
    poll_add(&visitor->poll, frame);
    visitor->answers += answered;
    visitor->link_was_down = frame->outcome == OUTCOME_LINK_DOWN;
    visitor->resync_unanswered = !answered && (visitor->resyncing || visitor->resync_unanswered);
    if (frame->outcome == OUTCOME_TIMEOUT || frame->outcome == OUTCOME_PARTIAL)
        visitor->quiet_until = now + visitor->device->timeout;
    if (visitor->link_was_down)
        visitor_end(visitor, now);
    else if (!answered)
        take_failure(visitor, now);
    else if (frame->outcome == OUTCOME_OK)
        take_values(visitor, now);
    else if (frame->outcome == OUTCOME_EXCEPTION)
        take_exception(visitor, code, now);
    else if (++visitor->resyncs > RESYNCS_PER_READ)
        leave_read(visitor, now);
}

void visitor_end_back_off(struct visitor *visitor, int64_t now)
{
    int64_t interval = visitor->device->interval;

    if (visitor->due == NEVER)
        return;
    visitor->link_was_down = false;
    visitor->failed_visits = 0;
    if (visitor->due > now)
        visitor->due -= ((visitor->due - now - 1) / interval + 1) * interval;
}

const struct planned_read *visitor_refused_read(const struct visitor *visitor)
{
    for (size_t i = 0; i < visitor->read_count; i++)
        if (visitor->reads[i].refusals > 0 ||
            visitor->reads[i].silences >= SILENCES_BEFORE_BACK_OFF)
            return &visitor->reads[i];
    return NULL;
}
