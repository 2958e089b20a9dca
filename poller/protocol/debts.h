/*
 * Requests whose replies are still owed. An RTU reply does not say what it answers, so one that
 * comes late can pass for the answer to any later request of the same shape. A unit answers in
 * order: once it has answered a request, nothing older is to come.
 */
#ifndef PROTOCOL_DEBTS_H
#define PROTOCOL_DEBTS_H

#include "core/modbus.h"

struct debt {
    struct request request;
    struct reply_rules rules;
    uint8_t sent[FRAME_MAX];
    size_t sent_size;
    int64_t sent_at; /* steady */
    int64_t expires; /* after this, a reply is no longer thought likely */
    unsigned copies; /* of this request in a row */
};

/* All zeros is none. Oldest first. */
struct debts {
    struct debt *items;
    size_t count;
};

void debts_add(struct debts *debts, const struct debt *debt);
void debts_free(struct debts *debts);

/* The oldest debt that this frame answers with `outcome`, or NULL. */
struct debt *debts_find(struct debts *debts, struct bytes frame, enum outcome outcome);

/* One copy of `debt` is answered, which cancels the unit's older ones. */
void debts_pay(struct debts *debts, struct debt *debt);

/* Cancels a unit's debts that expire by `time`; INT64_MAX cancels them all. */
void debts_cancel(struct debts *debts, uint8_t unit, int64_t time);

/*
 * Whether an owed reply could be taken for the answer to `request`. The same request, sent at
 * `since` or later, does not count: its reply would serve as well.
 */
bool debts_endanger(const struct debts *debts, const struct request *request, int64_t since);

#endif
