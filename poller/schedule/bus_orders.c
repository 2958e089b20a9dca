/* The writes on a bus. They go before any read, and ask for the polls that they need. */
#include "base/clock.h"
#include "schedule/bus.h"

#define LOOK_EVERY (500 * MILLISECOND)

static bool same_coil_value(const struct device *a, const struct device *b)
{
    const char *first = a->cells[FLEET_COIL_ON];
    const char *second = b->cells[FLEET_COIL_ON];

    return first != NULL && second != NULL ? strcmp(first, second) == 0 : first == second;
}

static struct visitor *visitor_of(struct bus *bus, const struct order *order)
{
    for (size_t i = 0; i < bus->visitor_count; i++) {
        const struct device *device = bus->visitors[i].device;

        if (device_same(device, order->device) && same_coil_value(device, order->device) &&
            device_allows_commands(device))
            return &bus->visitors[i];
    }
    return NULL;
}

static void hand_back_finished(struct bus *bus)
{
    struct engine *engine = bus->runner.engine;

    for (struct order **link = &bus->orders; *link != NULL;) {
        struct order *order = *link;

        if (order->phase != ORDER_DONE) {
            link = &order->next;
            continue;
        }
        *link = order->next;
        order->next = NULL;
        engine->on_order_done(engine->context, order);
    }
}

void bus_take_order(struct runner *runner, struct order *order)
{
    struct bus *bus = (struct bus *)runner;
    struct order **link = &bus->orders;

    while (*link != NULL)
        link = &(*link)->next;
    *link = order;
    timer_set(bus->timer, 0);
}

/* One device's writes keep their order, and each gets one look at its effect. */
static bool waits_its_turn(const struct bus *bus, const struct order *order)
{
    for (const struct order *earlier = bus->orders; earlier != order; earlier = earlier->next)
        if (earlier->phase != ORDER_DONE && earlier->device->unit == order->device->unit &&
            (earlier->phase != ORDER_CHECKING || earlier->looks == 0))
            return true;
    return false;
}

/*
 * A write gets one try, so it waits until this connection has carried a read. That also shows
 * whether it echoes. A reply that is still owed could pass for the write's own.
 */
static bool is_proven(const struct bus *bus, const struct visitor *visitor)
{
    for (size_t i = 0; i < bus->matcher.debts.count && bus->matcher.framing == FRAMING_RTU; i++) {
        const struct request *owed = &bus->matcher.debts.items[i].request;

        if (owed->unit == visitor->device->unit && function_writes(owed->function))
            return false;
    }
    return connection_is(&bus->connection, STREAM_OPEN) && bus->connection.served &&
           visitor->failed_visits == 0;
}

static bool may_send(struct bus *bus, struct order *order, int64_t now)
{
    struct visitor *visitor = visitor_of(bus, order);

    if (visitor == NULL) {
        order_abandon(order, "the device or its profile was changed meanwhile");
        return false;
    }
    if (waits_its_turn(bus, order)) {
        if (order->phase == ORDER_GUARDING)
            order->since = now;
        return false;
    }
    if (order->phase == ORDER_READY && is_proven(bus, visitor))
        return true;
    if (!visitor->visiting)
        visitor->extra_at = visitor->began < order->since ? now : visitor->began + LOOK_EVERY;
    return false;
}

struct order *bus_choose_order(struct bus *bus, int64_t now, int64_t *wake)
{
    struct order *chosen = NULL;

    for (struct order *order = bus->orders; order != NULL; order = order->next) {
        if (order->phase != ORDER_DONE)
            order_check_time(order, now, clock_wall());
        if (order->phase != ORDER_DONE && bus->drain_deadline == NEVER &&
            may_send(bus, order, now) && chosen == NULL)
            chosen = order;
        if (order->phase != ORDER_DONE)
            *wake = LESSER(*wake, order_deadline(order));
    }
    hand_back_finished(bus);
    return chosen;
}

void bus_show_poll_to_orders(struct bus *bus, const struct visitor *visitor)
{
    for (struct order *order = bus->orders; order != NULL; order = order->next)
        if (order->phase != ORDER_DONE && device_same(order->device, visitor->device) &&
            !waits_its_turn(bus, order))
            order_take_poll(order, buffer_bytes(&visitor->poll), visitor->began);
}

void bus_abandon_orders(struct bus *bus)
{
    for (struct order *order = bus->orders; order != NULL; order = order->next)
        if (order->phase != ORDER_DONE)
            order_abandon(order, "the poller stopped polling the link");
    hand_back_finished(bus);
}
