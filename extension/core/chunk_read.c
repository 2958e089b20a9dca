#include <stdlib.h>

#include "core/block.h"
#include "core/chunk.h"
#include "core/column.h"
#include "core/varint.h"

#define WORDS_MAX READ_REGISTERS_MAX
#define PROJECTED_START_SIZE 2 /* the flags, and an offset of 0 */

struct varying_word {
    size_t at;
    const uint16_t *values; /* in the wire's byte order */
};

struct record_kind {
    uint8_t flags;
    size_t count;
    int64_t *fields[FIELD_LITERAL_SIZE];
    int64_t *literal_starts; /* NULL if there are no literals */
    uint8_t *literals;
    /* A short record's head and data with the constant registers filled in, and then the others. */
    uint8_t model[SHORT_READ_MAX + CHECK_SIZE + 2 * WORDS_MAX];
    size_t model_size;
    size_t data_at;
    struct request read;
    struct varying_word *words;
    size_t word_count;
};

struct opening {
    struct chunk *chunk;
    struct bytes rest;
    const struct projection *projection;
    size_t bytes_left;
};

static void *allocate(struct chunk *chunk, size_t count, size_t size)
{
    void **kept = APPEND(chunk->allocations, chunk->allocation_count);

    return *kept = memory_resize(NULL, count + 1, size);
}

void chunk_close(struct chunk *chunk)
{
    while (chunk->allocation_count > 0)
        free(chunk->allocations[--chunk->allocation_count]);
    free((void *)chunk->allocations);
    memset(chunk, 0, sizeof *chunk);
}

static bool spend(struct opening *opening, uint64_t bytes)
{
    if (bytes > opening->bytes_left)
        return false;
    opening->bytes_left -= bytes;
    return true;
}

static bool take_column(struct opening *opening, size_t count, bool wanted, int64_t **values)
{
    struct bytes column;

    if (!column_skip(&opening->rest, &column))
        return false;
    *values = wanted ? allocate(opening->chunk, count, sizeof **values) : NULL;
    return !wanted || column_read(column, *values, count);
}

/* Turns sizes into where each starts, with the total after the last. */
static bool add_up(int64_t *sizes, size_t count, int64_t most)
{
    int64_t total = 0;

    for (size_t i = 0; i < count; i++) {
        int64_t size = sizes[i];

        if (size < 0 || size > most - total)
            return false;
        sizes[i] = total;
        total += size;
    }
    sizes[count] = total;
    return true;
}

/* Marks the words that the points lie in. For registers it also trims the read to those. */
static bool project(const struct projection *projection, struct block *read, bool wanted[WORDS_MAX])
{
    bool bits = read->table <= TABLE_DISCRETE;
    uint32_t first = UINT32_MAX;
    uint32_t end = 0;

    memset(wanted, 0, WORDS_MAX * sizeof *wanted);
    for (size_t i = 0; i < projection->count; i++) {
        const struct point *point = projection->points[i];

        if (!block_covers(read, point))
            continue;
        for (uint32_t at = point->address; at < (uint32_t)point->address + point->span; at++)
            wanted[(at - read->address) / (bits ? 16 : 1)] = true;
        first = LESSER(first, point->address);
        end = GREATER(end, (uint32_t)point->address + point->span);
    }
    if (end > 0 && !bits)
        *read = (struct block){read->table, first, end - first};
    return end > 0;
}

static bool read_word(struct opening *opening, struct record_kind *kind, struct bytes column,
                      size_t at)
{
    int64_t *values = opening->chunk->scratch;
    int64_t constant;

    if (column_is_constant(column, &constant)) {
        put_be16(kind->model + at, (uint16_t)constant);
        return true;
    }
    if (!column_read(column, values, kind->count))
        return false;

    uint16_t *words = allocate(opening->chunk, kind->count, sizeof *words);

    for (size_t i = 0; i < kind->count; i++)
        put_be16((uint8_t *)&words[i], (uint16_t)values[i]);
    kind->words[kind->word_count++] = (struct varying_word){at, words};
    return true;
}

