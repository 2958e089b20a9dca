/* Polls on their way to the database, as the spool holds them. docs/storage.md has the layout. */
#ifndef STORE_BATCH_H
#define STORE_BATCH_H

#include "fleet/fleet.h"

struct spooled_poll {
    struct uid device;
    int64_t time;
    struct bytes frames;
};

/* All zeros is empty. */
struct batch {
    struct buffer data;
    int64_t polls;
};

void batch_add(struct batch *batch, struct spooled_poll poll);

/* Takes the next poll off a batch's data. */
bool batch_next(struct bytes *rest, struct spooled_poll *poll);

static inline void batch_clear(struct batch *batch)
{
    batch->data.size = 0;
    batch->polls = 0;
}

#endif
