/* The sound blocks of a poll, remembered so that all columns of a row share one check. */
#ifndef UNPACKED_H
#define UNPACKED_H

#include "catalog.h"

#include "core/block.h"

struct unpacked {
    struct block *blocks;
    size_t count;
};

extern __attribute__((visibility("hidden"))) struct last_unpacked {
    const struct profile *profile;
    uint64 generation;
    struct buffer copy; /* an address alone proves nothing: buffers and tuples are reused */
    struct buffer blocks;
    struct unpacked unpacked;
} last_unpacked;

void unpack_anew(const struct profile *profile, struct bytes poll);

/* Valid until the next call. */
static inline const struct unpacked *unpack_poll(const struct profile *profile, struct bytes poll)
{
    if (last_unpacked.profile != profile || last_unpacked.generation != catalog_generation ||
        !bytes_equal(poll, buffer_bytes(&last_unpacked.copy)))
        unpack_anew(profile, poll);
    return &last_unpacked.unpacked;
}

/* The same for a poll that is looked at only once. The blocks point into it. */
const struct unpacked *unpack_fresh_poll(const struct profile *profile, struct bytes poll);

static inline const struct block *unpacked_find(const struct unpacked *unpacked,
                                                const struct point *point)
{
    return blocks_find(unpacked->blocks, unpacked->count, point);
}

#endif
