/* Allocation that never returns NULL, and a growable buffer. */
#ifndef CORE_MEMORY_H
#define CORE_MEMORY_H

#include "core/bytes.h"

/* Each host defines this: the extension raises an error, the program exits. */
_Noreturn void memory_exhausted(void);

void *memory_zeroed(size_t count, size_t size) __attribute__((returns_nonnull));
void *memory_resize(void *old, size_t count, size_t size) __attribute__((returns_nonnull));
char *memory_copy_text(const char *text) __attribute__((returns_nonnull));

/* Makes room for item number `count` in an array that only this function has sized. */
void *memory_grow(void *array, size_t count, size_t size) __attribute__((returns_nonnull));

/* Appends a zeroed item to such an array and gives its address. */
#define APPEND(array, count)                                   \
    ((array) = memory_grow((array), (count), sizeof *(array)), \
     memset(&(array)[count], 0, sizeof *(array)), &(array)[(count)++])

/* All zeros is an empty buffer. */
struct buffer {
    uint8_t *data;
    size_t size;
    size_t capacity;
};

/* Gives room for `more` bytes after the end, without counting them in the size. */
uint8_t *buffer_reserve(struct buffer *buffer, size_t more) __attribute__((returns_nonnull));
void buffer_add(struct buffer *buffer, struct bytes bytes);
void buffer_add_byte(struct buffer *buffer, uint8_t byte);
void buffer_add_text(struct buffer *buffer, const char *text);
void buffer_printf(struct buffer *buffer, const char *format, ...)
    __attribute__((format(printf, 2, 3)));
void buffer_drop_front(struct buffer *buffer, size_t size);
/* The content with a terminator after it; valid until the next change. */
char *buffer_text(struct buffer *buffer);
void buffer_free(struct buffer *buffer);

static inline struct bytes buffer_bytes(const struct buffer *buffer)
{
    return (struct bytes){buffer->data, buffer->size};
}

#endif
