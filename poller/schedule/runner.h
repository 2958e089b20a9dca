/* What the engine keeps for each link: a bus that polls, or a tap that only listens. */
#ifndef SCHEDULE_RUNNER_H
#define SCHEDULE_RUNNER_H

#include "schedule/engine.h"

/* The devices of one link. The array lasts as long as the fleet is held. */
struct roster {
    struct fleet *fleet;
    const struct device *const *devices;
    size_t count;
};

struct runner {
    const struct runner_type *type;
    struct engine *engine;
    char *link;
    char *endpoint;
    bool stopping;
    bool finished;
    bool in_fleet;
    bool connected;
    const struct fleet *assigned;
};

struct runner_type {
    /* The same link with other devices. It holds the fleet for as long as it needs it. */
    void (*assign)(struct runner *runner, struct roster roster);
    /* Ends what is under way, and leads to runner_finish. */
    void (*stop)(struct runner *runner);
    void (*report)(struct runner *runner, struct notices notices);
    void (*free)(struct runner *runner);
    /* NULL for a runner that never sends. */
    void (*take_order)(struct runner *runner, struct order *order);
};

/* `phase` delays the first poll, so that links do not all start at once. */
struct runner *bus_create(const struct link_spec *spec, int64_t phase);
struct runner *tap_create(const struct link_spec *spec);

void runner_finish(struct runner *runner);
void runner_emit(struct runner *runner, const struct device *device, int64_t wall,
                 struct bytes poll);
/* A poll of this one frame. */
void runner_emit_frame(struct runner *runner, const struct device *device, int64_t wall,
                       const struct frame *frame);

#endif
