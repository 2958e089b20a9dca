/* A thread that sleeps between rounds of work, and can be woken or asked to end. */
#ifndef BASE_WORKER_H
#define BASE_WORKER_H

#include <pthread.h>
#include <stdbool.h>
#include <stdint.h>

struct worker {
    pthread_t thread;
    pthread_mutex_t lock;
    pthread_cond_t changed;
    bool woken;
    bool stopping;
};

/* Signals stay with the main thread. */
void worker_start(struct worker *worker, void *(*run)(void *), void *argument);
void thread_start_detached(void *(*run)(void *), void *argument);

/* For the worker. Returns false once it has been asked to end. */
bool worker_sleep(struct worker *worker, int64_t duration);
bool worker_is_stopping(struct worker *worker);

void worker_wake(struct worker *worker);
void worker_ask_to_stop(struct worker *worker);
/* Returns false if it is still running after `patience`. */
bool worker_join(struct worker *worker, int64_t patience);

#endif
