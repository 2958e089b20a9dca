/*
 * Pairs requests with replies in RTU traffic that another master makes, where both directions may
 * be one stream of bytes. It does no I/O and reads no clock.
 */
#ifndef PROTOCOL_LISTENER_H
#define PROTOCOL_LISTENER_H

#include "core/poll.h"

/* A frame whose offset is its whole time, in the caller's clock. `unit` is -1 for noise. */
typedef void (*frame_sink)(void *context, int unit, const struct frame *frame);

struct heard_request {
    struct request request;
    uint8_t bytes[FRAME_MAX];
    size_t size; /* 0 for none */
    int64_t time;
};

/* All zeros, with the first six members set, is ready for use. */
struct listener {
    frame_sink emit;
    struct reply_rules (*rules_of)(void *context, uint8_t unit);
    void *context;
    int64_t timeout;     /* a request is unanswered after this long */
    int64_t late_window; /* and for this long its reply may still come */
    bool directed;       /* it is fed only what the units send, and is told of the requests */

    struct buffer input;
    int64_t last_heard;
    struct buffer noise;
    uint64_t noise_lost;
    size_t noise_before_request;
    struct heard_request pending;
    struct buffer doubtful; /* a reply that fits both the pending request and an unanswered one */
    struct heard_request *unanswered; /* the last one of each unit that has any */
    size_t unanswered_count;
};

void listener_feed(struct listener *listener, struct bytes received, int64_t time);

/* For a directed listener. The request must be sound. */
void listener_take_request(struct listener *listener, struct bytes request, int64_t time);

/* Settles what has waited too long by `time`; INT64_MAX, for a gap or the end, settles all. */
void listener_expire(struct listener *listener, int64_t time);

void listener_free(struct listener *listener);

#endif