static bool take_words(struct opening *opening, struct record_kind *kind)
{
    struct block whole = {kind->read.function, kind->read.address, kind->read.count};
    struct block read = whole;
    size_t words = (data_size(whole.table, whole.count) + 1) / 2;
    bool wanted[WORDS_MAX];
    struct bytes column;

    memset(wanted, true, sizeof wanted);
    if (opening->projection == NULL || project(opening->projection, &read, wanted)) {
        kind->read.address = (uint16_t)read.address;
        kind->read.count = (uint16_t)read.count;
        kind->data_at = record_put_read(kind->model, &kind->read) + CHECK_SIZE;
        kind->model_size = kind->data_at + data_size(read.table, read.count);
    }
    kind->words = allocate(opening->chunk, words, sizeof *kind->words);
    if (!spend(opening, 2 * words * kind->count))
        return false;
    for (size_t i = 0; i < words; i++)
        if (!column_skip(&opening->rest, &column) ||
            (wanted[i] && !read_word(opening, kind, column,
                                     kind->data_at + 2 * (i + whole.address - read.address))))
            return false;
    return true;
}

static bool take_kind(struct opening *opening, struct record_kind *kind)
{
    bool exact = opening->projection == NULL;
    struct bytes key;
    struct bytes packed;

    if (kind->count == 0 || !bytes_take(&opening->rest, 1, &key))
        return false;
    kind->flags = key.data[0];
    if (kind->flags & FLAG_SHORT && !record_take_read(&opening->rest, kind->flags, &kind->read))
        return false;
    for (enum chunk_field field = 0; field < FIELD_LITERAL_SIZE; field++)
        if (!take_column(opening, kind->count, exact, &kind->fields[field]))
            return false;
    if (!take_column(opening, kind->count,
                     !(kind->flags & FLAG_SHORT) ||
                         (exact && kind->flags & (FLAG_STRAY | FLAG_NOTE)),
                     &kind->literal_starts) ||
        (kind->flags & FLAG_SHORT && !take_words(opening, kind)) ||
        !packed_skip(&opening->rest, &packed))
        return false;
    if (kind->literal_starts == NULL)
        return true;
    if (!add_up(kind->literal_starts, kind->count, CHUNK_BYTES_MAX) ||
        !spend(opening, (uint64_t)kind->literal_starts[kind->count]))
        return false;

    size_t size = (size_t)kind->literal_starts[kind->count];

    kind->literals = allocate(opening->chunk, size, 1);
    return packed_read(packed, kind->literals, size);
}

static bool take_records(struct opening *opening, size_t count)
{
    struct chunk *chunk = opening->chunk;
    uint64_t kinds;

    if (!varint_take(&opening->rest, &kinds) || kinds > opening->rest.size / FIELD_WORDS ||
        !take_column(opening, count, true, &chunk->records))
        return false;
    chunk->kind_count = kinds;
    chunk->kinds =
        memset(allocate(chunk, kinds, sizeof *chunk->kinds), 0, kinds * sizeof *chunk->kinds);
    chunk->scratch = allocate(chunk, count, sizeof *chunk->scratch);
    for (size_t i = 0; i < count; i++) {
        if ((uint64_t)chunk->records[i] >= kinds)
            return false;
        chunk->records[i] |= (int64_t)(chunk->kinds[chunk->records[i]].count++ << 32);
    }
    for (size_t i = 0; i < kinds; i++)
        if (!take_kind(opening, &chunk->kinds[i]))
            return false;
    return true;
}

static bool take_polls(struct opening *opening)
{
    struct chunk *chunk = opening->chunk;
    uint64_t count;

    if (!varint_take(&opening->rest, &count) || count == 0 || count > CHUNK_RECORDS_MAX ||
        !take_column(opening, count, true, &chunk->times) ||
        !take_column(opening, count, !chunk->projected, &chunk->digests) ||
        !take_column(opening, count, true, &chunk->first_records) ||
        !add_up(chunk->first_records, count, CHUNK_RECORDS_MAX))
        return false;
    chunk->poll_count = count;
    return (chunk->first_records[count] == 0 ||
            take_records(opening, (size_t)chunk->first_records[count])) &&
           opening->rest.size == 0;
}

