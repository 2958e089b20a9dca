#include "unpacked.h"

#include "catalog.h"

static struct {
    const struct profile *profile;
    uint64 generation;
    struct buffer copy; /* an address alone proves nothing: buffers and tuples are reused */
    struct buffer blocks;
    struct unpacked unpacked;
} last;

static void unpack_anew(const struct profile *profile, struct bytes poll)
{
    struct record record;
    struct block block;

    last.profile = NULL;
    last.copy.size = last.blocks.size = 0;
    buffer_add(&last.copy, poll);

    struct poll_reader reader = poll_read(buffer_bytes(&last.copy));

    while (poll_next(&reader, &record)) {
        block_of_record(profile, &record, &block);
        if (block.count > 0)
            buffer_add(&last.blocks, (struct bytes){(const uint8 *)&block, sizeof block});
    }
    /* Where the layout itself is broken, the frames before the break cannot be trusted either. */
    last.unpacked = (struct unpacked){(struct block *)last.blocks.data,
                                      reader.damaged ? 0 : last.blocks.size / sizeof block};
    last.profile = profile;
    last.generation = catalog_generation;
}

const struct unpacked *unpack_poll(const struct profile *profile, struct bytes poll)
{
    if (last.profile != profile || last.generation != catalog_generation ||
        !bytes_equal(poll, buffer_bytes(&last.copy)))
        unpack_anew(profile, poll);
    return &last.unpacked;
}
