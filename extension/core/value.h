/*
 * A point's value from a block that covers it. Each function returns false when there is none: a
 * no-data marker, a digit or date that cannot be, or a point of another kind.
 */
#ifndef CORE_VALUE_H
#define CORE_VALUE_H

#include "core/block.h"

#define VALUE_TEXT_MAX (READ_REGISTERS_MAX * 2 * 4 + 1)

struct civil_time {
    int year, month, day, hour, minute, second;
};

/* value_raw and value_number, below, for the points that are no coil and no plain register. */
bool value_raw_of_any(const struct point *point, const struct block *block, int64_t *raw);
bool value_number_of_any(const struct point *point, const struct block *block, double *number);

bool value_time(const struct point *point, const struct block *block, struct civil_time *time);

/* A text, date or time point as valid UTF-8. */
bool value_text(const struct point *point, const struct block *block, char text[VALUE_TEXT_MAX]);

/* Whether a base-10000 point's low word is above 9999, which shows that it counts in binary. */
bool value_counts_in_binary(const struct point *point, const struct block *block);

bool civil_time_is_real(const struct civil_time *time);

static inline uint64_t low_bits(unsigned count)
{
    return count >= 64 ? UINT64_MAX : (UINT64_C(1) << count) - 1;
}

static inline int64_t sign_extend(uint64_t raw, unsigned bits)
{
    uint64_t sign = UINT64_C(1) << (bits - 1);

    return (int64_t)(((raw & low_bits(bits)) ^ sign) - sign);
}

/* The number before scaling. For an unsigned 64-bit point, cast the result to uint64_t. */
static inline bool value_raw(const struct point *point, const struct block *block, int64_t *raw)
{
    size_t index = point->address - block->address;

    if (point->form == FORM_COIL) {
        *raw = block->data[index / 8] >> (index % 8) & 1;
        return true;
    }
    if (point->form != FORM_REGISTER)
        return value_raw_of_any(point, block, raw);

    uint16_t word = get_be16(block->data + 2 * index);

    *raw = point->kind == KIND_SIGNED ? (int16_t)word : word;
    return point->no_data_count == 0 ||
           (uint16_t)(word - point->no_data[0].first) > point->no_data[0].extent;
}

/* The scaled number; 0 or 1 for a bool. */
static inline bool value_number(const struct point *point, const struct block *block,
                                double *number)
{
    int64_t raw;

    if (point->form == FORM_ANY)
        return value_number_of_any(point, block, number);
    if (!value_raw(point, block, &raw))
        return false;
    *number = scaling_apply_32(&point->scaling, raw);
    return true;
}

enum point_form value_form(const struct point *point);

#endif
