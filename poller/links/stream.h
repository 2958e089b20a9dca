/* One link's byte stream, whatever carries it. Nothing here blocks. */
#ifndef LINKS_STREAM_H
#define LINKS_STREAM_H

#include "base/loop.h"
#include "core/link_spec.h"

enum stream_state {
    STREAM_CLOSED,
    STREAM_OPENING,
    STREAM_OPEN
};

/* Never called from inside a stream function. A modem may cause `opened` at any time. */
struct stream_events {
    void (*opened)(void *context);
    void (*received)(void *context, struct bytes bytes);
    void (*closed)(void *context, const char *reason);
};

struct stream {
    struct link_spec spec;
    enum stream_state state;
    const struct stream_events *events;
    void *context;
    const struct transport *transport;
    void *attempt; /* the transport's own */
    struct watch *watch;
    struct timer *deadline;
    char failure[384]; /* what `closed` will say when the deadline comes */
};

struct stream *stream_create(const struct link_spec *spec, const struct stream_events *events,
                             void *context);
void stream_free(struct stream *stream);

/* Leads to `opened`, or to `closed` within `patience`. */
void stream_open(struct stream *stream, int64_t patience);
/* Causes no event. */
void stream_close(struct stream *stream);

/* Returns NULL, or why it failed. A link that only listens refuses. */
const char *stream_write(struct stream *stream, struct bytes bytes);
/* From now on, what has not arrived when the socket closes or the process dies never will. */
void stream_discard_on_close(struct stream *stream);
/* Whether the other end has yet to acknowledge something written. */
bool stream_has_unsent(const struct stream *stream);

/* For transports. */

struct transport {
    void (*open)(struct stream *stream);
    void (*abandon)(struct stream *stream); /* ends an attempt; may be NULL */
    void (*forget)(struct stream *stream);  /* before it is freed; may be NULL */
};

extern const struct transport tcp_transport;
extern const struct transport serial_transport;
extern const struct transport dial_in_transport;

/* Ends the attempt with this descriptor, in place of any that the stream has. */
void stream_succeed(struct stream *stream, struct watch *watch);
void stream_fail(struct stream *stream, const char *format, ...)
    __attribute__((format(printf, 2, 3)));

#endif
