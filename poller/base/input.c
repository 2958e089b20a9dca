#include "base/input.h"

#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>
#define ZLIB_CONST
#include <zlib.h>
#include <zstd.h>

#define BLOCK_SIZE 65536

struct input {
    int file;
    off_t size;
    off_t consumed;
    uint8_t block[BLOCK_SIZE];
    struct bytes packed; /* the unused part of the block */
    enum {
        PLAIN,
        GZIP,
        ZSTD
    } packing;
    z_stream gzip;
    ZSTD_DStream *zstd;
    bool inside_member;
    struct buffer peeked;
    size_t peek_used;
};

static ssize_t read_file(struct input *input, uint8_t *to, size_t size, struct problem *problem)
{
    ssize_t got;

    do
        got = read(input->file, to, size);
    while (got < 0 && errno == EINTR);
    if (got < 0)
        problem_set(problem, "cannot read it: %s", strerror(errno));
    else
        input->consumed += got;
    return got;
}

static bool unpack_gzip(struct input *input, uint8_t *to, size_t *size, struct problem *problem)
{
    z_stream *stream = &input->gzip;

    stream->next_in = input->packed.data;
    stream->avail_in = (uInt)input->packed.size;
    stream->next_out = to;
    stream->avail_out = (uInt)*size;

    int status = inflate(stream, Z_NO_FLUSH);

    input->packed = (struct bytes){stream->next_in, stream->avail_in};
    *size -= stream->avail_out;
    input->inside_member = status != Z_STREAM_END;
    if (status == Z_STREAM_END)
        inflateReset(stream); /* joined files have several members */
    return status == Z_OK || status == Z_STREAM_END || status == Z_BUF_ERROR ||
           problem_set(problem, "the gzip data is damaged: %s", stream->msg ? stream->msg : "");
}

static bool unpack_zstd(struct input *input, void *to, size_t *size, struct problem *problem)
{
    ZSTD_inBuffer in = {input->packed.data, input->packed.size, 0};
    ZSTD_outBuffer out = {to, *size, 0};
    size_t status = ZSTD_decompressStream(input->zstd, &out, &in);

    input->packed = bytes_from(input->packed, in.pos);
    *size = out.pos;
    input->inside_member = status != 0;
    return !ZSTD_isError(status) ||
           problem_set(problem, "the zstd data is damaged: %s", ZSTD_getErrorName(status));
}

static ssize_t read_packed(struct input *input, uint8_t *to, size_t room, struct problem *problem)
{
    for (;;) {
        size_t size = 0;

        if (input->packed.size > 0 || input->inside_member) {
            size = room;
            if (!(input->packing == GZIP ? unpack_gzip(input, to, &size, problem)
                                         : unpack_zstd(input, to, &size, problem)))
                return -1;
        }
        if (size > 0)
            return (ssize_t)size;
        if (input->packed.size > 0)
            continue;

        ssize_t got = read_file(input, input->block, BLOCK_SIZE, problem);

        if (got == 0 && input->inside_member) {
            problem_set(problem, "the compressed data is cut short");
            return -1;
        }
        if (got <= 0)
            return got;
        input->packed = (struct bytes){input->block, (size_t)got};
    }
}

static ssize_t read_unpacked(struct input *input, uint8_t *to, size_t size, struct problem *problem)
{
    if (input->packing != PLAIN)
        return read_packed(input, to, size, problem);
    if (input->packed.size > 0)
        return source_of_bytes(&input->packed).read(&input->packed, to, size, problem);
    return read_file(input, to, size, problem);
}

static ssize_t read_source(void *context, uint8_t *to, size_t size, struct problem *problem)
{
    struct input *input = context;

    if (input->peek_used == input->peeked.size)
        return read_unpacked(input, to, size, problem);
    size = LESSER(size, input->peeked.size - input->peek_used);
    memcpy(to, input->peeked.data + input->peek_used, size);
    input->peek_used += size;
    return (ssize_t)size;
}

struct source input_source(struct input *input)
{
    return (struct source){read_source, input};
}

bool input_peek(struct input *input, struct bytes *start, struct problem *problem)
{
    for (ssize_t got = 1; got > 0 && input->peeked.size < BLOCK_SIZE;) {
        size_t room = BLOCK_SIZE - input->peeked.size;

        got = read_unpacked(input, buffer_reserve(&input->peeked, room), room, problem);
        if (got < 0)
            return false;
        input->peeked.size += (size_t)got;
    }
    *start = buffer_bytes(&input->peeked);
    return true;
}

static bool recognise_packing(struct input *input, struct problem *problem)
{
    input->packed.data = input->block;
    for (ssize_t got = 1; got > 0 && input->packed.size < 4; input->packed.size += (size_t)got)
        if ((got = read_file(input, input->block + input->packed.size, 4096, problem)) < 0)
            return false;
    if (bytes_start_with(input->packed, bytes_of_text("\x1F\x8B"))) {
        input->packing = GZIP;
        if (inflateInit2(&input->gzip, 16 + MAX_WBITS) != Z_OK)
            memory_exhausted();
    } else if (bytes_start_with(input->packed, bytes_of_text("\x28\xB5\x2F\xFD")) ||
               bytes_start_with(input->packed, bytes_of_text("\x50\x2A\x4D\x18"))) {
        input->packing = ZSTD;
        if ((input->zstd = ZSTD_createDStream()) == NULL)
            memory_exhausted();
    }
    return true;
}

struct input *input_open(const char *path, struct problem *problem)
{
    int file = strcmp(path, "-") == 0 ? dup(STDIN_FILENO) : open(path, O_RDONLY | O_CLOEXEC);
    struct stat status;

    if (file < 0) {
        problem_set(problem, "cannot open it: %s", strerror(errno));
        return NULL;
    }

    struct input *input = memory_zeroed(1, sizeof *input);

    input->file = file;
    input->size = fstat(file, &status) == 0 && S_ISREG(status.st_mode) ? status.st_size : 0;
    if (recognise_packing(input, problem))
        return input;
    input_close(input);
    return NULL;
}

void input_close(struct input *input)
{
    if (input == NULL)
        return;
    if (input->packing == GZIP)
        inflateEnd(&input->gzip);
    ZSTD_freeDStream(input->zstd);
    buffer_free(&input->peeked);
    close(input->file);
    free(input);
}

double input_progress(const struct input *input)
{
    return input->size > 0 ? LESSER((double)input->consumed / (double)input->size, 1) : -1;
}
