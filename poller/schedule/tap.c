/* A link that only listens to another master's traffic. */
#include <stdlib.h>

#include "base/clock.h"
#include "protocol/grouper.h"
#include "protocol/listener.h"
#include "schedule/connection.h"

#define TICK (100 * MILLISECOND)
#define LONGEST_POLL (600 * MILLISECOND) /* so that kill -9 loses under a second */
#define LATE_TIMEOUTS 3
#define ONCE_PATIENCE (15 * SECOND)
#define SILENCE_AT_LEAST (10 * SECOND)
#define ROW_PAUSE_MAX (30 * SECOND)

struct watched {
    const struct device *device;
    struct group group;
    int64_t last_frame;
    int64_t last_poll; /* steady */
    int64_t last_wall;
    bool has_poll;
};

struct tap {
    struct runner runner;
    struct connection connection;
    struct listener listener;
    struct timer *timer;
    struct fleet *fleet;
    struct watched *watched;
    size_t watched_count;
    int64_t started;
    int64_t patience; /* silence for this long is a fault */
    int64_t last_frame;
    int64_t next_fault_row;
    unsigned fault_rows;
};

static int64_t wall_of(int64_t steady)
{
    return clock_wall() - (clock_steady() - steady);
}

static void flush(struct tap *tap, struct watched *watched)
{
    if (watched->group.count == 0)
        return;

    int64_t wall = wall_of(watched->group.time);

    /* Polls that arrive in one read have one time, and would otherwise lose their order. */
    if (watched->group.time >= watched->last_poll && wall <= watched->last_wall &&
        watched->last_wall - wall < SECOND)
        wall = watched->last_wall + 1;
    watched->last_poll = watched->group.time;
    watched->last_wall = wall;
    runner_emit(&tap->runner, watched->device, wall, buffer_bytes(&watched->group.poll));
    group_clear(&watched->group);
    watched->has_poll = true;
}

/* A row for every device, ever less often, so that a lasting fault does not fill the table. */
static void record_fault(struct tap *tap, struct frame frame, int64_t now)
{
    if (now < tap->next_fault_row)
        return;
    tap->next_fault_row = now + back_off(SECOND, ++tap->fault_rows, ROW_PAUSE_MAX);
    frame.offset = 0;
    for (size_t i = 0; i < tap->watched_count; i++)
        runner_emit_frame(&tap->runner, tap->watched[i].device, wall_of(now), &frame);
}

static void on_frame(void *context, int unit, const struct frame *frame)
{
    struct tap *tap = context;

    if (unit < 0) {
        record_fault(tap, *frame, clock_steady());
        return;
    }
    connection_note_served(&tap->connection);
    tap->last_frame = frame->offset;
    tap->fault_rows = 0;
    for (size_t i = 0; i < tap->watched_count; i++) {
        struct watched *watched = &tap->watched[i];

        if (watched->device->unit != unit)
            continue;
        if (group_ends_before(&watched->group, frame, LONGEST_POLL))
            flush(tap, watched);
        group_add(&watched->group, frame);
        watched->last_frame = frame->offset;
        tap->runner.engine->counts.frames[frame->outcome]++;
    }
}

static struct reply_rules rules_of(void *context, uint8_t unit)
{
    const struct tap *tap = context;

    for (size_t i = 0; i < tap->watched_count; i++)
        if (tap->watched[i].device->unit == unit)
            return device_reply_rules(tap->watched[i].device);
    /* Other units' frames must be recognised too, or they would count as noise. */
    return (struct reply_rules){true, REPLY_UNIT_SAME};
}

static void flush_all(struct tap *tap)
{
    for (size_t i = 0; i < tap->watched_count; i++)
        flush(tap, &tap->watched[i]);
}

static void stop(struct runner *runner)
{
    struct tap *tap = (struct tap *)runner;

    listener_expire(&tap->listener, NEVER);
    flush_all(tap);
    connection_close(&tap->connection, NULL);
    timer_set(tap->timer, NEVER);
    runner_finish(runner);
}

