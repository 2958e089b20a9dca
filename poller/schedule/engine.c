#include "schedule/engine.h"

#include <stdlib.h>

#include "base/clock.h"
#include "base/loop.h"
#include "links/dial_in.h"
#include "schedule/runner.h"

#define PHASES 50 /* links in one phase share their wake-ups, which saves CPU */

static int compare_runners(const void *a, const void *b)
{
    return strcmp((*(struct runner *const *)a)->endpoint, (*(struct runner *const *)b)->endpoint);
}

static struct runner *start_runner(struct engine *engine, const struct device *device, size_t place)
{
    struct link_spec spec = device_link(device);
    int64_t phase = engine->once ? 0 : (int64_t)(place % PHASES) * (SECOND / PHASES);
    struct runner *runner = link_spec_listens(&spec) ? tap_create(&spec) : bus_create(&spec, phase);

    runner->engine = engine;
    runner->link = memory_copy_text(device->cells[FLEET_LINK]);
    runner->endpoint = memory_copy_text(device->endpoint);
    return *APPEND(engine->runners, engine->runner_count) = runner;
}

static void serve_roster(struct engine *engine, struct roster roster, size_t sorted_count)
{
    const struct device *first = roster.devices[0];
    const struct runner *key = &(struct runner){.endpoint = first->endpoint};
    struct runner **found = sorted_count == 0 ? NULL
                                              : bsearch(&key, engine->runners, sorted_count,
                                                        sizeof(struct runner *), compare_runners);
    struct runner *runner = found ? *found : start_runner(engine, first, engine->runner_count);

    /* With other settings the old runner must end first: a gateway may allow one connection. */
    if (runner->stopping || strcmp(runner->link, first->cells[FLEET_LINK]) != 0)
        return;
    runner->in_fleet = true;
    if (runner->assigned != roster.fleet) {
        runner->assigned = roster.fleet;
        runner->type->assign(runner, roster);
    }
}

static void reconcile(struct engine *engine)
{
    size_t sorted_count = engine->runner_count;
    size_t count = 0;
    const struct device *const *devices =
        engine->fleet ? fleet_by_link(engine->fleet, &count) : NULL;

    for (size_t i = 0; i < engine->runner_count; i++)
        engine->runners[i]->in_fleet = false;
    for (size_t at = 0, size; at < count; at += size) {
        size = fleet_bus_size(devices + at, count - at);
        serve_roster(engine, (struct roster){engine->fleet, devices + at, size}, sorted_count);
    }
    if (engine->runner_count > 0)
        qsort(engine->runners, engine->runner_count, sizeof(struct runner *), compare_runners);
    for (size_t i = 0; i < engine->runner_count; i++) {
        struct runner *runner = engine->runners[i];

        if (!runner->in_fleet && !runner->stopping) {
            runner->stopping = true;
            runner->type->stop(runner);
        }
    }
}

static void tidy(void *context)
{
    struct engine *engine = context;
    size_t kept = 0;

    for (size_t i = 0; i < engine->runner_count; i++) {
        struct runner *runner = engine->runners[i];

        if (!runner->finished) {
            engine->runners[kept++] = runner;
            continue;
        }
        free(runner->link);
        free(runner->endpoint);
        runner->type->free(runner);
    }
    engine->runner_count = kept;
    if (!engine->once && !engine->stopping)
        reconcile(engine);
    else if (kept == 0)
        engine->on_finished(engine->context);
}

void engine_set_fleet(struct engine *engine, struct fleet *fleet)
{
    struct fleet *old = engine->fleet;

    if (engine->tidy_timer == NULL)
        engine->tidy_timer = timer_new(tidy, engine);
    engine->fleet = fleet && !engine->stopping ? fleet_hold(fleet) : NULL;
    reconcile(engine);
    fleet_release(old);
    timer_set(engine->tidy_timer, 0);
}

void engine_take_order(struct engine *engine, struct order *order)
{
    bool accepted = order_accept(order, engine->fleet, clock_steady());

    for (size_t i = 0; accepted && i < engine->runner_count; i++) {
        struct runner *runner = engine->runners[i];

        if (!runner->stopping && runner->type->take_order != NULL &&
            strcmp(runner->link, order->device->cells[FLEET_LINK]) == 0) {
            runner->type->take_order(runner, order);
            return;
        }
    }
    if (accepted)
        order_abandon(order, "its link only listens, or is being changed");
    engine->on_order_done(engine->context, order);
}

void engine_stop(struct engine *engine)
{
    engine->stopping = true;
    engine_set_fleet(engine, NULL);
}

void runner_finish(struct runner *runner)
{
    runner->stopping = runner->finished = true;
    runner->connected = false;
    timer_set(runner->engine->tidy_timer, 0);
}

void runner_emit(struct runner *runner, const struct device *device, int64_t wall,
                 struct bytes poll)
{
    struct engine *engine = runner->engine;

    engine->counts.polls++;
    engine->on_poll(engine->context, device, wall, poll);
}

void runner_emit_frame(struct runner *runner, const struct device *device, int64_t wall,
                       const struct frame *frame)
{
    struct buffer poll = {0};

    runner->engine->counts.frames[frame->outcome]++;
    poll_add(&poll, frame);
    runner_emit(runner, device, wall, buffer_bytes(&poll));
    buffer_free(&poll);
}

static void report_stranger(void *context, const char *sentence)
{
    const struct notices *notices = context;

    notices->add(notices->context, NULL, "unknown caller", sentence);
}

void engine_report(struct engine *engine, struct notices notices)
{
    for (size_t i = 0; i < engine->runner_count; i++)
        if (!engine->runners[i]->stopping)
            engine->runners[i]->type->report(engine->runners[i], notices);
    dial_in_report_strangers(report_stranger, &notices);
}

size_t engine_connected_links(const struct engine *engine)
{
    size_t count = 0;

    for (size_t i = 0; i < engine->runner_count; i++)
        count += engine->runners[i]->connected;
    return count;
}
