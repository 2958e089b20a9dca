/* What the fuzz targets share. Each is one file, so definitions may stand here. */
#ifndef FUZZ_H
#define FUZZ_H

#include <assert.h>
#include <stdlib.h>

#include "core/crc16.h"
#include "core/memory.h"

void memory_exhausted(void)
{
    abort();
}

static inline uint8_t take_byte(struct bytes *input)
{
    uint8_t byte = input->size > 0 ? input->data[0] : 0;

    *input = bytes_from(*input, input->size > 0);
    return byte;
}

/* Some of the input, at times with a right CRC after it, which a fuzzer would never find. */
static inline struct bytes take_chunk(struct bytes *input, uint8_t storage[260])
{
    uint8_t choice = take_byte(input);
    size_t size = LESSER(choice & 0x7FU, input->size);

    for (size_t i = 0; i < size; i++)
        storage[i] = take_byte(input);
    return (struct bytes){storage, choice & 0x80 ? crc16_append(storage, size) : size};
}

#endif
