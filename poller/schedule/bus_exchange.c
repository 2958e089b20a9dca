/* One request on a bus, from sending it to recording its frame. */
#include "base/clock.h"
#include "base/log.h"
#include "schedule/bus.h"

#define TIMEOUTS_BEFORE_RECONNECTING 3
#define YOUNGEST_DEAD_SOCKET (5 * SECOND) /* a gateway may ignore a new connection for a while */
#define LATE_TIMEOUTS 10
#define LATE_AT_LEAST (5 * SECOND)

static void log_change(const struct bus *bus, const struct visitor *visitor, unsigned failed_before)
{
    const struct device *device = visitor->device;

    if (bus->runner.engine->quiet || visitor->link_was_down)
        return;
    if (visitor->failed_visits == 2)
        log_warning("device %s: no good reply from unit %d on %s; it is asked less often until it "
                    "answers",
                    device->name, device->unit, bus->runner.link);
    else if (visitor->failed_visits == 0 && failed_before >= 2)
        log_info("device %s: answers again", device->name);
}

void bus_close_visit(struct bus *bus, struct visitor *visitor)
{
    if (visitor->poll.size > 0)
        runner_emit(&bus->runner, visitor->device, visitor->began_wall,
                    buffer_bytes(&visitor->poll));
    bus_show_poll_to_orders(bus, visitor);
    bus->runner.engine->counts.skipped_polls += visitor->skipped;
    visitor->skipped = 0;
    if (bus->runner.engine->once)
        visitor->due = NEVER;
}

static void record(struct bus *bus, struct visitor *visitor, struct frame *frame, int64_t now)
{
    unsigned failed_before = visitor->failed_visits;

    visitor_record(visitor, frame, now);
    bus->runner.engine->counts.frames[frame->outcome]++;
    bus->just_served = visitor->answers > 0;
    if (visitor->visiting)
        return;
    log_change(bus, visitor, failed_before);
    bus_close_visit(bus, visitor);
}

/* A modem that puts its name before every packet can split a reply, and TCP framing has no CRC. */
static bool holds_modem_name(const struct bus *bus, const struct frame *frame)
{
    struct bytes name = link_spec_modem_id(&bus->connection.stream->spec);
    struct bytes reply = frame->response;

    if (frame->framing != FRAMING_TCP || frame->outcome != OUTCOME_OK || name.size < 4)
        return false;
    /* The reply's length may end inside the name, whose rest then lies among the stray bytes. */
    for (size_t inside = 1; inside < name.size && inside < reply.size; inside++)
        if (bytes_start_with(name, bytes_from(reply, reply.size - inside)) &&
            frame->stray.size >= name.size &&
            bytes_start_with(bytes_from(frame->stray, frame->stray.size - name.size),
                             bytes_from(name, inside)))
            return true;
    return memmem(reply.data, reply.size, name.data, name.size) != NULL;
}

static void end_exchange(struct bus *bus, struct frame *frame, int64_t now)
{
    struct visitor *visitor = bus->asking;
    int64_t sent_at = bus->matcher.asked.sent_at;

    if (holds_modem_name(bus, frame))
        frame->outcome = OUTCOME_AMBIGUOUS;
    if (frame->outcome == OUTCOME_OK || frame->outcome == OUTCOME_EXCEPTION)
        connection_note_served(&bus->connection);
    if (frame->response.size > 0)
        frame->latency = GREATER(bus->last_heard - sent_at, 0);
    bus->asking = NULL;
    bus->resent = false;
    bus->last_ended = now;
    if (bus->writing == NULL) {
        frame->offset = sent_at - visitor->began;
        record(bus, visitor, frame, now);
        return;
    }
    order_take_reply(bus->writing, frame, now);
    bus->writing = NULL;
}

/* The stream has gone, or was replaced, with a request in flight. */
static bool interrupt_exchange(struct bus *bus, const char *reason, int64_t now)
{
    struct frame frame;

    matcher_give_up(&bus->matcher, &frame);

    bool unanswered = frame.outcome == OUTCOME_TIMEOUT;

    /* A gateway may close an idle socket just as the request leaves. That is no fault. */
    if (unanswered && bus->connection.served && !bus->resent && bus->writing == NULL) {
        bus->resent = true;
        bus->asking = NULL;
        return false;
    }
    if (unanswered) {
        frame.outcome = OUTCOME_LINK_DOWN;
        frame.note = bytes_of_text(reason);
    }
    end_exchange(bus, &frame, now);
    return unanswered;
}

static void on_closed(void *context, const char *reason)
{
    struct bus *bus = context;
    struct connection *connection = &bus->connection;
    int64_t now = clock_steady();
    int64_t wake = NEVER;
    bool failed = !bus->runner.connected;

    if (bus_is_waiting(bus))
        failed = interrupt_exchange(bus, reason, now);
    else if (!connection->served)
        failed |= bus_choose(bus, now, &wake) != NULL;
    connection_close(connection, failed ? reason : NULL);
    bus_advance(bus);
}

static void on_opened(void *context)
{
    struct bus *bus = context;
    int64_t now = clock_steady();
    /* A peer that accepts and hangs up again has restored nothing. */
    bool restored = bus->connection.down && !bus->connection.hung_up;

    if (bus->runner.finished)
        return;
    if (bus_is_waiting(bus))
        interrupt_exchange(bus, "the modem called again", now);
    connection_note_opened(&bus->connection);
    bus->matcher.echo = ECHO_UNKNOWN;
    bus->timeouts = 0;
    /* The line may be in the middle of someone's frame. */
    bus->last_heard = now;
    for (size_t i = 0; i < bus->visitor_count && restored; i++)
        if (bus->visitors[i].link_was_down)
            visitor_end_back_off(&bus->visitors[i], now);
    bus_advance(bus);
}

