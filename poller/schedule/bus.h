/* A link that is polled, with one request in flight. Shared by the files that make it up. */
#ifndef SCHEDULE_BUS_H
#define SCHEDULE_BUS_H

#include "protocol/matcher.h"
#include "schedule/connection.h"
#include "schedule/visitor.h"

struct bus {
    struct runner runner;
    struct connection connection;
    struct matcher matcher;
    struct timer *timer;
    int64_t phase;
    int64_t silence; /* before each RTU frame */

    struct fleet *fleet;
    struct visitor *visitors;
    size_t visitor_count;
    struct roster next_roster; /* waits for the visits under way; no fleet if there is none */
    int64_t drain_deadline;    /* NEVER unless stopping or changing the roster */

    struct order *orders; /* oldest first */

    struct visitor *asking; /* whose read is in flight */
    struct order *writing;  /* or whose write */
    int64_t deadline;
    uint16_t transaction;
    bool resent;           /* the request in flight has already outlived one connection */
    int64_t last_heard;    /* any byte */
    int64_t last_ended;    /* the last exchange */
    int64_t wanted_at;     /* since when a request has waited for silence, or NEVER */
    bool just_served;      /* the last exchange was with a live device */
    unsigned timeouts;     /* in a row, with not one byte between them */
    unsigned dead_sockets; /* closed in a row for that */
};

/* Does what is due and sets the timer. Every event ends with this. */
void bus_advance(struct bus *bus);

/* bus_exchange.c: one request, from sending it to recording its frame. */
extern const struct stream_events bus_stream_events;
void bus_ask(struct bus *bus, struct visitor *visitor, int64_t now);
void bus_write(struct bus *bus, struct order *order, int64_t now);
void bus_record_link_down(struct bus *bus, struct visitor *visitor, int64_t now);
void bus_time_out(struct bus *bus, int64_t now, const char *note);
/* Closes a socket that stays open and silent, or lowers `wake` to when it may. */
void bus_replace_dead_socket(struct bus *bus, int64_t now, int64_t *wake);
void bus_close_visit(struct bus *bus, struct visitor *visitor);
void bus_take_late(void *bus, const struct debt *debt, struct bytes reply);

/* bus_orders.c */
void bus_take_order(struct runner *runner, struct order *order);
/* Moves the orders on, and gives one whose request can go out, or NULL. */
struct order *bus_choose_order(struct bus *bus, int64_t now, int64_t *wake);
void bus_show_poll_to_orders(struct bus *bus, const struct visitor *visitor);
void bus_abandon_orders(struct bus *bus);

static inline bool bus_is_waiting(const struct bus *bus)
{
    return bus->asking != NULL || bus->writing != NULL;
}

/* bus.c: the visitor that should go next, or NULL. Lowers `wake` to when one might. */
struct visitor *bus_choose(struct bus *bus, int64_t now, int64_t *wake);

#endif
