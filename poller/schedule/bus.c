/* Whose turn it is on a bus, and changes to its roster. */
#include "schedule/bus.h"

#include <stdlib.h>

#include "base/clock.h"

#define DRAIN_PATIENCE (3 * SECOND)
#define STARVED_AFTER (30 * SECOND)
#define LATENESS_REPORTED 0.2

static bool is_suspect(const struct visitor *visitor)
{
    return visitor->visiting ? visitor->answers == 0 && visitor->poll.size > 0
                             : visitor->failed_visits > 0;
}

/* On a tie the one that has waited longer goes, so that an overloaded bus is fair. */
static void keep_earlier(struct visitor **best, struct visitor *visitor)
{
    if (*best == NULL || visitor_ready_at(visitor) < visitor_ready_at(*best) ||
        (visitor_ready_at(visitor) == visitor_ready_at(*best) && visitor->began < (*best)->began))
        *best = visitor;
}

struct visitor *bus_choose(struct bus *bus, int64_t now, int64_t *wake)
{
    struct visitor *live = NULL;
    struct visitor *suspect = NULL;

    for (size_t i = 0; i < bus->visitor_count; i++) {
        struct visitor *visitor = &bus->visitors[i];

        if (visitor->visiting || bus->drain_deadline == NEVER)
            keep_earlier(is_suspect(visitor) ? &suspect : &live, visitor);
    }

    int64_t live_at = live ? visitor_ready_at(live) : NEVER;
    int64_t suspect_at = suspect ? visitor_ready_at(suspect) : NEVER;

    if (live != NULL && live_at <= now) {
        bool starved = suspect != NULL && !live->visiting && bus->just_served &&
                       now - GREATER(suspect_at, suspect->due) > STARVED_AFTER;

        return starved && suspect_at <= now ? suspect : live;
    }
    /* A silent unit holds the bus for its timeout: that must fit, or else start at the best time.
     */
    if (suspect != NULL && suspect_at <= now &&
        (live_at - now >= suspect->device->timeout || bus->just_served || bus->connection.down))
        return suspect;
    *wake = LESSER(*wake, suspect_at > now ? LESSER(live_at, suspect_at) : live_at);
    bus->just_served = false;
    return NULL;
}

static int64_t clear_to_send_at(struct bus *bus, const struct device *device, int64_t now)
{
    int64_t silent_at = bus->last_heard + bus->silence;
    int64_t time =
        GREATER(bus->connection.opened_at + device->connect_delay, bus->last_ended + device->gap);

    if (time > now)
        return time;
    /* Endless noise must not stop the polling for good. */
    bus->wanted_at = LESSER(bus->wanted_at, now);
    return LESSER(silent_at, bus->wanted_at + device->timeout);
}

static bool is_clear_to_send(struct bus *bus, const struct device *device, int64_t now,
                             int64_t *wake)
{
    int64_t clear_at = clear_to_send_at(bus, device, now);

    if (now < clear_at)
        *wake = LESSER(*wake, clear_at);
    else
        bus->wanted_at = NEVER;
    return now >= clear_at;
}

static void take_roster(struct bus *bus, int64_t now)
{
    struct roster roster = bus->next_roster;
    struct visitor *visitors = memory_zeroed(roster.count, sizeof *visitors);

    for (size_t i = 0; i < roster.count; i++) {
        const struct device *device = roster.devices[i];
        size_t old = 0;

        while (old < bus->visitor_count && (bus->visitors[old].device == NULL ||
                                            !device_same(bus->visitors[old].device, device)))
            old++;
        if (old == bus->visitor_count) {
            visitor_init(&visitors[i], device, now + bus->phase % device->interval);
            continue;
        }
        visitors[i] = bus->visitors[old];
        visitors[i].device = device;
        bus->visitors[old] = (struct visitor){0};
    }
    for (size_t i = 0; i < bus->visitor_count; i++)
        visitor_free(&bus->visitors[i]);
    free(bus->visitors);
    fleet_release(bus->fleet);
    bus->visitors = visitors;
    bus->visitor_count = roster.count;
    bus->fleet = roster.fleet;
    bus->next_roster = (struct roster){0};
    bus->drain_deadline = NEVER;
}

/* Whether no visit is under way. Past the deadline, it sees to that. */
static bool drain(struct bus *bus, int64_t now)
{
    bool overdue = now >= bus->drain_deadline;

    if (bus_is_waiting(bus) && overdue)
        bus_time_out(bus, now, "the poller stopped waiting");
    if (bus->writing != NULL)
        return false;
    for (size_t i = 0; i < bus->visitor_count; i++) {
        struct visitor *visitor = &bus->visitors[i];

        if (visitor->visiting && !overdue)
            return false;
        if (visitor->visiting) {
            visitor_end(visitor, now);
            bus_close_visit(bus, visitor);
        }
    }
    return true;
}

static bool round_is_over(const struct bus *bus)
{
    for (size_t i = 0; i < bus->visitor_count; i++)
        if (visitor_ready_at(&bus->visitors[i]) != NEVER)
            return false;
    return bus->orders == NULL;
}

/* A write that the socket still holds must not outlive its expiry, however long the timeout. */
static int64_t give_up_at(const struct bus *bus, int64_t now)
{
    const struct order *order = bus->writing;

    if (order != NULL && (now < order->expires || stream_has_unsent(bus->connection.stream)))
        return LESSER(bus->deadline, order->expires);
    return bus->deadline;
}