static void keep_connected(struct tap *tap, int64_t now)
{
    struct connection *connection = &tap->connection;
    int64_t last_sign = GREATER(tap->listener.last_heard, connection->opened_at);

    if (connection_is(connection, STREAM_OPEN) && now - last_sign > tap->patience)
        connection_close(connection, NULL);
    if (connection_is(connection, STREAM_CLOSED) && now >= connection->retry_at)
        connection_open(connection);
    if (connection->down)
        record_fault(tap, connection_down_frame(connection), now);
}

static void on_tick(void *context)
{
    struct tap *tap = context;
    int64_t now = clock_steady();
    bool all_heard = true;

    keep_connected(tap, now);
    listener_expire(&tap->listener, now);
    for (size_t i = 0; i < tap->watched_count; i++) {
        if (now - tap->watched[i].group.time > LONGEST_POLL)
            flush(tap, &tap->watched[i]);
        all_heard &= tap->watched[i].has_poll;
    }
    if (tap->runner.engine->once &&
        (all_heard || tap->connection.down || now - tap->started > ONCE_PATIENCE))
        stop(&tap->runner);
    else
        timer_set(tap->timer, now + TICK);
}

static void on_opened(void *context)
{
    connection_note_opened(&((struct tap *)context)->connection);
}

static void on_received(void *context, struct bytes bytes)
{
    listener_feed(&((struct tap *)context)->listener, bytes, clock_steady());
}

static void on_closed(void *context, const char *reason)
{
    struct tap *tap = context;

    /* What passes before the next connection is lost, so nothing may be paired across it. */
    listener_expire(&tap->listener, NEVER);
    connection_close(&tap->connection, reason);
}

static void release_roster(struct tap *tap)
{
    for (size_t i = 0; i < tap->watched_count; i++)
        buffer_free(&tap->watched[i].group.poll);
    free(tap->watched);
    fleet_release(tap->fleet);
}

static void assign(struct runner *runner, struct roster roster)
{
    struct tap *tap = (struct tap *)runner;

    flush_all(tap);
    release_roster(tap);
    tap->fleet = fleet_hold(roster.fleet);
    tap->watched = memory_zeroed(roster.count, sizeof *tap->watched);
    tap->watched_count = roster.count;
    tap->listener.timeout = 0;
    tap->patience = SILENCE_AT_LEAST;
    for (size_t i = 0; i < roster.count; i++) {
        tap->watched[i].device = roster.devices[i];
        tap->watched[i].last_frame = clock_steady();
        tap->listener.timeout = GREATER(tap->listener.timeout, roster.devices[i]->timeout);
        tap->patience = GREATER(tap->patience, 3 * roster.devices[i]->interval);
    }
    tap->listener.late_window = LATE_TIMEOUTS * tap->listener.timeout;
    timer_set(tap->timer, 0);
}

static void report(struct runner *runner, struct notices notices)
{
    const struct tap *tap = (const struct tap *)runner;
    int64_t since = clock_steady() - tap->patience;
    bool only_noise = tap->listener.last_heard > since && tap->last_frame < since;

    for (size_t i = 0; i < tap->watched_count && !tap->connection.down; i++)
        if (tap->watched[i].last_frame < since)
            notices.add(notices.context, tap->watched[i].device,
                        only_noise ? "CRC errors" : "unit silent",
                        only_noise ? "bytes come in, and none makes a frame: check the baud rate"
                                   : "no master is heard asking this unit");
}

static void free_tap(struct runner *runner)
{
    struct tap *tap = (struct tap *)runner;

    release_roster(tap);
    connection_free(&tap->connection);
    listener_free(&tap->listener);
    timer_free(tap->timer);
    free(tap);
}

struct runner *tap_create(const struct link_spec *spec)
{
    static const struct runner_type type = {assign, stop, report, free_tap};
    static const struct stream_events events = {on_opened, on_received, on_closed};
    struct tap *tap = memory_zeroed(1, sizeof *tap);

    *tap = (struct tap){
        .runner = {.type = &type},
        .connection = {stream_create(spec, &events, tap), &tap->runner},
        .listener = {on_frame, rules_of, tap},
        .timer = timer_new(on_tick, tap),
        .started = clock_steady(),
    };
    return &tap->runner;
}
