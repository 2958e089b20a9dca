/*
 * "fleetlog run". The main thread polls and never waits for disk or database. Four workers do:
 * the recorder writes polls to the spool, the uploader moves them on to the database, the
 * controller holds the poller's name, follows the fleet and fetches writes, and the maintainer
 * calls maintain().
 */
#ifndef SERVICE_SERVICE_H
#define SERVICE_SERVICE_H

#include <stdatomic.h>

#include "base/loop.h"
#include "base/worker.h"
#include "schedule/engine.h"
#include "store/db.h"
#include "store/spool.h"
#include "store/state_dir.h"

struct service_options {
    const char *conninfo;
    const char *state_dir;
    const char *poller;
    const struct link_spec *metrics; /* where to serve them, or NULL */
    int64_t spool_capacity;
    bool once;
    bool allow_commands;
};

enum exit_code service_run(const struct service_options *options);

/* The rest is for the files of this folder. */

/* A worker with its own connection. */
struct db_worker {
    struct worker worker;
    struct db db;
    unsigned failures;
    char logged[sizeof((struct problem *)0)->message];
};

/* Logs a failure unless it is the last one again, and says how long to wait. */
int64_t db_worker_failed(struct db_worker *worker, const char *doing);
void db_worker_succeeded(struct db_worker *worker, const char *recovery);

struct service {
    struct service_options options;
    struct state_dir state;
    struct spool *spool;
    struct engine engine;
    uv_async_t news; /* wakes the main thread for what the controller has left */

    struct worker recorder;
    struct db_worker uploader;
    struct db_worker controller;
    struct db_worker maintainer;
    struct control *control; /* the controller's own, like the next */
    char process_id[40];

    atomic_llong stored_polls;
    atomic_bool database_up;
    atomic_bool active; /* holds the name, as far as it knows */
    atomic_bool stopping;
    atomic_uint fleet_changes;

    pthread_mutex_t lock; /* for all below */
    struct batch unrecorded;
    struct fleet *next_fleet;
    struct order *new_orders;
    struct order *done_orders;
    struct buffer notices; /* a JSON array */
    char storage_error[512];
    struct engine_counts counts;
    size_t links;
    size_t connected_links;
};

void *recorder_run(void *service);
void *uploader_run(void *service);
void *maintainer_run(void *service);
void *controller_run(void *service);

/* The controller's first round, on the main thread. False if the poller cannot start. */
bool controller_prepare(struct service *service);

/* The host is part of the claim, so that a cloned disk does not clone the lease. */
#define CLAIMANT "md5($2 || $3)::uuid"

bool dispatcher_claim(struct service *service, const char *host, const char *fleet_version);
void dispatcher_take_done(void *service, struct order *order);
bool dispatcher_report(struct service *service);
/* Once the main thread has stopped polling: ends the writes that it never took. */
void dispatcher_refuse_untaken(struct service *service);

struct metrics;
struct metrics *metrics_start(struct service *service, struct problem *problem);
void metrics_stop(struct metrics *metrics);

#endif
