/* Keeps a link's stream open: when to retry, when to distrust it, and what to log. */
#ifndef SCHEDULE_CONNECTION_H
#define SCHEDULE_CONNECTION_H

#include "links/stream.h"
#include "schedule/runner.h"

#define FLAPS 4

struct connection {
    struct stream *stream;
    struct runner *runner;
    bool down; /* the last attempt failed, for `reason` */
    char *reason;
    bool hung_up;      /* and it had opened */
    unsigned failures; /* attempts since it last carried a reply */
    int64_t retry_at;
    int64_t opened_at;
    bool served;          /* this connection has carried a reply */
    int64_t calls[FLAPS]; /* when a modem last called, newest first */
};

void connection_open(struct connection *connection);
void connection_note_opened(struct connection *connection);
void connection_note_served(struct connection *connection);
/* Closes the stream. A harmless end, such as that of an idle socket, has no `reason`. */
void connection_close(struct connection *connection, const char *reason);
void connection_free(struct connection *connection);

bool connection_is_flapping(const struct connection *connection);

/* The frame that stands for a poll while the link is down. */
struct frame connection_down_frame(const struct connection *connection);

static inline bool connection_is(const struct connection *connection, enum stream_state state)
{
    return connection->stream->state == state;
}

#endif
