#include "unpacked.h"

#include "catalog.h"

struct last_unpacked last_unpacked;

const struct unpacked *unpack_fresh_poll(const struct profile *profile, struct bytes poll)
{
    struct poll_reader reader = poll_read(poll);
    struct record record;

    last_unpacked.profile = NULL;
    last_unpacked.blocks.size = 0;
    while (poll_next(&reader, &record)) {
        struct block *block = (struct block *)buffer_reserve(&last_unpacked.blocks, sizeof *block);

        block_of_record(profile, &record, block);
        last_unpacked.blocks.size += block->count > 0 ? sizeof *block : 0;
    }
    /* Where the layout itself is broken, the frames before the break cannot be trusted either. */
    last_unpacked.unpacked =
        (struct unpacked){(struct block *)last_unpacked.blocks.data,
                          reader.damaged ? 0 : last_unpacked.blocks.size / sizeof(struct block)};
    return &last_unpacked.unpacked;
}

void unpack_anew(const struct profile *profile, struct bytes poll)
{
    last_unpacked.profile = NULL;
    last_unpacked.copy.size = 0;
    buffer_add(&last_unpacked.copy, poll);
    unpack_fresh_poll(profile, buffer_bytes(&last_unpacked.copy));
    last_unpacked.profile = profile;
    last_unpacked.generation = catalog_generation;
}
