#include "reading.h"

#include <math.h>

#include "core/value.h"
#include "unpacked.h"

bool reading_label(const struct point *point, const struct block *block,
                   const struct status_table *labels, Datum *label)
{
    char text[VALUE_TEXT_MAX];
    int64_t code;

    if (point->labels.count > 0) {
        if (!value_raw(point, block, &code))
            return false;
        *label = status_label(labels, code);
        return true;
    }
    if (!value_text(point, block, text))
        return false;
    *label = CStringGetTextDatum(text);
    return true;
}

static void put_reading(struct rows *rows, const struct known_profile *known,
                        const struct point *point, const struct block *block)
{
    double number = NAN;
    Datum label = 0;
    bool has_number = value_number(point, block, &number);
    bool has_label = reading_label(point, block, catalog_point_labels(known, point), &label);

    rows_put_text(rows, point->name);
    rows_put(rows, has_number, Float8GetDatum(number));
    rows_put(rows, has_label, label);
    rows_put_text(rows, point->unit);
}

static void put_command(struct rows *rows, const struct point *command)
{
    rows_put_text(rows, command->name);
    rows_put_number(rows, 1);
    rows_put_text(rows, "command");
    rows_put_text(rows, NULL);
    rows_end_row(rows);
}

SQL_FUNCTION(fleetlog_decode_frame)
{
    const struct known_profile *known = catalog_require_profile(ARG_BYTES(0));
    const struct profile *profile = known->profile;
    struct bytes frame = ARG_BYTES(1);
    struct request request;
    struct block block;
    struct rows rows;

    rows_begin(&rows, fcinfo);
    if (!request_parse(framing_recognise(frame), frame, &request) ||
        block_of_exchange(profile, &request, ARG_BYTES(2), REPLY_UNIT_SAME, &block) != OUTCOME_OK)
        return 0;

    const struct point *command = command_of_write(profile, &request);

    if (command != NULL) {
        put_command(&rows, command);
        return 0;
    }
    /* Where coils are commands, a write to one says nothing of the status coil at its address. */
    if (function_writes(request.function) &&
        (!function_moves_bits(request.function) || profile->command_count == 0))
        block = block_of_write(&request);
    for (size_t i = 0; i < profile->point_count; i++) {
        if (block_covers(&block, &profile->points[i])) {
            put_reading(&rows, known, &profile->points[i], &block);
            rows_end_row(&rows);
        }
    }
    return 0;
}

/* For the frames that _newest_frames gives, whose offsets are whole times. */
SQL_FUNCTION(fleetlog_newest_readings)
{
    const struct known_profile *known = catalog_profile(ARG_BYTES(1));
    struct rows rows;

    rows_begin(&rows, fcinfo);
    if (known == NULL)
        return 0;

    const struct unpacked *unpacked = unpack_poll(known->profile, ARG_BYTES(0));

    for (size_t i = 0; i < known->profile->point_count; i++) {
        const struct point *point = &known->profile->points[i];
        const struct block *block = unpacked_find(unpacked, point);

        if (block == NULL)
            continue;
        put_reading(&rows, known, point, block);
        rows_put(&rows, true, TimestampTzGetDatum(block->offset));
        rows_put_text(&rows, point->severity);
        rows_put_text(&rows, point->description);
        rows_end_row(&rows);
    }
    return 0;
}
