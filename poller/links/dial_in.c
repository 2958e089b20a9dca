#include "links/dial_in.h"

#include <stdlib.h>

#include "base/clock.h"
#include "base/log.h"
#include "core/text.h"
#include "links/sockets.h"
#include "links/stream.h"

#define CALLERS_MAX 256 /* that have not named themselves, on one port */
#define CALLER_BYTES_MAX 512
#define CALLER_PATIENCE (10 * SECOND)
#define STRANGERS_KEPT 8
#define STRANGERS_SHOWN_FOR HOUR

struct port {
    char host[256];
    uint16_t number;
    struct watch *listener; /* NULL while listening fails */
    struct stream **streams;
    size_t stream_count;
    struct caller *callers[CALLERS_MAX]; /* oldest first */
    size_t caller_count;
    struct port *next;
};

struct caller {
    struct port *port;
    struct watch *watch;
    struct timer *deadline;
    struct peer_name peer;
    struct buffer said;
};

static struct port *ports;

static struct stranger {
    char sentence[512];
    int64_t time;
} strangers[STRANGERS_KEPT];

static void remember_stranger(const struct caller *caller)
{
    static int64_t last_logged = -MINUTE;
    struct buffer sentence = {0};
    struct stranger *slot = &strangers[0];

    buffer_printf(&sentence, "%s called port %d and sent ", caller->peer.text,
                  caller->port->number);
    buffer_add_text(&sentence, caller->said.size > 0 ? "\"" : "nothing");
    buffer_add_escaped(&sentence,
                       (struct bytes){caller->said.data, LESSER(caller->said.size, MODEM_ID_MAX)});
    buffer_add_text(&sentence, caller->said.size > 0 ? "\"" : "");
    for (size_t i = 0; i < STRANGERS_KEPT && strcmp(slot->sentence, buffer_text(&sentence)) != 0;
         i++)
        if (strangers[i].time < slot->time ||
            strcmp(strangers[i].sentence, buffer_text(&sentence)) == 0)
            slot = &strangers[i];
    text_copy(slot->sentence, sizeof slot->sentence, buffer_text(&sentence));
    slot->time = clock_steady();
    /* Anyone can call, so they must not be able to fill the log. */
    if (slot->time - last_logged > 10 * SECOND) {
        last_logged = slot->time;
        log_warning("unknown caller: %s", slot->sentence);
    }
    buffer_free(&sentence);
}

void dial_in_report_strangers(void (*report)(void *context, const char *sentence), void *context)
{
    for (size_t i = 0; i < STRANGERS_KEPT; i++)
        if (strangers[i].time > 0 && clock_steady() - strangers[i].time < STRANGERS_SHOWN_FOR)
            report(context, strangers[i].sentence);
}

static void free_caller(struct caller *caller)
{
    struct port *port = caller->port;
    size_t kept = 0;

    for (size_t i = 0; i < port->caller_count; i++)
        if (port->callers[i] != caller)
            port->callers[kept++] = port->callers[i];
    port->caller_count = kept;
    watch_free(caller->watch);
    timer_free(caller->deadline);
    buffer_free(&caller->said);
    free(caller);
}

static void turn_away(void *caller)
{
    remember_stranger(caller);
    free_caller(caller);
}

/* A name has no delimiter, and a heartbeat may come before or after it. */
static struct stream *stream_named_in(const struct port *port, struct bytes said)
{
    for (size_t i = 0; i < port->stream_count && said.size > 0; i++) {
        struct bytes name = link_spec_modem_id(&port->streams[i]->spec);

        if (memmem(said.data, said.size, name.data, name.size) != NULL)
            return port->streams[i];
    }
    return NULL;
}

static void on_caller_speaks(void *context)
{
    struct caller *caller = context;
    struct bytes received;
    const char *ended = watch_read(caller->watch, &received);

    received.size = LESSER(received.size, CALLER_BYTES_MAX - caller->said.size);
    buffer_add(&caller->said, received);

    struct stream *stream = stream_named_in(caller->port, buffer_bytes(&caller->said));

    if (stream != NULL) {
        stream_succeed(stream, caller->watch);
        caller->watch = NULL;
        free_caller(caller);
    } else if (ended != NULL || caller->said.size == CALLER_BYTES_MAX) {
        turn_away(caller);
    }
}

static void on_call(void *context)
{
    struct port *port = context;
    struct peer_name peer;
    int descriptor = socket_accept(watch_descriptor(port->listener), &peer);

    if (descriptor < 0)
        return;
    /* The oldest goes, because a real modem names itself at once. */
    if (port->caller_count == CALLERS_MAX)
        turn_away(port->callers[0]);

    struct caller *caller = memory_zeroed(1, sizeof *caller);

    caller->port = port;
    caller->peer = peer;
    caller->watch = watch_new(descriptor, UV_READABLE, on_caller_speaks, caller);
    caller->deadline = timer_new(turn_away, caller);
    timer_set(caller->deadline, clock_steady() + CALLER_PATIENCE);
    port->callers[port->caller_count++] = caller;
}

static struct port *join_port(struct stream *stream)
{
    struct port *port = ports;

    while (port != NULL &&
           (port->number != stream->spec.port || strcmp(port->host, stream->spec.host) != 0))
        port = port->next;
    if (port == NULL) {
        port = memory_zeroed(1, sizeof *port);
        text_copy(port->host, sizeof port->host, stream->spec.host);
        port->number = stream->spec.port;
        port->next = ports;
        ports = port;
    }
    *APPEND(port->streams, port->stream_count) = stream;
    return port;
}

static void open_dial_in(struct stream *stream)
{
    if (stream->attempt == NULL)
        stream->attempt = join_port(stream);

    struct port *port = stream->attempt;
    struct problem problem;

    text_copy(stream->failure, sizeof stream->failure, "the modem has not called");
    if (port->listener != NULL)
        return;

    int listener = socket_listen(port->host, port->number, &problem);

    if (listener < 0)
        stream_fail(stream, "%s", problem.message);
    else
        port->listener = watch_new(listener, UV_READABLE, on_call, port);
}

static void close_port(struct port *port)
{
    struct port **link = &ports;

    while (*link != port)
        link = &(*link)->next;
    *link = port->next;
    for (size_t left = port->caller_count; left > 0; left--)
        free_caller(port->callers[left - 1]);
    watch_free(port->listener);
    free(port->streams);
    free(port);
}

static void forget(struct stream *stream)
{
    struct port *port = stream->attempt;

    for (size_t i = 0; port != NULL && i < port->stream_count; i++)
        if (port->streams[i] == stream)
            port->streams[i] = port->streams[--port->stream_count];
    if (port != NULL && port->stream_count == 0)
        close_port(port);
}

const struct transport dial_in_transport = {open_dial_in, NULL, forget};
