/* Connects to a host, trying each of its addresses in turn. */
#include <errno.h>
#include <fcntl.h>
#include <netdb.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <unistd.h>

#include "base/clock.h"
#include "base/worker.h"
#include "core/text.h"
#include "links/sockets.h"
#include "links/stream.h"

#define TIME_PER_ADDRESS (2 * SECOND) /* while there is another to try */

/*
 * A name is looked up in a thread of its own: in libuv's pool, two slow names would hold up all
 * others. The thread closes a pipe when it is done, and whoever lets go last frees this.
 */
struct lookup {
    char host[256];
    char service[8];
    int done_pipe;
    int error;
    struct addrinfo *addresses;
    atomic_int holders;
};

struct attempt {
    struct lookup *lookup;
    struct watch *lookup_watch; /* outlives the attempt, so a slow answer serves the next one */
    struct addrinfo *next_address;
    struct watch *socket;
    struct timer *address_timer;
};

static void release_lookup(struct lookup *lookup)
{
    if (lookup == NULL || atomic_fetch_sub(&lookup->holders, 1) > 1)
        return;
    if (lookup->addresses != NULL)
        freeaddrinfo(lookup->addresses);
    free(lookup);
}

static int resolve(struct lookup *lookup, int flags)
{
    struct addrinfo hints = {.ai_flags = flags | AI_NUMERICSERV, .ai_socktype = SOCK_STREAM};

    return lookup->error = getaddrinfo(lookup->host, lookup->service, &hints, &lookup->addresses);
}

static void *run_lookup(void *argument)
{
    struct lookup *lookup = argument;

    resolve(lookup, 0);
    close(lookup->done_pipe);
    release_lookup(lookup);
    return NULL;
}

static void abandon(struct stream *stream)
{
    struct attempt *attempt = stream->attempt;

    if (attempt == NULL)
        return;
    watch_free(attempt->socket);
    timer_free(attempt->address_timer);
    attempt->socket = NULL;
    attempt->address_timer = NULL;
}

static void try_next_address(void *context);

static void on_connected(void *context)
{
    struct stream *stream = context;
    struct attempt *attempt = stream->attempt;
    struct watch *socket = attempt->socket;
    int error = 0;
    socklen_t size = sizeof error;

    getsockopt(watch_descriptor(socket), SOL_SOCKET, SO_ERROR, &error, &size);
    if (error == 0) {
        attempt->socket = NULL;
        stream_succeed(stream, socket);
        return;
    }
    text_copy(stream->failure, sizeof stream->failure, strerror(error));
    try_next_address(stream);
}

static int start_connecting(const struct addrinfo *address)
{
    int descriptor = socket(address->ai_family, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);

    if (descriptor < 0)
        return -errno;
    socket_tune(descriptor);
    if (connect(descriptor, address->ai_addr, address->ai_addrlen) == 0 || errno == EINPROGRESS)
        return descriptor;

    int error = errno;

    close(descriptor);
    return -error;
}

static void try_next_address(void *context)
{
    struct stream *stream = context;
    struct attempt *attempt = stream->attempt;

    abandon(stream);
    while (attempt->next_address != NULL) {
        int descriptor = start_connecting(attempt->next_address);

        attempt->next_address = attempt->next_address->ai_next;
        if (descriptor < 0) {
            text_copy(stream->failure, sizeof stream->failure, strerror(-descriptor));
            continue;
        }
        attempt->socket = watch_new(descriptor, UV_WRITABLE, on_connected, stream);
        if (attempt->next_address != NULL) {
            attempt->address_timer = timer_new(try_next_address, stream);
            timer_set(attempt->address_timer, clock_steady() + TIME_PER_ADDRESS);
        }
        return;
    }
    timer_set(stream->deadline, 0);
}

static void on_looked_up(void *context)
{
    struct stream *stream = context;
    struct attempt *attempt = stream->attempt;

    watch_free(attempt->lookup_watch);
    attempt->lookup_watch = NULL;
    if (attempt->lookup->error != 0) {
        if (stream->state == STREAM_OPENING)
            stream_fail(stream, "cannot resolve %s: %s", stream->spec.host,
                        gai_strerror(attempt->lookup->error));
        return;
    }
    if (stream->state == STREAM_CLOSED) {
        stream->state = STREAM_OPENING;
        timer_set(stream->deadline, clock_steady() + 2 * TIME_PER_ADDRESS);
    }
    text_copy(stream->failure, sizeof stream->failure, "connecting timed out");
    attempt->next_address = attempt->lookup->addresses;
    try_next_address(stream);
}

static void start_lookup(struct stream *stream, struct attempt *attempt)
{
    struct lookup *lookup = memory_zeroed(1, sizeof *lookup);
    int ends[2];

    release_lookup(attempt->lookup);
    attempt->lookup = lookup;
    atomic_init(&lookup->holders, 1);
    text_copy(lookup->host, sizeof lookup->host, stream->spec.host);
    snprintf(lookup->service, sizeof lookup->service, "%d", stream->spec.port);
    if (resolve(lookup, AI_NUMERICHOST) == 0) {
        on_looked_up(stream);
    } else if (pipe2(ends, O_CLOEXEC) != 0) {
        stream_fail(stream, "%s", strerror(errno));
    } else {
        lookup->done_pipe = ends[1];
        lookup->holders++;
        attempt->lookup_watch = watch_new(ends[0], UV_READABLE, on_looked_up, stream);
        thread_start_detached(run_lookup, lookup);
    }
}

static void open_tcp(struct stream *stream)
{
    if (stream->attempt == NULL)
        stream->attempt = memory_zeroed(1, sizeof(struct attempt));

    struct attempt *attempt = stream->attempt;

    if (attempt->lookup_watch == NULL)
        start_lookup(stream, attempt);
    if (attempt->lookup_watch != NULL)
        snprintf(stream->failure, sizeof stream->failure, "the name %s has not resolved yet",
                 stream->spec.host);
}

static void forget(struct stream *stream)
{
    struct attempt *attempt = stream->attempt;

    if (attempt == NULL)
        return;
    watch_free(attempt->lookup_watch);
    release_lookup(attempt->lookup);
    free(attempt);
}

const struct transport tcp_transport = {open_tcp, abandon, forget};
