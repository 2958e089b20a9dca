#include <semaphore.h>
#include <stdlib.h>

#include "archive/parcel.h"
#include "base/clock.h"
#include "base/worker.h"

struct courier {
    struct worker worker;
    sem_t idle; /* whoever holds it owns all below */
    sem_t loaded;
    struct db db;
    struct parcel parcel;
    struct parcel_counts counts;
    bool failed;
    bool dismissed;
};

static void take(sem_t *semaphore)
{
    while (sem_wait(semaphore) != 0)
        continue;
}

static void *run(void *context)
{
    struct courier *courier = context;

    for (take(&courier->loaded); !courier->dismissed; take(&courier->loaded)) {
        courier->failed = !parcel_store(&courier->parcel, &courier->db, &courier->counts);
        sem_post(&courier->idle);
    }
    return NULL;
}

struct courier *courier_start(const char *conninfo)
{
    struct courier *courier = memory_zeroed(1, sizeof *courier);

    sem_init(&courier->idle, 0, 1);
    sem_init(&courier->loaded, 0, 0);
    db_init(&courier->db, conninfo, true);
    worker_start(&courier->worker, run, courier);
    return courier;
}

bool courier_send(struct courier *courier, struct parcel *parcel)
{
    parcel_close(parcel);
    take(&courier->idle);
    if (courier->failed) {
        ledger_free(&parcel->ledger);
        sem_post(&courier->idle);
        return false;
    }

    struct parcel empty = courier->parcel;

    courier->parcel = *parcel;
    *parcel = empty;
    sem_post(&courier->loaded);
    return true;
}

const struct db *courier_wait(struct courier *courier, struct parcel_counts *counts)
{
    take(&courier->idle);
    *counts = courier->counts;
    courier->counts = (struct parcel_counts){0};
    sem_post(&courier->idle);
    return courier->failed ? &courier->db : NULL;
}

void courier_stop(struct courier *courier)
{
    take(&courier->idle);
    courier->dismissed = true;
    sem_post(&courier->loaded);
    worker_join(&courier->worker, HOUR);
    db_close(&courier->db);
    parcel_free(&courier->parcel);
    free(courier);
}
