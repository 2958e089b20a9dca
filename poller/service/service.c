#include "service/service.h"

#include <stdlib.h>
#include <systemd/sd-daemon.h>
#include <unistd.h>

#include "base/clock.h"
#include "base/json.h"
#include "core/text.h"

#define REPORT_EVERY (500 * MILLISECOND)
#define CONTROL_STUCK_AFTER (8 * SECOND) /* under the lease, so that there is time to reconnect */
#define UPLOAD_STUCK_AFTER (30 * SECOND)
#define DRAIN_PATIENCE (5 * SECOND) /* without progress */
#define DRAIN_AT_MOST (30 * SECOND)

struct main_thread {
    struct service *service;
    struct fleet *fleet;
    struct timer *report_timer;
};

static void on_poll(void *context, const struct device *device, int64_t wall, struct bytes poll)
{
    struct service *service = context;

    pthread_mutex_lock(&service->lock);
    batch_add(&service->unrecorded, (struct spooled_poll){device->uid, wall, poll});
    pthread_mutex_unlock(&service->lock);
}

static void on_finished(void *context)
{
    (void)context;
    uv_stop(uv_default_loop());
}

static void on_termination(void *context)
{
    struct service *service = context;

    service->stopping = true;
    log_info("stopping: finishing the polls under way and storing them");
    sd_notify(0, "STOPPING=1");
    engine_stop(&service->engine);
}

static void on_news(uv_async_t *handle)
{
    struct main_thread *main = handle->data;
    struct service *service = main->service;

    pthread_mutex_lock(&service->lock);
    struct fleet *fleet = service->next_fleet;
    struct order *orders = service->new_orders;
    service->next_fleet = NULL;
    service->new_orders = NULL;
    pthread_mutex_unlock(&service->lock);
    if (fleet != NULL) {
        fleet_release(main->fleet);
        main->fleet = fleet;
    }

    struct fleet *wanted = service->active ? main->fleet : NULL;

    /* One round is started once, when the name is ours. */
    if (wanted != service->engine.fleet &&
        !(service->options.once && service->engine.fleet != NULL))
        engine_set_fleet(&service->engine, wanted);
    while (orders != NULL) {
        struct order *order = orders;

        orders = order->next;
        order->next = NULL;
        engine_take_order(&service->engine, order);
    }
}

static void add_notice(void *context, const struct device *device, const char *cause,
                       const char *detail)
{
    struct buffer *json = context;

    buffer_add_text(json, json->size > 1 ? ",{\"cause\":" : "{\"cause\":");
    json_add_string(json, cause);
    buffer_add_text(json, ",\"detail\":");
    json_add_string(json, detail);
    if (device != NULL) {
        buffer_add_text(json, ",\"device\":");
        json_add_string(json, device->name);
    }
    buffer_add_byte(json, '}');
}

static void on_report_timer(void *context)
{
    struct main_thread *main = context;
    struct service *service = main->service;
    struct spool_status spool = spool_status(service->spool);
    struct buffer json = {0};

    buffer_add_byte(&json, '[');
    engine_report(&service->engine, (struct notices){add_notice, &json});
    if (*spool.trouble != '\0')
        add_notice(&json, NULL, "spool", spool.trouble);
    buffer_add_byte(&json, ']');
    pthread_mutex_lock(&service->lock);
    buffer_free(&service->notices);
    service->notices = json;
    service->counts = service->engine.counts;
    service->links = service->engine.runner_count;
    service->connected_links = engine_connected_links(&service->engine);
    pthread_mutex_unlock(&service->lock);
    db_break_if_stuck(&service->controller.db, CONTROL_STUCK_AFTER);
    db_break_if_stuck(&service->uploader.db, UPLOAD_STUCK_AFTER);
    sd_notify(0, "WATCHDOG=1");
    timer_set(main->report_timer, clock_steady() + REPORT_EVERY);
}

/* Returns false if the worker is still in a call that cannot be broken off. */
static bool stop_db_worker(struct db_worker *worker, int64_t patience)
{
    worker_ask_to_stop(&worker->worker);
    if (worker_join(&worker->worker, patience))
        return true;
    db_break_if_stuck(&worker->db, 0);
    return worker_join(&worker->worker, SECOND);
}

