#include "unpacked.h"

#include "catalog.h"

static struct {
    const struct profile *profile;
    uint64 generation;
    struct buffer copy; /* an address alone proves nothing: buffers and tuples are reused */
    struct buffer blocks;
    struct unpacked unpacked;
} last;

const struct unpacked *unpack_fresh_poll(const struct profile *profile, struct bytes poll)
{
    struct poll_reader reader = poll_read(poll);
    struct record record;

    last.profile = NULL;
    last.blocks.size = 0;
    while (poll_next(&reader, &record)) {
        struct block *block = (struct block *)buffer_reserve(&last.blocks, sizeof *block);

        block_of_record(profile, &record, block);
        last.blocks.size += block->count > 0 ? sizeof *block : 0;
    }
    /* Where the layout itself is broken, the frames before the break cannot be trusted either. */
    last.unpacked = (struct unpacked){(struct block *)last.blocks.data,
                                      reader.damaged ? 0 : last.blocks.size / sizeof(struct block)};
    return &last.unpacked;
}

static void unpack_anew(const struct profile *profile, struct bytes poll)
{
    last.profile = NULL;
    last.copy.size = 0;
    buffer_add(&last.copy, poll);
    unpack_fresh_poll(profile, buffer_bytes(&last.copy));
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
