/* The two small workers, and how all that use the database deal with its failures. */
#include "base/clock.h"
#include "core/text.h"
#include "service/service.h"

#define RECORD_EVERY (200 * MILLISECOND) /* about what kill -9 can lose */
#define MAINTAIN_EVERY (30 * SECOND)
#define RETRY_FIRST (200 * MILLISECOND)
#define RETRY_MAX (2 * SECOND)

int64_t db_worker_failed(struct db_worker *worker, const char *doing)
{
    const struct problem *problem = &worker->db.problem;
    int64_t pause = back_off(RETRY_FIRST, ++worker->failures, RETRY_MAX);

    if (strcmp(worker->logged, problem->message) != 0 && !worker_is_stopping(&worker->worker)) {
        log_warning("%s: %s", doing, problem->message);
        if (worker->db.misfit || *worker->db.sqlstate != '\0')
            log_hint(problem);
        text_copy(worker->logged, sizeof worker->logged, problem->message);
    }
    /* The next connection may reach another host, or find the extension upgraded. */
    db_close(&worker->db);
    return pause - pause / 4 * (clock_steady() % 64) / 64;
}

void db_worker_succeeded(struct db_worker *worker, const char *recovery)
{
    if (*worker->logged != '\0' && recovery != NULL)
        log_info("%s", recovery);
    worker->failures = 0;
    *worker->logged = '\0';
}

void *recorder_run(void *context)
{
    struct service *service = context;
    struct batch batch = {0};

    for (bool more = true; more;) {
        more = worker_sleep(&service->recorder, RECORD_EVERY);
        pthread_mutex_lock(&service->lock);

        struct batch filled = service->unrecorded;

        service->unrecorded = batch;
        pthread_mutex_unlock(&service->lock);
        batch = filled;
        spool_append(service->spool, &batch);
        batch_clear(&batch);
    }
    buffer_free(&batch.data);
    return NULL;
}

void *maintainer_run(void *context)
{
    struct service *service = context;
    struct db_worker *self = &service->maintainer;

    while (worker_sleep(&self->worker, MAINTAIN_EVERY)) {
        if (!service->database_up)
            continue;
        if (db_open(&self->db) && db_execute(&self->db, "CALL fleetlog.maintain()"))
            db_worker_succeeded(self, "maintain() works again");
        else
            db_worker_failed(self, "maintain() failed");
    }
    db_close(&self->db);
    return NULL;
}
