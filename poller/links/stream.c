#include "links/stream.h"

#include <errno.h>
#include <stdarg.h>
#include <stdlib.h>
#include <sys/ioctl.h>
#include <sys/socket.h>
#include <unistd.h>

#include "base/clock.h"
#include "core/text.h"

static void on_readable(void *context)
{
    struct stream *stream = context;
    struct bytes received;
    const char *ended = watch_read(stream->watch, &received);

    if (ended != NULL) {
        stream_close(stream);
        stream->events->closed(stream->context, ended);
    } else if (received.size > 0) {
        stream->events->received(stream->context, received);
    }
}

/* Both ends of an attempt are announced from here, so that no event comes from inside a call. */
static void on_deadline(void *context)
{
    struct stream *stream = context;

    if (stream->watch == NULL) {
        stream_close(stream);
        stream->events->closed(stream->context, stream->failure);
        return;
    }
    stream->state = STREAM_OPEN;
    watch_change(stream->watch, UV_READABLE, on_readable, stream);
    stream->events->opened(stream->context);
}

struct stream *stream_create(const struct link_spec *spec, const struct stream_events *events,
                             void *context)
{
    static const struct transport *const transports[] = {
        [LINK_TCP] = &tcp_transport,
        [LINK_RTU] = &serial_transport,
        [LINK_RTU_TCP] = &tcp_transport,
        [LINK_DIAL_IN] = &dial_in_transport,
    };
    struct stream *stream = memory_zeroed(1, sizeof *stream);

    stream->spec = *spec;
    stream->events = events;
    stream->context = context;
    stream->transport = transports[spec->kind];
    stream->deadline = timer_new(on_deadline, stream);
    return stream;
}

void stream_free(struct stream *stream)
{
    stream_close(stream);
    if (stream->transport->forget != NULL)
        stream->transport->forget(stream);
    timer_free(stream->deadline);
    free(stream);
}

void stream_open(struct stream *stream, int64_t patience)
{
    stream->state = STREAM_OPENING;
    text_copy(stream->failure, sizeof stream->failure, "connecting timed out");
    timer_set(stream->deadline, clock_steady() + patience);
    stream->transport->open(stream);
}

void stream_close(struct stream *stream)
{
    if (stream->transport->abandon != NULL)
        stream->transport->abandon(stream);
    watch_free(stream->watch);
    stream->watch = NULL;
    stream->state = STREAM_CLOSED;
    timer_set(stream->deadline, NEVER);
}

void stream_succeed(struct stream *stream, struct watch *watch)
{
    stream_close(stream);
    watch_change(watch, 0, on_readable, stream);
    stream->watch = watch;
    stream->state = STREAM_OPENING;
    timer_set(stream->deadline, 0);
}

void stream_fail(struct stream *stream, const char *format, ...)
{
    va_list arguments;

    va_start(arguments, format);
    vsnprintf(stream->failure, sizeof stream->failure, format, arguments);
    va_end(arguments);
    timer_set(stream->deadline, 0);
}

const char *stream_write(struct stream *stream, struct bytes bytes)
{
    if (link_spec_listens(&stream->spec))
        return "the link only listens";

    ssize_t written = write(watch_descriptor(stream->watch), bytes.data, bytes.size);

    if (written < 0 && errno != EAGAIN)
        return strerror(errno);
    /* One small frame at a time never fills a buffer that anyone drains. */
    return written == (ssize_t)bytes.size ? NULL : "the other end has stopped reading";
}

void stream_discard_on_close(struct stream *stream)
{
    static const struct linger at_once = {.l_onoff = 1};

    if (stream->spec.kind != LINK_RTU)
        setsockopt(watch_descriptor(stream->watch), SOL_SOCKET, SO_LINGER, &at_once,
                   sizeof at_once);
}

bool stream_has_unsent(const struct stream *stream)
{
    int unsent = 0;

    return stream->watch != NULL &&
           ioctl(watch_descriptor(stream->watch), TIOCOUTQ, &unsent) == 0 && unsent > 0;
}
