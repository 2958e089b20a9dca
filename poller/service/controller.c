/* Holds the poller's name in the database, follows the fleet, and reports. */
#include <errno.h>
#include <stdlib.h>
#include <unistd.h>

#include "base/clock.h"
#include "core/text.h"
#include "service/service.h"
#include "store/fleet_store.h"

#define ROUND (SECOND)
#define ONCE_PATIENCE (17 * SECOND) /* a little over the lease of a poller that has died */
#define FLEET_FILE "fleet"
#define STANDBY_FILE "standby"

struct control {
    char host[256];
    char holder[256]; /* the host that has the name, if this one does not */
    char version[64]; /* of the fleet, when it was last fetched */
    bool has_claimed;
    bool notices_posted;
    struct buffer snapshot;
    struct buffer notices;
};

static void announce(const struct service *service, const struct fleet *fleet, const char *origin)
{
    log_info("poller %s: %s %zu device%s", service->options.poller, origin, fleet->device_count,
             fleet->device_count == 1 ? "" : "s");
    if (fleet->device_count == 0)
        log_info("HINT: add devices with \"fleetlog load FLEET.csv\". Their column \"poller\" must "
                 "match --poller.");
}

/* Takes over the fleet, which from here on only the main thread may touch. */
static void hand_over(struct service *service, struct fleet *fleet)
{
    service->fleet_changes++;
    spool_note_fleet(service->spool, fleet);
    pthread_mutex_lock(&service->lock);
    fleet_release(service->next_fleet);
    service->next_fleet = fleet;
    pthread_mutex_unlock(&service->lock);
    uv_async_send(&service->news);
}

static bool fetch_fleet(struct service *service)
{
    struct control *control = service->control;
    struct db *db = &service->controller.db;
    struct buffer snapshot = {0};

    if (!fleet_store_fetch_snapshot(db, service->options.poller, &snapshot))
        return false;

    bool same = bytes_equal(buffer_bytes(&snapshot), buffer_bytes(&control->snapshot));
    struct fleet *fleet = same ? NULL : fleet_of_snapshot(buffer_bytes(&snapshot), &db->problem);

    if (fleet == NULL) {
        buffer_free(&snapshot);
        return same;
    }
    buffer_free(&control->snapshot);
    control->snapshot = snapshot;
    if (!state_dir_write(&service->state, FLEET_FILE, buffer_bytes(&snapshot)))
        log_warning("cannot cache the fleet in %s: %s", service->state.path, strerror(errno));
    announce(service, fleet, "the fleet has");
    hand_over(service, fleet);
    return true;
}

static bool follow_fleet(struct service *service)
{
    struct control *control = service->control;

    /* A claimed write finds its device by name, so it must meet the fleet it was claimed under. */
    pthread_mutex_lock(&service->lock);
    bool orders_wait = service->new_orders != NULL;
    pthread_mutex_unlock(&service->lock);
    if (orders_wait)
        return true;

    PGresult *result =
        db_select(&service->controller.db, "SELECT coalesce((SELECT transaction::text FROM"
                                           " fleetlog._fleet_version), 'none')");
    bool followed = result != NULL &&
                    (strcmp(control->version, db_cell(result, 0, 0)) == 0 || fetch_fleet(service));

    if (followed)
        text_copy(control->version, sizeof control->version, db_cell(result, 0, 0));
    PQclear(result);
    return followed;
}

static void take_role(struct service *service, const char *holder)
{
    struct control *control = service->control;
    const char *name = service->options.poller;
    bool active = holder == NULL;

    text_copy(control->holder, sizeof control->holder, active ? "" : holder);
    if (control->has_claimed && active == service->active)
        return;
    if (active) {
        state_dir_remove(&service->state, STANDBY_FILE);
        if (control->has_claimed)
            log_info("poller %s: taking over its links", name);
    } else {
        state_dir_write(&service->state, STANDBY_FILE, (struct bytes){0});
        log_info("poller %s: standing by, since a process on %s polls under this name", name,
                 holder);
    }
    control->has_claimed = true;
    control->notices_posted = false;
    service->active = active;
    uv_async_send(&service->news);
}

static bool claim_name(struct service *service)
{
    struct spool_status spool = spool_status(service->spool);
    char error[sizeof service->storage_error];

    pthread_mutex_lock(&service->lock);
    text_copy(error, sizeof error, service->storage_error);
    pthread_mutex_unlock(&service->lock);

    PGresult *result =
        db_query(&service->controller.db,
                 "SELECT fleetlog._claim_poller($1, " CLAIMANT ", $3, $4, $5, $6, nullif($7, ''))",
                 service->options.poller, service->state.identity, service->control->host,
                 integer_text(spool.polls).text, integer_text(spool.dropped).text,
                 integer_text(spool.set_aside).text, error);

    if (result != NULL)
        take_role(service, db_cell(result, 0, 0));
    return db_succeeded(result);
}

