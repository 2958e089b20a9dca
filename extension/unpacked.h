/* The sound blocks of a poll, remembered so that all columns of a row share one check. */
#ifndef UNPACKED_H
#define UNPACKED_H

#include "glue.h"

#include "core/block.h"

struct unpacked {
    struct block *blocks;
    size_t count;
};

/* Valid until the next call. */
const struct unpacked *unpack_poll(const struct profile *profile, struct bytes poll);
/* The same for a poll that is looked at only once. The blocks point into it. */
const struct unpacked *unpack_fresh_poll(const struct profile *profile, struct bytes poll);

static inline const struct block *unpacked_find(const struct unpacked *unpacked,
                                                const struct point *point)
{
    return blocks_find(unpacked->blocks, unpacked->count, point);
}

#endif
