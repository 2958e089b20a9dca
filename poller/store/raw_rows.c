#include "store/raw_rows.h"

#include <stdlib.h>

#include "base/clock.h"
#include "core/poll.h"

/* A row is a field count and then four fields, each after its size. */
enum {
    AT_TIME = 2,
    AT_DEVICE = 14,
    AT_DIGEST = 22,
    AT_FRAMES = 30,
    ROW_HEAD_SIZE = 34
};

void raw_rows_add(struct raw_rows *rows, struct raw_row row)
{
    uint8_t *head = buffer_reserve(&rows->data, ROW_HEAD_SIZE);

    *APPEND(rows->starts, rows->count) = rows->data.size;
    put_be16(head, 4);
    put_be32(head + AT_TIME, 8);
    put_be64(head + AT_TIME + 4, (uint64_t)(row.time - POSTGRES_EPOCH));
    put_be32(head + AT_DEVICE, 4);
    put_be32(head + AT_DEVICE + 4, (uint32_t)row.device);
    put_be32(head + AT_DIGEST, 4);
    put_be32(head + AT_DIGEST + 4, (uint32_t)poll_digest(row.frames));
    put_be32(head + AT_FRAMES, (uint32_t)row.frames.size);
    rows->data.size += ROW_HEAD_SIZE;
    buffer_add(&rows->data, row.frames);
}

struct raw_row raw_rows_get(const struct raw_rows *rows, size_t index)
{
    const uint8_t *head = rows->data.data + rows->starts[index];

    return (struct raw_row){(int64_t)get_be64(head + AT_TIME + 4) + POSTGRES_EPOCH,
                            (int32_t)get_be32(head + AT_DEVICE + 4),
                            {head + ROW_HEAD_SIZE, get_be32(head + AT_FRAMES)}};
}

void raw_rows_clear(struct raw_rows *rows)
{
    rows->data.size = rows->count = 0;
}

void raw_rows_free(struct raw_rows *rows)
{
    buffer_free(&rows->data);
    free(rows->starts);
}

struct range {
    const struct raw_rows *rows;
    size_t first;
    size_t end;
};

static bool copy_range(struct db *db, struct range range)
{
    static const uint8_t header[19] = "PGCOPY\n\377\r\n";
    static const uint8_t trailer[] = {0xFF, 0xFF};
    const struct raw_rows *rows = range.rows;
    size_t from = rows->starts[range.first];
    size_t to = range.end < rows->count ? rows->starts[range.end] : rows->data.size;
    struct bytes parts[] = {
        {header, sizeof header}, {rows->data.data + from, to - from}, {trailer, sizeof trailer}};

    return db_copy(db, "COPY fleetlog.poll FROM STDIN (FORMAT binary)", parts, COUNT_OF(parts));
}

/* One field of every row as a binary array, whose elements have the same form as COPY's fields. */
static struct buffer column_array(struct range range, size_t field, uint32_t type)
{
    uint32_t head[] = {1, 0, type, (uint32_t)(range.end - range.first), 1};
    struct buffer array = {0};

    for (size_t i = 0; i < COUNT_OF(head); i++, array.size += 4)
        put_be32(buffer_reserve(&array, 4), head[i]);
    for (size_t i = range.first; i < range.end; i++) {
        const uint8_t *start = range.rows->data.data + range.rows->starts[i] + field;

        buffer_add(&array, (struct bytes){start, 4 + (size_t)get_be32(start)});
    }
    return array;
}

/* COPY cannot skip what is there already. */
static bool insert_range(struct db *db, struct range range)
{
    enum {
        BYTEA = 17,
        INT4 = 23,
        TIMESTAMPTZ = 1184
    };
    struct buffer arrays[] = {
        column_array(range, AT_TIME, TIMESTAMPTZ), column_array(range, AT_DEVICE, INT4),
        column_array(range, AT_DIGEST, INT4), column_array(range, AT_FRAMES, BYTEA)};
    struct bytes values[COUNT_OF(arrays)];

    for (size_t i = 0; i < COUNT_OF(arrays); i++)
        values[i] = buffer_bytes(&arrays[i]);

    bool stored = db_succeeded(db_query_binary(
        db,
        "INSERT INTO fleetlog.poll SELECT unnest($1::timestamptz[]), unnest($2::int[]),"
        " unnest($3::int[]), unnest($4::bytea[]) ON CONFLICT DO NOTHING",
        COUNT_OF(values), values));

    for (size_t i = 0; i < COUNT_OF(arrays); i++)
        buffer_free(&arrays[i]);
    return stored;
}

/* Asked for each time: it is cheap, and a day that was there may have been sealed since. */
static bool ensure_partitions(struct db *db, struct range range)
{
    int64_t recent[8];
    size_t count = 0;

    for (size_t i = range.first; i < range.end; i++) {
        int64_t day = floor_divide(raw_rows_get(range.rows, i).time, DAY);
        bool known = false;

        for (size_t j = 0; j < LESSER(count, COUNT_OF(recent)); j++)
            known |= recent[j] == day;
        if (known)
            continue;
        recent[count++ % COUNT_OF(recent)] = day;
        if (!db_run(db, "SELECT fleetlog._ensure_partition(to_timestamp($1))",
                    integer_text(day * (DAY / SECOND)).text))
            return false;
    }
    return true;
}

/* Halves the range until the refused rows stand alone. */
static bool store_range(struct db *db, struct range range, refusal_sink refused, void *context)
{
    /* A day that is sealed at just this moment has no partition until it is asked for again. */
    for (int tries = 0; tries == 0 || (tries < 3 && strcmp(db->sqlstate, "23514") == 0); tries++)
        if (ensure_partitions(db, range) &&
            (copy_range(db, range) ||
             (strcmp(db->sqlstate, "23505") == 0 && insert_range(db, range))))
            return true;
    if (refused == NULL || !db_refused_data(db))
        return false;

    size_t middle = range.first + (range.end - range.first) / 2;

    if (middle == range.first) {
        refused(context, range.first);
        return true;
    }
    return store_range(db, (struct range){range.rows, range.first, middle}, refused, context) &&
           store_range(db, (struct range){range.rows, middle, range.end}, refused, context);
}

bool raw_rows_store(struct db *db, const struct raw_rows *rows, refusal_sink refused, void *context)
{
    return rows->count == 0 ||
           store_range(db, (struct range){rows, 0, rows->count}, refused, context);
}
