#include "protocol/debts.h"

#include <stdlib.h>

#include "core/memory.h"

#define DEBTS_PER_UNIT 8

static bool same_read(const struct request *a, const struct request *b)
{
    return a->unit == b->unit && a->function == b->function && a->address == b->address &&
           a->count == b->count && a->transaction == b->transaction;
}

static void remove_at(struct debts *debts, size_t index)
{
    debts->count--;
    memmove(&debts->items[index], &debts->items[index + 1],
            (debts->count - index) * sizeof *debts->items);
}

void debts_add(struct debts *debts, const struct debt *debt)
{
    struct debt *newest = NULL;
    size_t oldest = 0;
    size_t owed = 0;

    for (size_t i = 0; i < debts->count; i++) {
        if (debts->items[i].request.unit != debt->request.unit)
            continue;
        oldest = owed++ == 0 ? i : oldest;
        newest = &debts->items[i];
    }
    if (newest != NULL && same_read(&newest->request, &debt->request)) {
        newest->copies++;
        newest->expires = GREATER(newest->expires, debt->expires);
        return;
    }
    if (owed == DEBTS_PER_UNIT)
        remove_at(debts, oldest);

    struct debt *added = APPEND(debts->items, debts->count);

    *added = *debt;
    added->copies = 1;
}

void debts_free(struct debts *debts)
{
    free(debts->items);
    *debts = (struct debts){0};
}

struct debt *debts_find(struct debts *debts, struct bytes frame, enum outcome outcome)
{
    for (size_t i = 0; i < debts->count; i++) {
        struct debt *debt = &debts->items[i];
        struct request request;
        struct bytes data;

        if (request_parse(debt->request.framing, (struct bytes){debt->sent, debt->sent_size},
                          &request) &&
            reply_judge(&request, frame, debt->rules, &data) == outcome)
            return debt;
    }
    return NULL;
}

void debts_pay(struct debts *debts, struct debt *debt)
{
    size_t index = (size_t)(debt - debts->items);
    uint8_t unit = debt->request.unit;
    bool in_order = debt->request.framing == FRAMING_RTU;

    if (--debt->copies == 0)
        remove_at(debts, index);
    while (in_order && index-- > 0)
        if (debts->items[index].request.unit == unit)
            remove_at(debts, index);
}

void debts_cancel(struct debts *debts, uint8_t unit, int64_t time)
{
    for (size_t i = debts->count; i-- > 0;)
        if (debts->items[i].request.unit == unit && debts->items[i].expires <= time)
            remove_at(debts, i);
}

bool debts_endanger(const struct debts *debts, const struct request *request, int64_t since)
{
    for (size_t i = 0; i < debts->count && request->framing == FRAMING_RTU; i++) {
        const struct debt *debt = &debts->items[i];
        const struct request *owed = &debt->request;

        if (owed->unit == request->unit && owed->function == request->function &&
            reply_standard_size(owed) == reply_standard_size(request) &&
            !(same_read(owed, request) && debt->sent_at >= since))
            return true;
    }
    return false;
}
