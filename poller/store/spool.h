/*
 * Holds every poll from when it is made until the database has it. While the disk cannot be
 * written, a smaller spool in memory stands in. All functions are safe to call from any thread.
 */
#ifndef STORE_SPOOL_H
#define STORE_SPOOL_H

#include "store/batch.h"

struct spool;

struct spool_status {
    int64_t polls;
    int64_t bytes;
    int64_t polls_in_memory;
    int64_t dropped;
    int64_t set_aside;
    char trouble[512]; /* empty if there is none */
};

/* What was read, to be given back to spool_remove. */
struct spool_receipt {
    bool from_memory;
    unsigned generation;
    int64_t last_id;
};

/* Returns NULL with a problem only for a spool that a later release wrote. */
struct spool *spool_open(const char *directory, int64_t capacity, struct problem *problem);
void spool_close(struct spool *spool);

/* An empty batch only retries the disk. */
void spool_append(struct spool *spool, const struct batch *batch);

/* The oldest polls, or false if there are none. Then remove them if stored, or give them back. */
bool spool_read(struct spool *spool, struct batch *into, struct spool_receipt *receipt);
void spool_remove(struct spool *spool, struct spool_receipt receipt, const struct batch *refused,
                  const char *reason);
void spool_give_back(struct spool *spool);

/* Remembers the devices' names, and gives polls that were set aside another try. */
void spool_note_fleet(struct spool *spool, const struct fleet *fleet);
char *spool_name_of(struct spool *spool, struct uid device);

struct spool_status spool_status(struct spool *spool);

#endif
