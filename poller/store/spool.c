#include "store/spool.h"

#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>

#include "base/clock.h"
#include "base/log.h"
#include "store/spool_file.h"

#define MEMORY_CAPACITY (INT64_C(32) << 20)
#define READ_SIZE ((size_t)4 << 20)
#define DROPS_LOGGED_EVERY MINUTE

/* The polls that are being uploaded. If they are dropped meanwhile, they may still arrive. */
struct loan {
    const struct spool_file *file; /* NULL once they are no longer its oldest */
    int64_t polls;
    int64_t dropped;
};

struct spool {
    pthread_mutex_t lock;
    char *path;
    int64_t capacity;
    struct spool_file disk;
    struct spool_file memory;
    unsigned generation; /* moves when ids start over, which voids the receipts */
    bool disk_failing;
    struct loan loan;
    int64_t dropped; /* with the loan's, so that a kill cannot hide a loss */
    int64_t dropped_unsaved;
    int64_t dropped_unlogged;
    int64_t drops_logged_at;
    char damage[400];

    pthread_mutex_t status_lock; /* apart, so that asking never waits for the disk */
    struct spool_status status;
};

static int64_t polls_lost(const struct spool *spool)
{
    return spool->dropped + spool->dropped_unsaved - spool->loan.dropped;
}

static void publish_and_unlock(struct spool *spool)
{
    struct spool_status status = {
        .polls = spool->disk.polls + spool->memory.polls,
        .bytes = spool->disk.bytes + spool->memory.bytes,
        .polls_in_memory = spool->memory.polls,
        .dropped = polls_lost(spool),
        .set_aside = spool->disk.set_aside + spool->memory.set_aside,
    };

    snprintf(status.trouble, sizeof status.trouble, "%s",
             spool->disk_failing ? "the disk cannot be written, so polls wait in memory"
                                 : spool->damage);
    pthread_mutex_lock(&spool->status_lock);
    spool->status = status;
    pthread_mutex_unlock(&spool->status_lock);
    pthread_mutex_unlock(&spool->lock);
}

struct spool_status spool_status(struct spool *spool)
{
    pthread_mutex_lock(&spool->status_lock);
    struct spool_status status = spool->status;
    pthread_mutex_unlock(&spool->status_lock);
    return status;
}

static void set_file_aside(struct spool *spool, int status)
{
    static const char *const endings[] = {"", "-wal", "-shm"};
    long long stamp = (long long)(clock_wall() / MILLISECOND);

    /* Closing would fold the log into the damaged file and delete it. */
    if (spool->disk.handle != NULL)
        sqlite3_db_config(spool->disk.handle, SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE, 1, NULL);
    spool_file_close(&spool->disk);
    spool->generation++;
    spool->loan.file = NULL;
    for (size_t i = 0; i < COUNT_OF(endings); i++) {
        struct buffer from = {0};
        struct buffer to = {0};

        buffer_printf(&from, "%s%s", spool->path, endings[i]);
        buffer_printf(&to, "%s.damaged-%lld%s", spool->path, stamp, endings[i]);
        rename(buffer_text(&from), buffer_text(&to));
        buffer_free(&from);
        buffer_free(&to);
    }
    snprintf(spool->damage, sizeof spool->damage,
             "the spool was damaged (%s), and is set aside as %.250s.damaged-%lld",
             sqlite3_errstr(status), spool->path, stamp);
    log_warning("%s", spool->damage);
}

/* Acts on the result of a disk operation, and says whether it worked. */
static bool disk_did(struct spool *spool, int status)
{
    if (status == SQLITE_CORRUPT || status == SQLITE_NOTADB || status == SQLITE_ERROR) {
        set_file_aside(spool, status);
        status = spool_file_open(&spool->disk, spool->path);
        if (status == SQLITE_OK)
            return false;
    }
    if (status != SQLITE_OK && !spool->disk_failing) {
        log_warning("spool %s: %s; polls wait in memory, where a crash would lose them",
                    spool->path, sqlite3_errstr(status));
        spool->disk_failing = true;
    }
    return status == SQLITE_OK;
}