enum chunk_fault chunk_open(struct chunk *chunk, struct bytes stored, uint64_t owner,
                            const struct projection *projection)
{
    chunk_close(chunk);
    if (stored.size < CHUNK_HEAD_SIZE || stored.data[0] == 0)
        return CHUNK_DAMAGED;
    if (stored.data[0] > CHUNK_VERSION)
        return CHUNK_TOO_NEW;

    struct opening opening = {chunk, bytes_from(stored, CHUNK_HEAD_SIZE), projection,
                              CHUNK_BYTES_MAX};

    chunk->projected = projection != NULL;
    if (get_be64(stored.data + 1) == hash_bytes(owner, opening.rest) && take_polls(&opening))
        return CHUNK_SOUND;
    chunk_close(chunk);
    return CHUNK_DAMAGED;
}

static inline size_t put_short_form(const struct record_kind *kind, size_t n, uint8_t *restrict to)
{
    memcpy(to, kind->model, kind->model_size);
    for (size_t i = 0; i < kind->word_count; i++)
        memcpy(to + kind->words[i].at, &kind->words[i].values[n], 2);
    return kind->model_size;
}

static void put_check(const struct record_kind *kind, size_t n, uint8_t *form)
{
    struct bytes data = {form + kind->data_at, kind->model_size - kind->data_at};

    put_be16(form + kind->data_at - CHECK_SIZE,
             kind->flags & FLAG_TCP ? (uint16_t)kind->fields[FIELD_TRANSACTION][n]
                                    : short_form_crc(kind->read.unit, kind->read.function, data));
}

static size_t put_record(const struct chunk *chunk, const struct record_kind *kind, size_t n,
                         uint8_t *to)
{
    bool is_short = kind->flags & FLAG_SHORT;

    if (chunk->projected && !is_short)
        return record_put_start(to, kind->flags, 0, 0);
    /* The chunk's checksum has vouched for the registers, so they pass as TCP's, with no CRC. */
    if (chunk->projected) {
        to[0] = (kind->flags & FLAGS_TABLE) | FLAG_SHORT | FLAG_TCP;
        to[1] = 0;
        return PROJECTED_START_SIZE + put_short_form(kind, n, to + PROJECTED_START_SIZE);
    }

    size_t size = record_put_start(to, kind->flags, kind->fields[FIELD_OFFSET][n],
                                   kind->fields[FIELD_LATENCY][n]);

    if (!is_short)
        return size;
    put_short_form(kind, n, to + size);
    put_check(kind, n, to + size);
    return size + kind->model_size;
}

void chunk_add_frames(const struct chunk *chunk, size_t index, struct buffer *out)
{
    size_t start = out->size;

    buffer_add_byte(out, POLL_LAYOUT_VERSION);
    for (int64_t i = chunk->first_records[index]; i < chunk->first_records[index + 1]; i++) {
        const struct record_kind *kind = &chunk->kinds[(uint32_t)chunk->records[i]];
        size_t n = (size_t)(chunk->records[i] >> 32);

        if (kind->flags & FLAG_SHORT && kind->model_size == 0)
            continue;
        if (kind->flags == FLAGS_OPAQUE) {
            out->size = start;
        } else {
            uint8_t *to = buffer_reserve(out, RECORD_START_MAX + sizeof kind->model);

            out->size += put_record(chunk, kind, n, to);
        }
        if (kind->literal_starts != NULL)
            buffer_add(out, (struct bytes){
                                kind->literals + kind->literal_starts[n],
                                (size_t)(kind->literal_starts[n + 1] - kind->literal_starts[n])});
    }
}

int32_t chunk_digest(const struct chunk *chunk, size_t index, struct bytes frames)
{
    return (int32_t)chunk->digests[index] ^ poll_digest(frames);
}
