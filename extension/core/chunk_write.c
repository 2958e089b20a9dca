#include <stdlib.h>

#include "core/chunk.h"
#include "core/column.h"
#include "core/varint.h"

#define KEY_SIZE (1 + SHORT_READ_MAX)

struct piece {
    uint8_t key[KEY_SIZE]; /* the flags, and a short record's read: what makes it a kind */
    uint8_t read_size;
    size_t place;
    int64_t fields[FIELD_WORDS];
    struct bytes data;
    struct bytes literal;
};

struct pieces {
    struct piece *items;
    size_t count;
};

/* False unless putting the piece together again gives the very same bytes. */
static bool cut_piece(struct bytes whole, const struct record *record, struct piece *piece)
{
    const struct frame *frame = &record->frame;
    uint8_t start[RECORD_START_MAX];
    struct bytes rebuilt = {start,
                            record_put_start(start, whole.data[0], frame->offset, frame->latency)};

    if (!bytes_start_with(whole, rebuilt) || (record->is_short && !record_intact(record)))
        return false;
    piece->key[0] = whole.data[0];
    piece->literal = bytes_from(whole, rebuilt.size);
    if (record->is_short) {
        piece->read_size = (uint8_t)record_put_read(piece->key + 1, &record->read);
        if (!bytes_start_with(piece->literal, (struct bytes){piece->key + 1, piece->read_size}))
            return false;
        piece->data = record->data;
        piece->literal =
            bytes_from(piece->literal, piece->read_size + CHECK_SIZE + record->data.size);
        piece->fields[FIELD_TRANSACTION] = record->read.transaction;
    }
    piece->fields[FIELD_OFFSET] = frame->offset;
    piece->fields[FIELD_LATENCY] = frame->latency;
    piece->fields[FIELD_LITERAL_SIZE] = (int64_t)piece->literal.size;
    return true;
}

static size_t cut_poll(struct bytes poll, struct pieces *pieces)
{
    struct poll_reader reader = poll_read(poll);
    struct record record;
    size_t first = pieces->count;
    bool exact = true;

    for (struct bytes before = reader.rest; exact && poll_next(&reader, &record);
         before = reader.rest)
        exact = cut_piece(bytes_slice(before, 0, before.size - reader.rest.size), &record,
                          APPEND(pieces->items, pieces->count));
    if (exact && !reader.damaged)
        return pieces->count - first;
    pieces->count = first;
    *APPEND(pieces->items, pieces->count) = (struct piece){
        .key = {FLAGS_OPAQUE}, .fields[FIELD_LITERAL_SIZE] = (int64_t)poll.size, .literal = poll};
    return 1;
}

static int compare_pieces(const void *left, const void *right)
{
    const struct piece *a = left;
    const struct piece *b = right;
    int order = memcmp(a->key, b->key, KEY_SIZE);

    return order != 0 ? order : (a->place > b->place) - (a->place < b->place);
}

static void write_kind(struct buffer *out, const struct piece *pieces, size_t count,
                       int64_t *values)
{
    struct buffer literals = {0};

    buffer_add(out, (struct bytes){pieces->key, 1U + pieces->read_size});
    for (enum chunk_field field = 0; field < FIELD_WORDS; field++) {
        for (size_t i = 0; i < count; i++)
            values[i] = pieces[i].fields[field];
        column_write(out, values, count);
    }
    /* As signed numbers, since readings hover around 0 more often than around 32768. */
    for (size_t at = 0; at < pieces->data.size; at += 2) {
        for (size_t i = 0; i < count; i++)
            values[i] = (int16_t)(at + 1 < pieces->data.size ? get_be16(pieces[i].data.data + at)
                                                             : pieces[i].data.data[at] << 8);
        column_write(out, values, count);
    }
    for (size_t i = 0; i < count; i++)
        buffer_add(&literals, pieces[i].literal);
    packed_write(out, buffer_bytes(&literals));
    buffer_free(&literals);
}

static size_t kind_size(const struct pieces *pieces, size_t first)
{
    size_t end = first + 1;

    while (end < pieces->count &&
           memcmp(pieces->items[first].key, pieces->items[end].key, KEY_SIZE) == 0)
        end++;
    return end - first;
}

static void write_records(struct buffer *out, struct pieces *pieces)
{
    int64_t *values = memory_zeroed(pieces->count, sizeof *values);
    size_t kinds = 0;

    for (size_t i = 0; i < pieces->count; i++)
        pieces->items[i].place = i;
    qsort(pieces->items, pieces->count, sizeof *pieces->items, compare_pieces);
    for (size_t at = 0; at < pieces->count; kinds++)
        for (size_t end = at + kind_size(pieces, at); at < end; at++)
            values[pieces->items[at].place] = (int64_t)kinds;
    buffer_add_varint(out, kinds);
    column_write(out, values, pieces->count);
    for (size_t at = 0, size; at < pieces->count; at += size) {
        size = kind_size(pieces, at);
        write_kind(out, pieces->items + at, size, values);
    }
    free(values);
}

void chunk_write(struct buffer *out, uint64_t owner, const struct stored_poll *polls, size_t count)
{
    int64_t *values = memory_zeroed(count, sizeof *values);
    struct pieces pieces = {0};

    out->size = 0;
    buffer_reserve(out, CHUNK_HEAD_SIZE)[0] = CHUNK_VERSION;
    out->size = CHUNK_HEAD_SIZE;
    buffer_add_varint(out, count);
    for (size_t i = 0; i < count; i++)
        values[i] = polls[i].time;
    column_write(out, values, count);
    for (size_t i = 0; i < count; i++)
        values[i] = polls[i].digest ^ poll_digest(polls[i].frames);
    column_write(out, values, count);
    for (size_t i = 0; i < count; i++)
        values[i] = (int64_t)cut_poll(polls[i].frames, &pieces);
    column_write(out, values, count);
    if (pieces.count > 0)
        write_records(out, &pieces);
    put_be64(out->data + 1, hash_bytes(owner, bytes_from(buffer_bytes(out), CHUNK_HEAD_SIZE)));
    free(pieces.items);
    free(values);
}