static void on_received(void *context, struct bytes bytes)
{
    struct bus *bus = context;
    struct frame frame;

    bus->last_heard = clock_steady();
    bus->timeouts = bus->dead_sockets = 0;
    if (matcher_feed(&bus->matcher, bytes, &frame))
        end_exchange(bus, &frame, bus->last_heard);
    bus_advance(bus);
}

const struct stream_events bus_stream_events = {on_opened, on_received, on_closed};

void bus_take_late(void *context, const struct debt *debt, struct bytes reply)
{
    struct bus *bus = context;
    struct frame frame = {.latency = bus->last_heard - debt->sent_at,
                          .framing = debt->request.framing,
                          .outcome = OUTCOME_LATE,
                          .request = {debt->sent, debt->sent_size},
                          .response = reply};

    for (size_t i = 0; i < bus->visitor_count; i++) {
        struct visitor *visitor = &bus->visitors[i];

        if (visitor->device->unit != debt->request.unit)
            continue;
        if (visitor->visiting) {
            frame.offset = debt->sent_at - visitor->began;
            bus->runner.engine->counts.frames[OUTCOME_LATE]++;
            poll_add(&visitor->poll, &frame);
        } else {
            frame.offset = -frame.latency;
            runner_emit_frame(&bus->runner, visitor->device, clock_wall(), &frame);
        }
        return;
    }
}

void bus_replace_dead_socket(struct bus *bus, int64_t now, int64_t *wake)
{
    if (bus->timeouts < TIMEOUTS_BEFORE_RECONNECTING ||
        !connection_is(&bus->connection, STREAM_OPEN))
        return;
    /* Silent units are no reason while one that has not failed is still to be asked. */
    for (size_t i = 0; i < bus->visitor_count; i++)
        if (bus->visitors[i].failed_visits == 0)
            return;

    int64_t old_enough =
        bus->connection.opened_at + back_off(YOUNGEST_DEAD_SOCKET, bus->dead_sockets + 1, MINUTE);

    if (now < old_enough) {
        *wake = LESSER(*wake, old_enough);
        return;
    }
    connection_close(&bus->connection, NULL);
    if (bus->dead_sockets++ > 0)
        return;
    if (!bus->runner.engine->quiet)
        log_warning("link %s: reopening it, because nothing has come in through %u timeouts",
                    bus->runner.link, bus->timeouts);
    for (size_t i = 0; i < bus->visitor_count; i++)
        visitor_end_back_off(&bus->visitors[i], now);
}

void bus_time_out(struct bus *bus, int64_t now, const char *note)
{
    struct frame frame;

    matcher_give_up(&bus->matcher, &frame);
    if (note != NULL)
        frame.note = bytes_of_text(note);
    bus->timeouts += frame.outcome == OUTCOME_TIMEOUT;

    /* The kernel would go on offering a write, and the site might get it much later. */
    bool stuck = bus->writing != NULL && stream_has_unsent(bus->connection.stream);

    end_exchange(bus, &frame, now);
    if (stuck)
        connection_close(&bus->connection, NULL);
}

static bool prepare_read(struct bus *bus, struct visitor *visitor, struct debts *debts, int64_t now,
                         struct debt *asked)
{
    asked->request = (struct request){.framing = bus->matcher.framing};
    if ((!visitor->visiting && !visitor_begin(visitor, now, clock_wall())) ||
        !visitor_question(visitor, debts, now, &asked->request))
        return false;
    if (bus->matcher.framing == FRAMING_TCP)
        asked->request.transaction = ++bus->transaction;
    asked->sent_size = request_build_read(&asked->request, asked->sent);
    return true;
}

static void send_request(struct bus *bus, const struct device *device, struct debt *asked,
                         int64_t now)
{
    struct stream *stream = bus->connection.stream;

    asked->rules = device_reply_rules(device);
    asked->sent_at = now;
    asked->expires = now + GREATER(LATE_TIMEOUTS * device->timeout, LATE_AT_LEAST);
    matcher_expect(&bus->matcher, asked);
    /* The timeout is the device's time to answer; the frames' own time on the wire comes on top. */
    bus->deadline =
        now + device->timeout +
        link_spec_wire_time(&stream->spec, asked->sent_size + reply_standard_size(&asked->request));

    const char *failure = stream_write(stream, (struct bytes){asked->sent, asked->sent_size});

    if (failure != NULL)
        connection_close(&bus->connection, interrupt_exchange(bus, failure, now) ? failure : NULL);
}

void bus_ask(struct bus *bus, struct visitor *visitor, int64_t now)
{
    struct debt asked;

    if (!prepare_read(bus, visitor, &bus->matcher.debts, now, &asked))
        return;
    bus->asking = visitor;
    send_request(bus, visitor->device, &asked, now);
}

void bus_write(struct bus *bus, struct order *order, int64_t now)
{
    struct debt asked = {.request.framing = bus->matcher.framing};

    if (bus->matcher.framing == FRAMING_TCP)
        asked.request.transaction = ++bus->transaction;
    asked.sent_size = order_next_request(order, clock_wall(), &asked.request, asked.sent);
    bus->writing = order;
    stream_discard_on_close(bus->connection.stream);
    send_request(bus, order->device, &asked, now);
}

void bus_record_link_down(struct bus *bus, struct visitor *visitor, int64_t now)
{
    struct frame frame = connection_down_frame(&bus->connection);
    struct debt unsent;

    if (!prepare_read(bus, visitor, &(struct debts){0}, now, &unsent))
        return;
    frame.offset = now - visitor->began;
    frame.request = (struct bytes){unsent.sent, unsent.sent_size};
    record(bus, visitor, &frame, now);
}
