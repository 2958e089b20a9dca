/* Numbers in as few bytes as they need: seven bits to a byte, lowest first. */
#ifndef CORE_VARINT_H
#define CORE_VARINT_H

#include "core/memory.h"

#define VARINT_MAX 10

static inline size_t varint_put(uint8_t *to, uint64_t value)
{
    size_t size = 0;

    for (; value >= 0x80; value >>= 7)
        to[size++] = (uint8_t)(value | 0x80);
    to[size++] = (uint8_t)value;
    return size;
}

static inline void buffer_add_varint(struct buffer *buffer, uint64_t value)
{
    uint8_t *to = buffer_reserve(buffer, VARINT_MAX);

    buffer->size += varint_put(to, value);
}

static inline bool varint_take(struct bytes *rest, uint64_t *value)
{
    *value = 0;
    for (size_t i = 0; i < rest->size && i < VARINT_MAX; i++) {
        *value |= (uint64_t)(rest->data[i] & 0x7F) << (7 * i);
        if (rest->data[i] < 0x80) {
            *rest = bytes_from(*rest, i + 1);
            return true;
        }
    }
    return false;
}

static inline bool bytes_take(struct bytes *rest, uint64_t size, struct bytes *taken)
{
    if (size > rest->size)
        return false;
    *taken = bytes_slice(*rest, 0, (size_t)size);
    *rest = bytes_from(*rest, (size_t)size);
    return true;
}

/* 0, -1, 1, -2 and so on become 0, 1, 2, 3, so that small numbers of either sign are short. */
static inline uint64_t zigzag(int64_t value)
{
    return (uint64_t)value << 1 ^ (value < 0 ? UINT64_MAX : 0);
}

static inline int64_t unzigzag(uint64_t value)
{
    return (int64_t)(value >> 1 ^ (0 - (value & 1)));
}

#endif
