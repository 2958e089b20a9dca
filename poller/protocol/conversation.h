/*
 * Pairs requests with replies where it is known which side sent what: one TCP connection of a
 * capture, or one log. It does no I/O and reads no clock.
 */
#ifndef PROTOCOL_CONVERSATION_H
#define PROTOCOL_CONVERSATION_H

#include "protocol/listener.h"

enum side {
    SIDE_MASTER,
    SIDE_UNIT
};

struct conversation {
    enum framing framing; /* may be changed after conversation_break */
    frame_sink emit;
    void *context;
    struct listener listener; /* does the pairing for RTU */
    struct buffer input[2];   /* by side */
    int64_t input_time[2];
    struct buffer skipped[2];
    struct heard_request *pending; /* for TCP, oldest first */
    size_t pending_count;
    struct heard_request replaced; /* unanswered, and its transaction id is in use again */
};

void conversation_init(struct conversation *conversation, enum framing framing, frame_sink emit,
                       void *context);
void conversation_feed(struct conversation *conversation, enum side side, struct bytes bytes,
                       int64_t time);

/* Bytes are missing here, or nothing follows. `final` also gives up on the TCP requests. */
void conversation_break(struct conversation *conversation, bool final);

/* This side has finished: what it left incomplete is damaged. */
void conversation_end_turn(struct conversation *conversation, enum side side);

/* Whether a reply is awaited, and whether this whole frame would be one. */
bool conversation_is_waiting(const struct conversation *conversation);
bool conversation_expects(const struct conversation *conversation, struct bytes frame);

void conversation_free(struct conversation *conversation);

#endif