/* Takes one step. Returns false when there is nothing to do before `wake`. */
static bool step(struct bus *bus, int64_t now, int64_t *wake)
{
    struct connection *connection = &bus->connection;

    if (bus_is_waiting(bus)) {
        int64_t deadline = give_up_at(bus, now);

        if (now < deadline) {
            *wake = LESSER(*wake, deadline);
            return false;
        }
        bus_time_out(bus, now, NULL);
        return true;
    }

    bus_replace_dead_socket(bus, now, wake);

    struct order *order = bus_choose_order(bus, now, wake);

    if (order != NULL) {
        if (!is_clear_to_send(bus, order->device, now, wake))
            return false;
        bus_write(bus, order, now);
        return true;
    }

    struct visitor *visitor = bus_choose(bus, now, wake);
    /* A modem can only call a port that listens, so that is opened before any poll is due. */
    bool wanted = visitor != NULL || connection->stream->spec.kind == LINK_DIAL_IN;

    if (connection_is(connection, STREAM_CLOSED)) {
        if (connection->down ? now >= connection->retry_at : wanted)
            connection_open(connection);
        else if (connection->down)
            *wake = LESSER(*wake, connection->retry_at);
    }
    if (visitor == NULL || (!connection->down && !connection_is(connection, STREAM_OPEN)))
        return false;
    if (connection->down) {
        bus_record_link_down(bus, visitor, now);
        return true;
    }

    if (!is_clear_to_send(bus, visitor->device, now, wake))
        return false;
    bus_ask(bus, visitor, now);
    return true;
}

void bus_advance(struct bus *bus)
{
    int64_t now = clock_steady();
    int64_t wake;

    do {
        bool drained = bus->drain_deadline != NEVER && drain(bus, now);

        if (drained && !bus->runner.stopping)
            take_roster(bus, now);
        if ((drained && bus->runner.stopping) || (bus->runner.engine->once && round_is_over(bus))) {
            bus_abandon_orders(bus);
            connection_close(&bus->connection, NULL);
            timer_set(bus->timer, NEVER);
            runner_finish(&bus->runner);
            return;
        }
        wake = bus->drain_deadline;
    } while (step(bus, now, &wake));
    /* The last step may have ended the last order of a single round. */
    timer_set(bus->timer, bus->runner.engine->once && round_is_over(bus) ? now : wake);
}

static void on_timer(void *bus)
{
    bus_advance(bus);
}

static void start_draining(struct runner *runner)
{
    struct bus *bus = (struct bus *)runner;

    bus->drain_deadline = LESSER(bus->drain_deadline, clock_steady() + DRAIN_PATIENCE);
    bus_advance(bus);
}

static void assign(struct runner *runner, struct roster roster)
{
    struct bus *bus = (struct bus *)runner;

    fleet_hold(roster.fleet);
    fleet_release(bus->next_roster.fleet);
    bus->next_roster = roster;
    start_draining(runner);
}

static void report_refusal(const struct visitor *visitor, struct notices notices)
{
    const struct planned_read *refused = visitor_refused_read(visitor);
    struct buffer detail = {0};

    if (refused == NULL)
        return;
    buffer_printf(&detail, "it %s the read of %s %d to %d: the profile may be wrong",
                  refused->refusals > 0 ? "refuses" : "ignores",
                  table_names[refused->read.table - 1], refused->read.address,
                  refused->read.address + refused->read.count - 1);
    notices.add(notices.context, visitor->device, "illegal address", buffer_text(&detail));
    buffer_free(&detail);
}

static void report(struct runner *runner, struct notices notices)
{
    struct bus *bus = (struct bus *)runner;
    bool flapping = connection_is_flapping(&bus->connection);

    for (size_t i = 0; i < bus->visitor_count; i++) {
        const struct visitor *visitor = &bus->visitors[i];

        report_refusal(visitor, notices);
        if (visitor->lateness > LATENESS_REPORTED)
            notices.add(notices.context, visitor->device, "bus too slow",
                        "polls are skipped: lengthen the interval, or raise the baud rate");
        if (flapping)
            notices.add(notices.context, visitor->device, "flapping",
                        "its modem keeps calling again: poor signal, or two modems with one name");
    }
}

static void free_bus(struct runner *runner)
{
    struct bus *bus = (struct bus *)runner;

    for (size_t i = 0; i < bus->visitor_count; i++)
        visitor_free(&bus->visitors[i]);
    free(bus->visitors);
    fleet_release(bus->fleet);
    fleet_release(bus->next_roster.fleet);
    connection_free(&bus->connection);
    matcher_free(&bus->matcher);
    timer_free(bus->timer);
    free(bus);
}

struct runner *bus_create(const struct link_spec *spec, int64_t phase)
{
    static const struct runner_type type = {assign, start_draining, report, free_bus,
                                            bus_take_order};
    struct bus *bus = memory_zeroed(1, sizeof *bus);

    *bus = (struct bus){
        .runner = {.type = &type},
        .connection = {stream_create(spec, &bus_stream_events, bus), &bus->runner},
        .matcher = {link_spec_framing(spec), bus_take_late, bus},
        .timer = timer_new(on_timer, bus),
        .phase = phase,
        .silence = link_spec_silence(spec),
        .drain_deadline = NEVER,
        .wanted_at = NEVER,
    };
    return &bus->runner;
}
