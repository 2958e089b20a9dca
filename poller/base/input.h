/* A file or standard input, unpacked on the fly if it is gzip or zstd. */
#ifndef BASE_INPUT_H
#define BASE_INPUT_H

#include "core/lines.h"

struct input;

/* "-" is standard input. Returns NULL with a problem. */
struct input *input_open(const char *path, struct problem *problem);
void input_close(struct input *input);

struct source input_source(struct input *input);

/* The first 64 KiB or all there is, unpacked, without using it up. */
bool input_peek(struct input *input, struct bytes *start, struct problem *problem);

/* How much of the file is read, from 0 to 1, or -1 if its size is unknown. */
double input_progress(const struct input *input);

#endif
