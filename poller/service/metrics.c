/* Prometheus metrics over HTTP. */
#include <microhttpd.h>
#include <stdlib.h>
#include <unistd.h>

#include "links/sockets.h"
#include "service/service.h"

struct metrics {
    struct MHD_Daemon *daemon;
};

static void add_header(struct buffer *page, const char *name, const char *help)
{
    buffer_printf(page, "# HELP fleetlog_%s %s\n# TYPE fleetlog_%s %s\n", name, help, name,
                  strstr(name, "_total") ? "counter" : "gauge");
}

static void add_metric(struct buffer *page, const char *name, const char *help, int64_t value)
{
    add_header(page, name, help);
    buffer_printf(page, "fleetlog_%s %lld\n", name, (long long)value);
}

static struct buffer render(struct service *service)
{
    struct spool_status spool = spool_status(service->spool);
    struct buffer page = {0};

    pthread_mutex_lock(&service->lock);
    add_metric(&page, "polls_total", "Polls made.", (int64_t)service->counts.polls);
    add_metric(&page, "polls_skipped_total", "Polls that a bus had no time for.",
               (int64_t)service->counts.skipped_polls);
    add_header(&page, "frames_total", "Frames, by outcome.");
    for (size_t i = 0; i < OUTCOME_COUNT; i++)
        buffer_printf(&page, "fleetlog_frames_total{outcome=\"%s\"} %llu\n", outcome_names[i],
                      (unsigned long long)service->counts.frames[i]);
    add_metric(&page, "links", "Links that this poller runs.", (int64_t)service->links);
    add_metric(&page, "links_connected", "Links that are open.", (int64_t)service->connected_links);
    add_metric(&page, "storage_failing", "1 while polls cannot be stored.",
               *service->storage_error != '\0');
    pthread_mutex_unlock(&service->lock);
    add_metric(&page, "polls_stored_total", "Polls committed to the database.",
               service->stored_polls);
    add_metric(&page, "polls_dropped_total", "Polls lost to a full spool or disk.", spool.dropped);
    add_metric(&page, "polls_set_aside", "Polls that the database refused.", spool.set_aside);
    add_metric(&page, "spool_polls", "Polls that wait in the spool.", spool.polls);
    add_metric(&page, "spool_bytes", "Their size.", spool.bytes);
    add_metric(&page, "database_up", "1 while the database answers.", service->database_up);
    add_metric(&page, "active", "1 for the polling process, 0 for a standby.", service->active);
    return page;
}

static enum MHD_Result answer(void *service, struct MHD_Connection *connection, const char *url,
                              const char *method, const char *version, const char *upload,
                              size_t *upload_size, // NOLINT(readability-non-const-parameter)
                              void **request)
{
    bool found = strcmp(url, "/metrics") == 0;
    bool allowed = strcmp(method, "GET") == 0 || strcmp(method, "HEAD") == 0;
    struct buffer page = found && allowed ? render(service) : (struct buffer){0};

    (void)version, (void)upload, (void)upload_size, (void)request;
    if (page.size == 0)
        buffer_add_text(&page, "GET /metrics\n");

    struct MHD_Response *response =
        MHD_create_response_from_buffer(page.size, page.data, MHD_RESPMEM_MUST_FREE);

    MHD_add_response_header(response, "Content-Type", "text/plain; version=0.0.4");

    enum MHD_Result result = MHD_queue_response(connection,
                                                !found    ? MHD_HTTP_NOT_FOUND
                                                : allowed ? MHD_HTTP_OK
                                                          : MHD_HTTP_METHOD_NOT_ALLOWED,
                                                response);

    MHD_destroy_response(response);
    return result;
}

struct metrics *metrics_start(struct service *service, struct problem *problem)
{
    const struct link_spec *address = service->options.metrics;
    int listener = socket_listen(address->host, address->port, problem);

    if (listener < 0)
        return NULL;

    struct MHD_Daemon *daemon =
        MHD_start_daemon(MHD_USE_EPOLL_INTERNAL_THREAD | MHD_USE_ITC, 0, NULL, NULL, answer,
                         service, MHD_OPTION_LISTEN_SOCKET, listener, MHD_OPTION_CONNECTION_LIMIT,
                         32U, MHD_OPTION_CONNECTION_TIMEOUT, 10U, MHD_OPTION_END);

    if (daemon == NULL) {
        close(listener);
        problem_set(problem, "cannot start the metrics server");
        return NULL;
    }

    struct metrics *metrics = memory_zeroed(1, sizeof *metrics);

    metrics->daemon = daemon;
    return metrics;
}

void metrics_stop(struct metrics *metrics)
{
    if (metrics != NULL)
        MHD_stop_daemon(metrics->daemon);
    free(metrics);
}
