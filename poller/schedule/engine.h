/* Runs every link of a fleet on the event loop. */
#ifndef SCHEDULE_ENGINE_H
#define SCHEDULE_ENGINE_H

#include "schedule/order.h"

struct engine_counts {
    uint64_t polls;
    uint64_t skipped_polls;
    uint64_t frames[OUTCOME_COUNT];
};

/* Set the first six members and zero the rest. */
struct engine {
    void (*on_poll)(void *context, const struct device *device, int64_t wall, struct bytes poll);
    void (*on_finished)(void *context); /* after engine_stop, or after the one round */
    void *context;
    bool once;
    bool quiet; /* logs nothing about links and devices */
    void (*on_order_done)(void *context, struct order *order); /* takes it over */

    struct engine_counts counts;
    struct fleet *fleet;
    struct runner **runners; /* by endpoint */
    size_t runner_count;
    struct timer *tidy_timer;
    bool stopping;
};

/* What polls alone do not show. `device` is NULL for the poller as a whole. */
struct notices {
    void (*add)(void *context, const struct device *device, const char *cause, const char *detail);
    void *context;
};

/* Links that did not change carry on undisturbed. NULL polls nothing. */
void engine_set_fleet(struct engine *engine, struct fleet *fleet);
/* The order comes back through on_order_done. */
void engine_take_order(struct engine *engine, struct order *order);
void engine_stop(struct engine *engine);
void engine_report(struct engine *engine, struct notices notices);
size_t engine_connected_links(const struct engine *engine);

#endif
