/* Timers and descriptors on libuv's default loop, which can be freed at any moment. */
#ifndef BASE_LOOP_H
#define BASE_LOOP_H

#include <uv.h>

#include "core/bytes.h"

struct timer;

struct timer *timer_new(void (*ring)(void *context), void *context);
/* At this time on the steady clock, or NEVER. It may ring up to a millisecond early. */
void timer_set(struct timer *timer, int64_t time);
void timer_free(struct timer *timer);

struct watch;

/* Takes over a descriptor and makes it non-blocking. `events` is UV_READABLE or UV_WRITABLE. */
struct watch *watch_new(int descriptor, int events, void (*ready)(void *context), void *context);
void watch_change(struct watch *watch, int events, void (*ready)(void *context), void *context);
int watch_descriptor(const struct watch *watch);
/* Closes the descriptor. NULL is allowed. */
void watch_free(struct watch *watch);

/*
 * Reads what there is. `received` is empty if nothing is ready, and lasts until the next call.
 * Returns NULL, or why the stream has ended.
 */
const char *watch_read(struct watch *watch, struct bytes *received);

/* Calls `handle` on SIGTERM and SIGINT. A second signal ends the process at once. */
void loop_on_termination(void (*handle)(void *context), void *context);

/* A large fleet needs more than the usual 1,024 descriptors. */
void loop_raise_descriptor_limit(void);

#endif
