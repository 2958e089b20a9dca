#include "simulator/session.h"

#include <stdlib.h>
#include <unistd.h>

#include "base/clock.h"
#include "protocol/scan.h"

#define STALE_INPUT (500 * MILLISECOND)

struct session {
    struct served_link *link;
    struct watch *watch;
    struct timer *timer;
    struct buffer input;
    int64_t last_heard;
    uint8_t request[FRAME_MAX]; /* waits until its reply would have crossed the wire */
    size_t request_size;
    size_t round_device; /* on a listen-only link, how far the simulated master has come */
    size_t round_read;
    int64_t round_started;
};

/* libmodbus only formats and writes the replies, so one context serves every descriptor. */
static modbus_t *context_for(enum framing framing, int descriptor)
{
    static modbus_t *contexts[2];

    if (contexts[framing] == NULL)
        contexts[framing] = framing == FRAMING_TCP ? modbus_new_tcp("127.0.0.1", 502)
                                                   : modbus_new_rtu("/dev/null", 9600, 'N', 8, 1);
    if (contexts[framing] == NULL)
        memory_exhausted();
    modbus_set_socket(contexts[framing], descriptor);
    return contexts[framing];
}

static int64_t age_now(const struct served_link *link)
{
    return link->options->first_age +
           (int64_t)((double)(clock_steady() - link->started) * link->options->speed / SECOND);
}

static struct simulated *find_unit(const struct served_link *link, uint8_t unit)
{
    for (size_t i = 0; i < link->device_count; i++)
        if (world_device(link->world, link->devices[i])->unit == unit)
            return world_device(link->world, link->devices[i]);
    return NULL;
}

/* A peer that does not read loses bytes, as on a wire. */
static void send_bytes(const struct session *session, struct bytes bytes)
{
    ssize_t written = write(watch_descriptor(session->watch), bytes.data, bytes.size);

    (void)written;
}

static void answer(struct session *session, struct bytes frame, const struct request *request)
{
    struct simulated *simulated = find_unit(session->link, request->unit);
    modbus_t *context = context_for(request->framing, watch_descriptor(session->watch));

    if (simulated == NULL) {
        if (request->framing == FRAMING_TCP)
            modbus_reply_exception(context, frame.data, EXCEPTION_GATEWAY_TARGET);
        return;
    }
    simulated_update(simulated, age_now(session->link));

    int objection = simulated_objection(simulated, request);

    if (objection != 0) {
        modbus_reply_exception(context, frame.data, (unsigned)objection);
    } else if (request->count == 1 && request->function < WRITE_COILS &&
               simulated_obey(simulated, request)) {
        send_bytes(session, frame); /* libmodbus knows no coil value but FF00 and 0 */
    } else {
        modbus_reply(context, frame.data, (int)frame.size, simulated->mapping);
        if (function_writes(request->function))
            simulated_take_settings(simulated);
    }
}

static void on_wire_time_over(void *context)
{
    struct session *session = context;
    struct bytes frame = {session->request, session->request_size};
    struct request request;

    if (request_parse(link_spec_framing(&session->link->spec), frame, &request))
        answer(session, frame, &request);
}

static void take_request(struct session *session, struct bytes frame)
{
    const struct link_spec *spec = &session->link->spec;
    struct request request;

    if (!request_parse(link_spec_framing(spec), frame, &request))
        return;
    if (spec->kind != LINK_RTU && spec->settings[SETTING_BAUD] == UNSET) {
        answer(session, frame, &request);
        return;
    }
    memcpy(session->request, frame.data, frame.size);
    session->request_size = frame.size;
    timer_set(session->timer,
              session->last_heard + link_spec_silence(spec) +
                  link_spec_wire_time(spec, frame.size +
                                                LESSER(reply_standard_size(&request), FRAME_MAX)));
}

static void end_session(struct session *session)
{
    struct served_link *link = session->link;

    watch_free(session->watch);
    timer_free(session->timer);
    buffer_free(&session->input);
    free(session);
    if (link->on_hang_up != NULL)
        link->on_hang_up(link);
}

static void on_readable(void *context)
{
    struct session *session = context;
    bool tcp = link_spec_framing(&session->link->spec) == FRAMING_TCP;
    struct bytes received;
    int64_t now = clock_steady();

    if (watch_read(session->watch, &received) != NULL) {
        end_session(session);
        return;
    }
    if (link_spec_listens(&session->link->spec))
        return;
    if (now - session->last_heard > STALE_INPUT)
        session->input.size = 0;
    session->last_heard = now;
    buffer_add(&session->input, received);

    struct bytes rest = buffer_bytes(&session->input);

    for (bool incomplete = false; rest.size > 0 && !incomplete;) {
        size_t size = (tcp ? scan_tcp_frame : scan_rtu_request)(rest, &incomplete);

        if (size > 0)
            take_request(session, bytes_slice(rest, 0, size));
        rest = bytes_from(rest, size > 0 ? size : !incomplete);
    }
    buffer_drop_front(&session->input, session->input.size - rest.size);
}

/* On a listen-only link the simulator is the other master too: one exchange at each call. */
static void play_master(void *context)
{
    struct session *session = context;
    const struct served_link *link = session->link;
    struct simulated *simulated = world_device(link->world, link->devices[session->round_device]);
    const struct plan *plan = device_plan(simulated->device);
    const struct read *read = &plan->reads[session->round_read];
    struct request request = {.unit = simulated->unit,
                              .function = (uint8_t)read->table,
                              .address = read->address,
                              .count = read->count};
    uint8_t frames[READ_REQUEST_MAX + FRAME_MAX];
    size_t size = request_build_read(&request, frames);
    int64_t now = clock_steady();

    simulated_update(simulated, age_now(link));
    size += simulated_read(simulated, &request, frames + size);
    send_bytes(session, (struct bytes){frames, size});

    int64_t next =
        now + link_spec_wire_time(&link->spec, size) + 2 * link_spec_silence(&link->spec);

    if (++session->round_read == plan->read_count) {
        session->round_read = 0;
        session->round_device = (session->round_device + 1) % link->device_count;
        if (session->round_device == 0)
            next = session->round_started =
                GREATER(next, session->round_started + link->devices[0]->interval);
    }
    timer_set(session->timer, next);
}

void session_start(struct served_link *link, int descriptor)
{
    struct session *session = memory_zeroed(1, sizeof *session);
    bool has_master = link_spec_listens(&link->spec);

    session->link = link;
    session->watch = watch_new(descriptor, UV_READABLE, on_readable, session);
    session->timer = timer_new(has_master ? play_master : on_wire_time_over, session);
    session->round_started = clock_steady();
    if (has_master)
        timer_set(session->timer, 0);
    send_bytes(session, link_spec_modem_id(&link->spec));
}
