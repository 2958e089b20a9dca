/*
 * One claimed write, from the checks before it to its outcome. No path leads back to sending a
 * request that has been sent. It does no I/O, and is told the time on the steady clock.
 */
#ifndef SCHEDULE_ORDER_H
#define SCHEDULE_ORDER_H

#include "core/write.h"
#include "fleet/fleet.h"

enum order_phase {
    ORDER_GUARDING, /* waits for a poll that shows the device there, and the rules kept */
    ORDER_READY,
    ORDER_CHECKING, /* waits for a poll that shows the effect */
    ORDER_DONE
};

struct order {
    struct order *next;
    int64_t id;
    char *device_name;
    char *name;
    char *value;          /* NULL for a command */
    int64_t expires;      /* steady */
    int64_t expires_wall; /* the steady clock stands still while the machine sleeps */

    struct fleet *fleet; /* held from order_accept to order_end */
    const struct device *device;
    struct write write;
    enum order_phase phase;
    int64_t since; /* only polls that began after this count */
    unsigned looks;
    unsigned sent;
    struct problem obstacle; /* why it has not got further */

    const char *outcome;
    struct problem detail;
    int64_t sent_wall;
    struct buffer requests; /* the elements of a bytea array, each after a comma */
    struct buffer responses;
};

void order_free(struct order *order);

/* Finds its device and checks it. False if it has ended instead. */
bool order_accept(struct order *order, struct fleet *fleet, int64_t now);
void order_end(struct order *order, const char *outcome, const char *detail);
/* Ends it with what is known so far. */
void order_abandon(struct order *order, const char *reason);

/* When order_check_time has something to do. */
int64_t order_deadline(const struct order *order);
void order_check_time(struct order *order, int64_t now, int64_t wall);

void order_take_poll(struct order *order, struct bytes poll, int64_t began);
/* Builds the next request, which from here on counts as sent. */
size_t order_next_request(struct order *order, int64_t wall, struct request *request,
                          uint8_t frame[FRAME_MAX]);
void order_take_reply(struct order *order, const struct frame *frame, int64_t now);

#endif
