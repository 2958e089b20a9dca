/* Any polls come back from a chunk, and a changed chunk with a right checksum cannot crash its
 * reader. */
#include "core/chunk.h"
#include "fuzz.h"

#define POLLS_MAX 40

static void add_exchange(struct bytes *input, struct buffer *poll)
{
    uint8_t choice = take_byte(input);
    struct request read = {choice & 1,      choice,           1, 1 + (choice >> 1 & 3),
                           choice >> 3 & 1, 1 + (choice >> 4)};
    struct frame_storage storage;
    uint8_t data[32];

    for (size_t i = 0; i < data_size(read.function, read.count); i++)
        data[i] = take_byte(input);
    poll_add(poll,
             &(struct frame){take_byte(input),
                             take_byte(input) - 1,
                             read.framing,
                             OUTCOME_OK,
                             {storage.request, request_build_read(&read, storage.request)},
                             {storage.response, reply_build_read(&read, data, storage.response)}});
}

static void read_all(struct buffer *stored, const struct projection *projection)
{
    struct chunk chunk = {0};
    struct buffer frames = {0};

    put_be64(stored->data + 1, hash_bytes(0, bytes_from(buffer_bytes(stored), CHUNK_HEAD_SIZE)));
    if (chunk_open(&chunk, buffer_bytes(stored), 0, projection) == CHUNK_SOUND)
        for (size_t i = 0; i < chunk.poll_count; i++, frames.size = 0)
            chunk_add_frames(&chunk, i, &frames);
    chunk_close(&chunk);
    buffer_free(&frames);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    static const struct point register_pair = {.table = TABLE_HOLDING, .address = 2, .span = 2};
    static const struct point coil = {.table = TABLE_COIL, .address = 9, .span = 1};
    struct bytes input = {data, size};
    struct stored_poll polls[POLLS_MAX];
    struct buffer storage[POLLS_MAX] = {0};
    struct buffer stored = {0};
    struct buffer frames = {0};
    struct chunk chunk = {0};
    uint8_t bytes[260];
    size_t count = 1 + take_byte(&input) % POLLS_MAX;

    for (size_t i = 0; i < count; i++) {
        uint8_t choice = take_byte(&input);

        for (int n = choice & 3; n > 0; n--)
            add_exchange(&input, &storage[i]);
        if (choice & 4)
            buffer_add(&storage[i], take_chunk(&input, bytes));
        polls[i] =
            (struct stored_poll){(int64_t)i * 1000 + choice, choice, buffer_bytes(&storage[i])};
    }
    chunk_write(&stored, 0, polls, count);
    assert(chunk_open(&chunk, buffer_bytes(&stored), 0, NULL) == CHUNK_SOUND &&
           chunk.poll_count == count);
    for (size_t i = 0; i < count; i++, frames.size = 0) {
        chunk_add_frames(&chunk, i, &frames);
        assert(bytes_equal(buffer_bytes(&frames), polls[i].frames) &&
               chunk.times[i] == polls[i].time);
        assert(chunk_digest(&chunk, i, polls[i].frames) == polls[i].digest);
        buffer_free(&storage[i]);
    }
    for (; input.size >= 3; input = bytes_from(input, 3))
        stored.data[get_be16(input.data) % stored.size] = input.data[2];
    read_all(&stored, NULL);
    read_all(&stored, &(struct projection){(const struct point *[]){&register_pair, &coil}, 2});
    chunk_close(&chunk);
    buffer_free(&stored);
    buffer_free(&frames);
    return 0;
}
