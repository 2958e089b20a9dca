/* The simulator's end of one connection or pty. */
#ifndef SIMULATOR_SESSION_H
#define SIMULATOR_SESSION_H

#include "base/loop.h"
#include "simulator/server.h"

struct served_link {
    struct link_spec spec;
    struct world *world;
    const struct device *const *devices;
    size_t device_count;
    const struct server_options *options;
    int64_t started;
    struct watch *listener;
    struct timer *redial;
    void (*on_hang_up)(struct served_link *link); /* may be NULL */
};

/* Takes over the descriptor, and frees itself when that closes. */
void session_start(struct served_link *link, int descriptor);

#endif