static bool disk_is_open(struct spool *spool)
{
    if (spool->disk.handle == NULL)
        disk_did(spool, spool_file_open(&spool->disk, spool->path));
    return spool->disk.handle != NULL;
}

struct spool *spool_open(const char *directory, int64_t capacity, struct problem *problem)
{
    struct spool *spool = memory_zeroed(1, sizeof *spool);
    struct buffer path = {0};

    buffer_printf(&path, "%s/spool.db", directory);
    *spool = (struct spool){.lock = PTHREAD_MUTEX_INITIALIZER,
                            .status_lock = PTHREAD_MUTEX_INITIALIZER,
                            .path = buffer_text(&path),
                            .capacity = capacity,
                            .drops_logged_at = -DROPS_LOGGED_EVERY};
    if (spool_file_open(&spool->memory, ":memory:") != SQLITE_OK)
        memory_exhausted();

    int status = spool_file_open(&spool->disk, spool->path);

    if (status == SPOOL_TOO_NEW) {
        problem_set(problem, "%s was written by a later version of fleetlog", spool->path);
        problem_hint(problem, "run that version to store its polls, or use another --state-dir.");
        spool_close(spool);
        return NULL;
    }
    pthread_mutex_lock(&spool->lock);
    if (disk_did(spool, status))
        disk_did(spool, spool_file_count_dropped(&spool->disk, 0, &spool->dropped));
    publish_and_unlock(spool);
    return spool;
}

static void log_drops(struct spool *spool)
{
    if (spool->dropped_unlogged > 0)
        log_warning("the spool is full: its oldest %lld polls were dropped, %lld in all",
                    (long long)spool->dropped_unlogged, (long long)polls_lost(spool));
    spool->dropped_unlogged = 0;
    spool->drops_logged_at = clock_steady();
}

void spool_close(struct spool *spool)
{
    log_drops(spool);
    spool_file_close(&spool->disk);
    spool_file_close(&spool->memory);
    free(spool->path);
    free(spool);
}

static bool append_to_disk(struct spool *spool, const struct batch *batch)
{
    if (!disk_is_open(spool) || !disk_did(spool, spool_file_append(&spool->disk, batch)))
        return false;
    if (spool->disk_failing && spool->memory.polls == 0) {
        log_info("spool %s: the disk can be written again", spool->path);
        spool->disk_failing = false;
    }
    return true;
}

static void move_memory_to_disk(struct spool *spool)
{
    struct batch batch = {0};
    struct spool_extent extent;

    while (spool->memory.polls > 0 &&
           spool_file_read(&spool->memory, 1, &batch, &extent) == SQLITE_OK &&
           extent.last_id != 0 && append_to_disk(spool, &batch)) {
        spool_file_remove(&spool->memory, extent.last_id, NULL, NULL);
        batch_clear(&batch);
        if (spool->loan.file == &spool->memory)
            spool->loan.file = NULL;
    }
    buffer_free(&batch.data);
}

/* The newest polls are worth most: they hold the counters, which sum up what was dropped. */
static int drop_oldest(struct spool *spool, struct spool_file *file, int64_t capacity)
{
    struct loan *loan = &spool->loan;
    int64_t dropped = 0;
    int status = spool_file_trim(file, capacity, &dropped);
    int64_t lent = file == loan->file ? LESSER(dropped, loan->polls - loan->dropped) : 0;

    loan->dropped += lent;
    spool->dropped_unsaved += dropped;
    spool->dropped_unlogged += dropped - lent;
    return status;
}

static void record_drops(struct spool *spool)
{
    if (spool->dropped_unsaved != 0 && spool->disk.handle != NULL &&
        spool_file_count_dropped(&spool->disk, spool->dropped_unsaved, &spool->dropped) ==
            SQLITE_OK)
        spool->dropped_unsaved = 0;
    if (spool->dropped_unlogged > 0 &&
        clock_steady() - spool->drops_logged_at >= DROPS_LOGGED_EVERY)
        log_drops(spool);
}

