#include "base/worker.h"

#include <signal.h>

#include "base/clock.h"
#include "core/memory.h"

static struct timespec timespec_of(int64_t time)
{
    return (struct timespec){(time_t)(time / SECOND), (long)(time % SECOND * 1000)};
}

static void start_thread(pthread_t *thread, void *(*run)(void *), void *argument)
{
    pthread_attr_t attributes;
    sigset_t all;
    sigset_t before;

    pthread_attr_init(&attributes);
    pthread_attr_setstacksize(&attributes, (size_t)512 * 1024);
    sigfillset(&all);
    pthread_sigmask(SIG_SETMASK, &all, &before);
    if (pthread_create(thread, &attributes, run, argument) != 0)
        memory_exhausted();
    pthread_sigmask(SIG_SETMASK, &before, NULL);
    pthread_attr_destroy(&attributes);
}

void worker_start(struct worker *worker, void *(*run)(void *), void *argument)
{
    *worker =
        (struct worker){.lock = PTHREAD_MUTEX_INITIALIZER, .changed = PTHREAD_COND_INITIALIZER};
    start_thread(&worker->thread, run, argument);
}

void thread_start_detached(void *(*run)(void *), void *argument)
{
    pthread_t thread;

    start_thread(&thread, run, argument);
    pthread_detach(thread);
}

bool worker_sleep(struct worker *worker, int64_t duration)
{
    struct timespec deadline = timespec_of(clock_steady() + duration);

    pthread_mutex_lock(&worker->lock);
    while (!worker->woken && !worker->stopping &&
           pthread_cond_clockwait(&worker->changed, &worker->lock, CLOCK_MONOTONIC, &deadline) == 0)
        continue;
    worker->woken = false;
    pthread_mutex_unlock(&worker->lock);
    return !worker_is_stopping(worker);
}

bool worker_is_stopping(struct worker *worker)
{
    pthread_mutex_lock(&worker->lock);
    bool stopping = worker->stopping;
    pthread_mutex_unlock(&worker->lock);
    return stopping;
}

static void raise_flag(struct worker *worker, bool *flag)
{
    pthread_mutex_lock(&worker->lock);
    *flag = true;
    pthread_cond_signal(&worker->changed);
    pthread_mutex_unlock(&worker->lock);
}

void worker_wake(struct worker *worker)
{
    raise_flag(worker, &worker->woken);
}

void worker_ask_to_stop(struct worker *worker)
{
    raise_flag(worker, &worker->stopping);
}

bool worker_join(struct worker *worker, int64_t patience)
{
    struct timespec deadline = timespec_of(clock_steady() + patience);

    return pthread_clockjoin_np(worker->thread, NULL, CLOCK_MONOTONIC, &deadline) == 0;
}
