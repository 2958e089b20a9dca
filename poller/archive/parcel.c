#include "archive/parcel.h"

#include <stdlib.h>

#include "base/clock.h"
#include "core/poll.h"

#define PARCEL_BYTES ((size_t)8 << 20)
#define PARCEL_POLLS 50000
/* How much earlier a stored poll with the same frame may start. */
#define LONGEST_POLL (2 * MINUTE)

struct parcel_poll {
    int64_t time;
    int32_t device;
    enum poll_source source;
    size_t at;
    size_t size;
    size_t identity; /* its first in the ledger */
    size_t frames;
};

void parcel_add(struct parcel *parcel, struct raw_row row, enum poll_source source)
{
    *APPEND(parcel->polls, parcel->count) =
        (struct parcel_poll){row.time, row.device, source, parcel->data.size, row.frames.size};
    buffer_add(&parcel->data, row.frames);
}

bool parcel_is_full(const struct parcel *parcel)
{
    return parcel->data.size >= PARCEL_BYTES || parcel->count >= PARCEL_POLLS;
}

void parcel_free(struct parcel *parcel)
{
    buffer_free(&parcel->data);
    free(parcel->polls);
    ledger_free(&parcel->ledger);
}

static struct raw_row row_of(const struct parcel *parcel, size_t index)
{
    const struct parcel_poll *poll = &parcel->polls[index];

    return (struct raw_row){poll->time, poll->device, {parcel->data.data + poll->at, poll->size}};
}

struct delivery {
    struct parcel *parcel;
    struct raw_rows rows;
    struct buffer poll;
    struct parcel_counts counts;
};

static bool take_stored_row(void *context, const PGresult *result)
{
    struct delivery *delivery = context;

    if (PQntuples(result) == 0)
        return true;

    struct raw_row row = {
        (int64_t)get_be64((const uint8_t *)PQgetvalue(result, 0, 0)) + POSTGRES_EPOCH,
        (int32_t)get_be32((const uint8_t *)PQgetvalue(result, 0, 1)),
        {(const uint8_t *)PQgetvalue(result, 0, 2), (size_t)PQgetlength(result, 0, 2)}};

    ledger_note_stored(&delivery->parcel->ledger, row);
    return true;
}

static bool find_stored_frames(struct delivery *delivery, struct db *db)
{
    const struct parcel *parcel = delivery->parcel;
    struct buffer ranges = {0};
    int64_t first = NEVER;
    int64_t last = INT64_MIN;

    for (size_t i = 0, start = 0; i < parcel->count; i++) {
        const struct parcel_poll *poll = &parcel->polls[i];

        if (i + 1 < parcel->count && poll[1].device == poll->device &&
            poll[1].time - poll->time < HOUR)
            continue;

        int64_t from = parcel->polls[start].time - LONGEST_POLL;

        buffer_printf(&ranges, "%c{\"id\":%d,\"first\":\"%s\",\"last\":\"%s\"}",
                      start == 0 ? '[' : ',', poll->device, time_format(from).text,
                      time_format(poll->time + LONGEST_POLL).text);
        first = LESSER(first, from);
        last = GREATER(last, poll->time + LONGEST_POLL);
        start = i + 1;
    }
    buffer_add_byte(&ranges, ']');

    bool found = db_stream(
        db,
        "SELECT p.* FROM json_to_recordset($1) r (id int, first timestamptz, last timestamptz),"
        " LATERAL (SELECT time, device_id, frames FROM fleetlog._stored_poll"
        " WHERE device_id = r.id AND time BETWEEN r.first AND r.last"
        " AND time BETWEEN $2 AND $3 OFFSET 0) p",
        DB_VALUES(buffer_text(&ranges), time_format(first).text, time_format(last).text), true,
        take_stored_row, delivery);

    buffer_free(&ranges);
    return found;
}

static void add_new_frames(struct delivery *delivery, struct raw_row row, size_t identity)
{
    struct poll_reader reader = poll_read(row.frames);
    struct record record;

    for (const uint8_t *start = reader.rest.data; poll_next(&reader, &record);
         start = reader.rest.data) {
        if (ledger_claim(&delivery->parcel->ledger, identity++)) {
            delivery->counts.present++;
            continue;
        }
        if (delivery->poll.size == 0)
            buffer_add_byte(&delivery->poll, POLL_LAYOUT_VERSION);
        buffer_add(&delivery->poll, (struct bytes){start, (size_t)(reader.rest.data - start)});
        delivery->counts.stored++;
    }
}

static void gather_rows(struct delivery *delivery)
{
    const struct parcel *parcel = delivery->parcel;

    for (size_t i = 0; i < parcel->count; i++) {
        const struct parcel_poll *poll = &parcel->polls[i];
        struct raw_row row = row_of(parcel, i);

        if (poll->source == POLL_EXACT) {
            bool present = ledger_claim(&parcel->ledger, poll->identity + poll->frames);

            *(present ? &delivery->counts.present : &delivery->counts.stored) +=
                (int64_t)GREATER(poll->frames, 1);
            if (!present)
                raw_rows_add(&delivery->rows, row);
            continue;
        }
        add_new_frames(delivery, row, poll->identity);
        if (poll->source == POLL_LOOSE && i + 1 < parcel->count && poll[1].source == POLL_LOOSE &&
            poll[1].device == poll->device && poll[1].time == poll->time)
            continue;
        row.frames = buffer_bytes(&delivery->poll);
        if (row.frames.size > 0)
            raw_rows_add(&delivery->rows, row);
        delivery->poll.size = 0;
    }
}

static int compare_polls(const void *left, const void *right)
{
    const struct parcel_poll *a = left;
    const struct parcel_poll *b = right;

    if (a->device != b->device)
        return a->device < b->device ? -1 : 1;
    if (a->time != b->time)
        return a->time < b->time ? -1 : 1;
    return (a->at > b->at) - (a->at < b->at);
}

void parcel_close(struct parcel *parcel)
{
    if (parcel->count == 0)
        return;
    qsort(parcel->polls, parcel->count, sizeof *parcel->polls, compare_polls);
    for (size_t i = 0; i < parcel->count; i++) {
        struct parcel_poll *poll = &parcel->polls[i];

        poll->identity = parcel->ledger.count;
        ledger_add(&parcel->ledger, row_of(parcel, i));
        poll->frames = parcel->ledger.count - poll->identity - 1;
    }
    ledger_index(&parcel->ledger);
}

bool parcel_store(struct parcel *parcel, struct db *db, struct parcel_counts *counts)
{
    if (parcel->count == 0)
        return true;

    struct delivery delivery = {parcel};
    bool stored = db_open(db) && find_stored_frames(&delivery, db);

    if (stored) {
        gather_rows(&delivery);
        stored = raw_rows_store(db, &delivery.rows, NULL, NULL);
    }
    counts->stored += stored ? delivery.counts.stored : 0;
    counts->present += stored ? delivery.counts.present : 0;
    parcel->count = parcel->data.size = 0;
    ledger_free(&parcel->ledger);
    raw_rows_free(&delivery.rows);
    buffer_free(&delivery.poll);
    return stored;
}