static void end_loan(struct spool *spool, bool stored)
{
    if (stored)
        spool->dropped_unsaved -= spool->loan.dropped;
    else
        spool->dropped_unlogged += spool->loan.dropped;
    spool->loan = (struct loan){0};
    record_drops(spool);
}

void spool_append(struct spool *spool, const struct batch *batch)
{
    pthread_mutex_lock(&spool->lock);
    move_memory_to_disk(spool);
    if (batch->polls > 0 && !append_to_disk(spool, batch) &&
        spool_file_append(&spool->memory, batch) != SQLITE_OK)
        memory_exhausted();
    drop_oldest(spool, &spool->memory, LESSER(spool->capacity, MEMORY_CAPACITY));
    if (spool->disk.handle != NULL)
        disk_did(spool, drop_oldest(spool, &spool->disk, spool->capacity));
    record_drops(spool);
    publish_and_unlock(spool);
}

bool spool_read(struct spool *spool, struct batch *into, struct spool_receipt *receipt)
{
    struct spool_extent extent = {0};

    batch_clear(into);
    pthread_mutex_lock(&spool->lock);
    while (spool->disk.polls > 0 && extent.last_id == 0) {
        if (!disk_did(spool, spool_file_read(&spool->disk, READ_SIZE, into, &extent)) ||
            extent.damaged == 0)
            break;
        snprintf(spool->damage, sizeof spool->damage,
                 "%lld polls were damaged in the spool, and "
                 "are set aside there",
                 (long long)extent.damaged);
        log_warning("%s", spool->damage);
    }
    *receipt =
        (struct spool_receipt){.from_memory = into->polls == 0, .generation = spool->generation};
    if (receipt->from_memory && spool->memory.polls > 0)
        spool_file_read(&spool->memory, READ_SIZE, into, &extent);
    /* What was read from a file that has just been set aside is still good, and has no id. */
    receipt->last_id = receipt->from_memory || spool->disk.polls > 0 ? extent.last_id : 0;
    if (receipt->last_id != 0)
        spool->loan = (struct loan){.file = receipt->from_memory ? &spool->memory : &spool->disk,
                                    .polls = into->polls};
    publish_and_unlock(spool);
    return into->polls > 0;
}

void spool_give_back(struct spool *spool)
{
    pthread_mutex_lock(&spool->lock);
    end_loan(spool, false);
    publish_and_unlock(spool);
}

void spool_remove(struct spool *spool, struct spool_receipt receipt, const struct batch *refused,
                  const char *reason)
{
    pthread_mutex_lock(&spool->lock);

    bool on_disk = !receipt.from_memory && receipt.generation == spool->generation;
    int64_t set_aside = spool->disk.set_aside;

    if (disk_is_open(spool) && (on_disk || refused->polls > 0))
        disk_did(spool,
                 spool_file_remove(&spool->disk, on_disk ? receipt.last_id : 0, refused, reason));

    bool kept = refused->polls == 0 || spool->disk.set_aside > set_aside;

    if (receipt.from_memory || !kept)
        spool_file_remove(&spool->memory, receipt.from_memory ? receipt.last_id : 0,
                          kept ? NULL : refused, reason);
    if (on_disk && !kept && spool->disk.handle != NULL)
        spool_file_remove(&spool->disk, receipt.last_id, NULL, NULL);
    end_loan(spool, true);
    publish_and_unlock(spool);
}

void spool_note_fleet(struct spool *spool, const struct fleet *fleet)
{
    pthread_mutex_lock(&spool->lock);
    spool_file_retry_refused(&spool->memory);
    if (disk_is_open(spool) && disk_did(spool, spool_file_save_names(&spool->disk, fleet)))
        disk_did(spool, spool_file_retry_refused(&spool->disk));
    publish_and_unlock(spool);
}

char *spool_name_of(struct spool *spool, struct uid device)
{
    pthread_mutex_lock(&spool->lock);
    char *name = spool->disk.handle ? spool_file_name_of(&spool->disk, device) : NULL;
    pthread_mutex_unlock(&spool->lock);
    return name;
}
