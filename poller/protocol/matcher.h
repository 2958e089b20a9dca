/*
 * Finds the reply to the request in flight among all that a link delivers: echoes, noise,
 * heartbeats, other units' frames and late replies. It does no I/O and reads no clock.
 */
#ifndef PROTOCOL_MATCHER_H
#define PROTOCOL_MATCHER_H

#include "core/poll.h"
#include "protocol/debts.h"

#define STRAY_MAX 256

enum echo {
    ECHO_UNKNOWN,
    ECHO_NEVER,
    ECHO_ALWAYS
};

/* All zeros, with the first three members set, is ready for use. */
struct matcher {
    enum framing framing;
    void (*on_late)(void *context, const struct debt *debt, struct bytes reply);
    void *context;

    struct debts debts;
    enum echo echo; /* what the reads on this connection have shown */
    bool waiting;
    struct debt asked;
    bool echo_seen;
    struct buffer input;
    struct buffer skipped;
    uint64_t skipped_lost;
    size_t unexplained_from; /* in `skipped`: after the request, its echo and any whole frame */
    struct {
        enum outcome outcome; /* OUTCOME_TIMEOUT while there is none */
        size_t at;
        size_t size;
    } nearest; /* the skipped bytes that are most like the reply */
    struct buffer response;
    struct buffer stray;
};

/* Starts waiting for the reply to `asked`, which is about to be sent. */
void matcher_expect(struct matcher *matcher, const struct debt *asked);

/*
 * Takes bytes from the link, whether or not a request is in flight. Returns true when that request
 * is settled, with all of `frame` but its times filled in; it lasts until the next call.
 */
bool matcher_feed(struct matcher *matcher, struct bytes received, struct frame *frame);

/* Settles the request with what has come. Unless that is a reply, the reply becomes a debt. */
void matcher_give_up(struct matcher *matcher, struct frame *frame);

void matcher_free(struct matcher *matcher);

#endif
