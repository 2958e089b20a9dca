/* Turns text in any common encoding and with any line ending into lines of UTF-8. */
#ifndef CORE_LINES_H
#define CORE_LINES_H

#include <sys/types.h>

#include "core/memory.h"
#include "core/problem.h"

#define LINE_SIZE_MAX 65536

/* `read` returns 0 at the end, and -1 with a problem. */
struct source {
    ssize_t (*read)(void *context, uint8_t *to, size_t size, struct problem *problem);
    void *context;
};

/* A source that uses up `bytes`. */
struct source source_of_bytes(struct bytes *bytes);

enum next {
    NEXT_FAILED = -1,
    NEXT_END,
    NEXT_ITEM
};

struct line {
    char *text; /* terminated, and the caller's to change until the next call */
    size_t size;
    long number;
};

struct lines;

/*
 * With a NULL encoding, a byte-order mark or the content decides between UTF-8, UTF-16, UTF-32
 * and Windows-1252. Text that looks like another code page is refused rather than guessed at.
 */
struct lines *lines_open(struct source source, const char *encoding);
enum next lines_next(struct lines *lines, struct line *line, struct problem *problem);
/* Makes the next call give the same line again. It must not have been changed. */
void lines_unread(struct lines *lines);
/* For logs, where noise is expected: bytes that are not UTF-8 become question marks. */
void lines_tolerate_noise(struct lines *lines);
void lines_close(struct lines *lines);

#endif
