#include "base/loop.h"

#include <errno.h>
#include <stdlib.h>
#include <sys/resource.h>
#include <unistd.h>

#include "base/clock.h"
#include "base/log.h"
#include "core/memory.h"

struct timer {
    uv_timer_t handle;
    void (*ring)(void *context);
    void *context;
};

struct watch {
    uv_poll_t handle;
    int descriptor;
    void (*ready)(void *context);
    void *context;
};

static void free_handle(uv_handle_t *handle)
{
    free(handle);
}

struct timer *timer_new(void (*ring)(void *context), void *context)
{
    struct timer *timer = memory_zeroed(1, sizeof *timer);

    uv_timer_init(uv_default_loop(), &timer->handle);
    timer->ring = ring;
    timer->context = context;
    return timer;
}

static void on_timer(uv_timer_t *handle)
{
    struct timer *timer = (struct timer *)handle;

    timer->ring(timer->context);
}

void timer_set(struct timer *timer, int64_t time)
{
    if (time == NEVER) {
        uv_timer_stop(&timer->handle);
        return;
    }

    /* libuv counts whole milliseconds of the same clock. At least one, so that I/O gets a turn. */
    int64_t wait = (time + MILLISECOND - 1) / MILLISECOND - (int64_t)uv_now(uv_default_loop());

    uv_timer_start(&timer->handle, on_timer, (uint64_t)GREATER(wait, 1), 0);
}

void timer_free(struct timer *timer)
{
    if (timer != NULL)
        uv_close((uv_handle_t *)&timer->handle, free_handle);
}

/* An error is left for the next read or write, which can say what it is. */
static void on_ready(uv_poll_t *handle, int status, int events)
{
    struct watch *watch = (struct watch *)handle;

    (void)events;
    if (status < 0)
        uv_poll_start(handle, UV_READABLE, on_ready);
    watch->ready(watch->context);
}

struct watch *watch_new(int descriptor, int events, void (*ready)(void *context), void *context)
{
    struct watch *watch = memory_zeroed(1, sizeof *watch);

    /* Only a plain file or the like fails here, and serial_open lets none through. */
    if (uv_poll_init(uv_default_loop(), &watch->handle, descriptor) != 0)
        memory_exhausted();
    watch->descriptor = descriptor;
    watch_change(watch, events, ready, context);
    return watch;
}

void watch_change(struct watch *watch, int events, void (*ready)(void *context), void *context)
{
    watch->ready = ready;
    watch->context = context;
    uv_poll_start(&watch->handle, events, on_ready);
}

int watch_descriptor(const struct watch *watch)
{
    return watch->descriptor;
}

void watch_free(struct watch *watch)
{
    if (watch == NULL)
        return;
    uv_close((uv_handle_t *)&watch->handle, free_handle);
    close(watch->descriptor);
}

const char *watch_read(struct watch *watch, struct bytes *received)
{
    static uint8_t storage[2048];
    ssize_t size = read(watch->descriptor, storage, sizeof storage);

    *received = (struct bytes){storage, size > 0 ? (size_t)size : 0};
    if (size == 0)
        return "the other end closed it";
    return size > 0 || errno == EAGAIN || errno == EINTR ? NULL : strerror(errno);
}

static struct {
    uv_signal_t signals[2];
    void (*handle)(void *context);
    void *context;
} termination;

static void exit_at_once(int number)
{
    (void)number;
    _exit(EXIT_FAILED);
}

static void on_signal(uv_signal_t *handle, int number)
{
    (void)handle;
    (void)number;
    /* A plain handler, because the loop may no longer be running when the second one comes. */
    signal(SIGTERM, exit_at_once);
    signal(SIGINT, exit_at_once);
    termination.handle(termination.context);
}

void loop_on_termination(void (*handle)(void *context), void *context)
{
    static const int numbers[] = {SIGTERM, SIGINT};

    termination.handle = handle;
    termination.context = context;
    for (size_t i = 0; i < COUNT_OF(numbers); i++) {
        uv_signal_init(uv_default_loop(), &termination.signals[i]);
        uv_signal_start(&termination.signals[i], on_signal, numbers[i]);
    }
    signal(SIGPIPE, SIG_IGN);
}

void loop_raise_descriptor_limit(void)
{
    struct rlimit limit;

    if (getrlimit(RLIMIT_NOFILE, &limit) == 0) {
        limit.rlim_cur = limit.rlim_max;
        setrlimit(RLIMIT_NOFILE, &limit);
    }
}