static bool post_notices(struct service *service)
{
    struct control *control = service->control;

    pthread_mutex_lock(&service->lock);
    if (!bytes_equal(buffer_bytes(&control->notices), buffer_bytes(&service->notices))) {
        control->notices.size = 0;
        buffer_add(&control->notices, buffer_bytes(&service->notices));
        control->notices_posted = false;
    }
    pthread_mutex_unlock(&service->lock);
    if (control->notices_posted || control->notices.size == 0 || !service->active)
        return true;
    return control->notices_posted =
               db_run(&service->controller.db, "SELECT fleetlog._post_notices($1, $2)",
                      service->options.poller, buffer_text(&control->notices));
}

static bool run_round(struct service *service, bool may_claim)
{
    struct db *db = &service->controller.db;

    /* Another server may have another fleet under the same version. */
    if (db->connection == NULL) {
        *service->control->version = '\0';
        service->control->notices_posted = false;
    }
    bool done = db_open(db) && follow_fleet(service) && claim_name(service) &&
                post_notices(service) && dispatcher_report(service) &&
                (!may_claim || !service->active ||
                 dispatcher_claim(service, service->control->host, service->control->version));

    service->database_up = done;
    return done;
}

static bool start_from_cache(struct service *service)
{
    struct buffer *snapshot = &service->control->snapshot;
    struct buffer mark = {0};
    struct problem problem;

    snapshot->size = 0;
    if (!state_dir_read(&service->state, FLEET_FILE, snapshot))
        return false;

    struct fleet *fleet = fleet_of_snapshot(buffer_bytes(snapshot), &problem);

    if (fleet == NULL) {
        log_warning("the cached fleet in %s is damaged: %s", service->state.path, problem.message);
        return false;
    }
    service->active = !state_dir_read(&service->state, STANDBY_FILE, &mark);
    buffer_free(&mark);
    announce(service, fleet,
             service->active ? "without the database, polling the cached fleet of"
                             : "without the database, and standing by as before, with");
    hand_over(service, fleet);
    return true;
}

static bool wait_for_name(struct service *service)
{
    int64_t deadline = clock_steady() + ONCE_PATIENCE;
    struct problem problem;

    while (!service->active && service->database_up && clock_steady() < deadline) {
        sleep(1);
        run_round(service, true);
    }
    if (service->active)
        return true;
    problem_set(&problem, "another process polls under the name \"%s\"", service->options.poller);
    problem_hint(&problem, "two masters on a bus would collide: stop that one first.");
    log_problem(EXIT_FAILED, NULL, &problem);
    return false;
}

bool controller_prepare(struct service *service)
{
    static struct control control;
    struct db *db = &service->controller.db;

    service->control = &control;
    gethostname(control.host, sizeof control.host - 1);
    if (!run_round(service, true)) {
        if (db->misfit || !start_from_cache(service)) {
            db_report(db);
            if (spool_status(service->spool).polls > 0)
                log_info("the spool in %s is kept as it is", service->state.path);
            return false;
        }
        log_warning("%s", db->problem.message);
        text_copy(service->controller.logged, sizeof service->controller.logged,
                  db->problem.message);
    }
    return !service->options.once || wait_for_name(service);
}

static bool storage_works(struct service *service)
{
    pthread_mutex_lock(&service->lock);
    bool works = *service->storage_error == '\0';
    pthread_mutex_unlock(&service->lock);
    return works;
}

void *controller_run(void *context)
{
    struct service *service = context;
    struct db_worker *self = &service->controller;

    for (int64_t pause = ROUND; worker_sleep(&self->worker, pause);) {
        pause = ROUND;
        if (run_round(service, !service->options.once && !service->stopping))
            db_worker_succeeded(self, "the database is back");
        else
            pause = db_worker_failed(self, "polling goes on with the fleet as it was");
    }
    dispatcher_refuse_untaken(service);
    /* After an outage the uploader can be back before this thread has tried again. */
    if (service->active && storage_works(service))
        db_open(&self->db);
    if (self->db.connection != NULL)
        dispatcher_report(service);
    /* Giving up the name lets a standby take over at once. */
    if (self->db.connection != NULL && service->active && claim_name(service))
        db_run(&self->db, "SELECT fleetlog._release_poller($1, " CLAIMANT ")",
               service->options.poller, service->state.identity, service->control->host);
    db_close(&self->db);
    return NULL;
}
