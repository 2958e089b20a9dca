/* One SQLite database of batches, on disk or in memory. Each function gives SQLite's result code.
 */
#ifndef STORE_SPOOL_FILE_H
#define STORE_SPOOL_FILE_H

#include <sqlite3.h>

#include "store/batch.h"

/* What spool_file_open gives for a file that a later release wrote. */
#define SPOOL_TOO_NEW SQLITE_FORMAT

struct spool_file {
    sqlite3 *handle; /* NULL while closed */
    int64_t polls;   /* that wait to be stored */
    int64_t bytes;
    int64_t set_aside;
    int64_t taken_through; /* batches up to this id are stored, even if they could not be deleted */
};

int spool_file_open(struct spool_file *file, const char *path);
void spool_file_close(struct spool_file *file);

int spool_file_append(struct spool_file *file, const struct batch *batch);

struct spool_extent {
    int64_t last_id; /* 0 if there was nothing */
    int64_t damaged; /* polls in batches that failed their check, and were moved aside */
};

/* Appends the oldest batches to `into`: at least one, and no more once it has `enough` bytes. */
int spool_file_read(struct spool_file *file, size_t enough, struct batch *into,
                    struct spool_extent *extent);

/* Deletes batches up to `last_id`, once `refused`, which may be NULL, is set aside. */
int spool_file_remove(struct spool_file *file, int64_t last_id, const struct batch *refused,
                      const char *reason);

/* Deletes the oldest batches until at most `bytes` remain, and adds their polls to `dropped`. */
int spool_file_trim(struct spool_file *file, int64_t bytes, int64_t *dropped);

/* Queues what was set aside again. */
int spool_file_retry_refused(struct spool_file *file);

int spool_file_save_names(struct spool_file *file, const struct fleet *fleet);
/* The name that a device had, or NULL. Free it. */
char *spool_file_name_of(struct spool_file *file, struct uid device);

/* Adds to the count of dropped polls, and gives the new total. */
int spool_file_count_dropped(struct spool_file *file, int64_t more, int64_t *total);

#endif