static bool drain_spool(struct service *service)
{
    int64_t deadline = service->options.once ? NEVER : clock_steady() + DRAIN_AT_MOST;

    worker_ask_to_stop(&service->uploader.worker);
    for (long long before = -1; before != service->stored_polls && clock_steady() < deadline;) {
        before = service->stored_polls;
        if (worker_join(&service->uploader.worker, DRAIN_PATIENCE))
            return true;
    }
    return stop_db_worker(&service->uploader, 0);
}

static enum exit_code report_end(struct service *service)
{
    struct spool_status spool = spool_status(service->spool);
    const struct engine_counts *counts = &service->engine.counts;

    log_info("stopped after %llu polls with %llu good frames; %lld polls stored",
             (unsigned long long)counts->polls, (unsigned long long)counts->frames[OUTCOME_OK],
             (long long)service->stored_polls);
    if (spool.polls_in_memory > 0)
        log_warning("%lld polls are lost: neither the disk nor the database would take them",
                    (long long)spool.polls_in_memory);
    if (spool.polls > spool.polls_in_memory)
        log_warning("%lld polls wait in %s, and the next run will store them",
                    (long long)(spool.polls - spool.polls_in_memory), service->state.path);
    return spool.polls_in_memory > 0 || (service->options.once && spool.polls > 0) ? EXIT_FAILED
                                                                                   : EXIT_OK;
}

static enum exit_code stop_workers(struct service *service)
{
    worker_ask_to_stop(&service->recorder);
    while (!worker_join(&service->recorder, MINUTE))
        log_warning("still writing the spool");

    bool ended = drain_spool(service);

    ended &= stop_db_worker(&service->maintainer, 200 * MILLISECOND);
    ended &= stop_db_worker(&service->controller, 2 * SECOND);
    spool_append(service->spool, &(struct batch){0});

    enum exit_code code = report_end(service);

    /* A worker that hangs in connecting still uses what would now be freed. */
    if (!ended)
        _exit((int)code);
    return code;
}

static enum exit_code poll_until_stopped(struct service *service)
{
    struct main_thread main = {.service = service};

    main.report_timer = timer_new(on_report_timer, &main);
    uv_async_init(uv_default_loop(), &service->news, on_news);
    service->news.data = &main;
    loop_on_termination(on_termination, service);
    if (!controller_prepare(service))
        return EXIT_FAILED;
    worker_start(&service->uploader.worker, uploader_run, service);
    worker_start(&service->recorder, recorder_run, service);
    worker_start(&service->controller.worker, controller_run, service);
    worker_start(&service->maintainer.worker, maintainer_run, service);
    timer_set(main.report_timer, 0);
    sd_notify(0, "READY=1");
    uv_run(uv_default_loop(), UV_RUN_DEFAULT);

    enum exit_code code = stop_workers(service);

    fleet_release(main.fleet);
    return code;
}

enum exit_code service_run(const struct service_options *options)
{
    static struct service service = {.lock = PTHREAD_MUTEX_INITIALIZER};
    struct metrics *metrics = NULL;
    struct problem problem;
    enum exit_code code;

    service.options = *options;
    service.engine =
        (struct engine){on_poll, on_finished, &service, options->once, false, dispatcher_take_done};
    db_init(&service.uploader.db, options->conninfo, true);
    db_init(&service.controller.db, options->conninfo, true);
    db_init(&service.maintainer.db, options->conninfo, true);
    loop_raise_descriptor_limit();
    if (!state_dir_open(&service.state, options->state_dir, options->conninfo, options->poller,
                        &problem) ||
        (service.spool = spool_open(service.state.path, options->spool_capacity, &problem)) ==
            NULL ||
        (options->metrics != NULL && (metrics = metrics_start(&service, &problem)) == NULL))
        code = log_problem(EXIT_FAILED, NULL, &problem);
    else
        code = poll_until_stopped(&service);
    metrics_stop(metrics);
    if (service.spool != NULL)
        spool_close(service.spool);
    state_dir_close(&service.state);
    return code;
}
