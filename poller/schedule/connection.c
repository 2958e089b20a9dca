#include "schedule/connection.h"

#include <stdlib.h>

#include "base/clock.h"
#include "base/log.h"

#define CONNECT_PATIENCE (5 * SECOND)
#define MODEM_PATIENCE_ONCE MINUTE /* with one round only, there is no later chance */
#define RETRY_FIRST (250 * MILLISECOND)
#define RETRY_MAX (5 * SECOND)
#define FLAP_WINDOW (10 * MINUTE)

static bool logs(const struct connection *connection)
{
    return !connection->runner->engine->quiet;
}

static bool is_dial_in(const struct connection *connection)
{
    return connection->stream->spec.kind == LINK_DIAL_IN;
}

void connection_open(struct connection *connection)
{
    bool patient = is_dial_in(connection) && connection->runner->engine->once;

    stream_open(connection->stream, patient ? MODEM_PATIENCE_ONCE : CONNECT_PATIENCE);
}

bool connection_is_flapping(const struct connection *connection)
{
    return connection->calls[FLAPS - 1] > 0 &&
           clock_steady() - connection->calls[FLAPS - 1] < FLAP_WINDOW;
}

static void note_call(struct connection *connection)
{
    bool was_flapping = connection_is_flapping(connection);

    memmove(connection->calls + 1, connection->calls, sizeof connection->calls - sizeof(int64_t));
    connection->calls[0] = connection->opened_at;
    if (was_flapping || !logs(connection))
        return;
    if (connection_is_flapping(connection))
        log_warning("link %s: flapping: the modem has called %d times in ten minutes",
                    connection->runner->link, FLAPS);
    else
        log_info("link %s: the modem has called%s", connection->runner->link,
                 connection->runner->connected ? " again, which replaces its old connection" : "");
}

void connection_note_opened(struct connection *connection)
{
    connection->opened_at = clock_steady();
    if (is_dial_in(connection))
        note_call(connection);
    connection->down = connection->served = false;
    connection->runner->connected = true;
}

void connection_note_served(struct connection *connection)
{
    if (connection->reason != NULL && logs(connection))
        log_info("link %s: up again", connection->runner->link);
    free(connection->reason);
    connection->reason = NULL;
    connection->served = true;
    connection->failures = 0;
}

void connection_close(struct connection *connection, const char *reason)
{
    stream_close(connection->stream);
    connection->hung_up = connection->runner->connected && !connection->served;
    connection->runner->connected = false;
    if (reason == NULL)
        return;
    if (connection->reason == NULL || strcmp(connection->reason, reason) != 0) {
        free(connection->reason);
        connection->reason = memory_copy_text(reason);
        if (logs(connection))
            log_warning("link %s: down: %s", connection->runner->link, reason);
    }

    int64_t now = clock_steady();
    int64_t pause = back_off(RETRY_FIRST, ++connection->failures, RETRY_MAX);

    connection->down = true;
    /* The clock's last digits serve as jitter, so that links that fell together do not stay so. */
    connection->retry_at = now + pause - pause / 4 * (now % 64) / 64;
}

void connection_free(struct connection *connection)
{
    stream_free(connection->stream);
    free(connection->reason);
}

struct frame connection_down_frame(const struct connection *connection)
{
    return (struct frame){.latency = LATENCY_NONE,
                          .framing = link_spec_framing(&connection->stream->spec),
                          .outcome = OUTCOME_LINK_DOWN,
                          .note = bytes_of_text(connection->reason)};
}
