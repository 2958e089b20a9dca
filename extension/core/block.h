/* Decides whether a frame can be believed, and finds its values. Every decoder starts here. */
#ifndef CORE_BLOCK_H
#define CORE_BLOCK_H

#include "core/poll.h"
#include "core/profile.h"

/* A run of coils or registers from one sound frame. */
struct block {
    enum table table;
    uint32_t address;
    uint32_t count; /* 0 if the frame holds no readings */
    const uint8_t *data;
    int64_t offset; /* its frame's, if it comes from a stored one */
};

static inline bool block_covers(const struct block *block, const struct point *point)
{
    return block->table == point->table && block->address <= point->address &&
           (uint32_t)point->address + point->span <= block->address + block->count;
}

/* The last block that covers the point, or NULL. */
static inline const struct block *blocks_find(const struct block *blocks, size_t count,
                                              const struct point *point)
{
    while (count-- > 0)
        if (block_covers(&blocks[count], point))
            return &blocks[count];
    return NULL;
}

/* Judges a request and its reply under a profile, which may be NULL, and gives the readings. */
enum outcome block_of_exchange(const struct profile *profile, const struct request *request,
                               struct bytes reply, int reply_unit, struct block *block);

/*
 * The same for a stored frame. Its bytes are checked again under today's profile, unless its
 * outcome says what the bytes cannot show, such as that it came late.
 */
enum outcome block_of_record(const struct profile *profile, const struct record *record,
                             struct block *block);

/* The values that a write carries, whether or not it was confirmed. */
struct block block_of_write(const struct request *request);

/* The command that a write stands for, or NULL. */
const struct point *command_of_write(const struct profile *profile, const struct request *request);

#endif
