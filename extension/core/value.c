#include "core/value.h"

#include <math.h>
#include <stdio.h>

#include "core/text.h"

#define DECIMAL_WORD_MAX 9999

static inline unsigned word_at(const struct point *point, const struct block *block, unsigned index)
{
    uint16_t word = get_be16(block->data + (size_t)2 * (point->address - block->address + index));

    return point->swap_bytes ? __builtin_bswap16(word) : word;
}

static inline uint64_t pattern_of(const struct point *point, const struct block *block)
{
    uint64_t pattern = 0;

    if (point->table <= TABLE_DISCRETE) {
        unsigned index = point->address - block->address;

        return block->data[index / 8] >> (index % 8) & 1;
    }
    for (unsigned i = 0; i < point->words; i++)
        pattern =
            pattern << 16 | word_at(point, block, point->swap_words ? point->words - 1 - i : i);
    return pattern >> point->first_bit & low_bits(point->bits);
}

static inline bool means_no_data(const struct point *point, uint64_t pattern)
{
    for (unsigned i = 0; i < point->no_data_count; i++)
        if (((pattern - point->no_data[i].first) & low_bits(point->bits)) <=
            point->no_data[i].extent)
            return true;
    return false;
}

static bool read_bcd(uint64_t pattern, int64_t *raw)
{
    *raw = 0;
    for (int shift = 60; shift >= 0; shift -= 4) {
        int digit = (int)(pattern >> shift & 0x0F);

        if (digit > 9)
            return false;
        *raw = *raw * 10 + digit;
    }
    return true;
}

static bool read_base_10000(uint64_t pattern, int64_t *raw)
{
    int64_t high = (int64_t)(pattern >> 16);
    int64_t low = (int64_t)(pattern & 0xFFFF);

    *raw = high * (DECIMAL_WORD_MAX + 1) + low;
    /* A low word above 9999 shows a binary counter. The two agree only while the high word is 0. */
    return high == 0 || (high <= DECIMAL_WORD_MAX && low <= DECIMAL_WORD_MAX);
}

enum point_form value_form(const struct point *point)
{
    if (point->table <= TABLE_DISCRETE)
        return point->kind == KIND_BOOL && !point->has_value && point->no_data_count == 0
                   ? FORM_COIL
                   : FORM_ANY;
    return (point->kind == KIND_UNSIGNED || point->kind == KIND_SIGNED) && point->span == 1 &&
                   point->bits == 16 && !point->swap_bytes && point->no_data_count <= 1
               ? FORM_REGISTER
               : FORM_ANY;
}

bool value_raw_of_any(const struct point *point, const struct block *block, int64_t *raw)
{
    if (point->kind > KIND_BASE_10000)
        return false;

    uint64_t pattern = pattern_of(point, block);

    if (means_no_data(point, pattern))
        return false;
    switch (point->kind) {
    case KIND_BOOL:
        *raw = point->has_value ? pattern == point->value : pattern != 0;
        return true;
    case KIND_SIGNED:
        *raw = sign_extend(pattern, point->bits);
        return true;
    case KIND_BCD:
        return read_bcd(pattern, raw);
    case KIND_BASE_10000:
        return read_base_10000(pattern, raw);
    default:
        *raw = (int64_t)pattern;
        return true;
    }
}

static bool read_float(const struct point *point, const struct block *block, double *number)
{
    uint64_t pattern = pattern_of(point, block);

    if (point->bits == 32) {
        uint32_t narrow_pattern = (uint32_t)pattern;
        float narrow;

        memcpy(&narrow, &narrow_pattern, sizeof narrow);
        *number = widen_float(narrow);
    } else {
        memcpy(number, &pattern, sizeof *number);
    }
    *number = scaling_apply(&point->scaling, *number);
    return !means_no_data(point, pattern) && isfinite(*number);
}

/* Adds the minutes, and perhaps seconds, in the registers after a count of hours. */
static bool add_sixtieths(const struct point *point, const struct block *block, int64_t hours,
                          double *number)
{
    double total = (double)hours;
    double per_hour = 1;

    for (unsigned i = point->words; i < point->span; i++) {
        unsigned part = word_at(point, block, i);

        if (part > DECIMAL_WORD_MAX)
            return false;
        total = total * 60 + part;
        per_hour *= 60;
    }
    *number = scaling_apply(&point->scaling, total / per_hour);
    return true;
}

bool value_number_of_any(const struct point *point, const struct block *block, double *number)
{
    int64_t raw;

    if (point->kind == KIND_FLOAT)
        return read_float(point, block, number);
    if (!value_raw(point, block, &raw))
        return false;
    if (point->span > point->words)
        return add_sixtieths(point, block, raw, number);
    if (point->bits <= 32)
        *number = scaling_apply_32(&point->scaling, raw);
    else
        *number = scaling_apply(&point->scaling,
                                point->kind == KIND_UNSIGNED ? (double)(uint64_t)raw : (double)raw);
    return true;
}

bool civil_time_is_real(const struct civil_time *time)
{
    static const int days_in_month[] = {31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31};
    bool leap = time->year % 4 == 0 && (time->year % 100 != 0 || time->year % 400 == 0);

    return time->year >= 1 && time->year <= 9999 && time->month >= 1 && time->month <= 12 &&
           time->day >= 1 &&
           time->day <= days_in_month[time->month - 1] + (leap && time->month == 2) &&
           time->hour < 24 && time->minute < 60 && time->second < 60;
}

bool value_time(const struct point *point, const struct block *block, struct civil_time *time)
{
    static const char letters[] = "YMDhms";
    int *fields[] = {&time->year, &time->month,  &time->day,
                     &time->hour, &time->minute, &time->second};

    if (point->kind != KIND_DATE && point->kind != KIND_DATETIME)
        return false;
    *time = (struct civil_time){0};
    for (unsigned i = 0; i < point->span; i++) {
        const char *letter = strchr(letters, point->layout[i]);

        if (letter != NULL)
            *fields[letter - letters] = (int)word_at(point, block, i);
    }
    if (time->year < 100)
        time->year += 2000;
    return time->year >= 1900 && civil_time_is_real(time);
}

static void read_characters(const struct point *point, const struct block *block, char *text)
{
    uint8_t characters[READ_REGISTERS_MAX * 2 + 1] = {0};

    for (unsigned i = 0; i < point->span; i++)
        put_be16(characters + (size_t)2 * i, (uint16_t)word_at(point, block, i));
    text[text_escape(bytes_trim(bytes_of_text((const char *)characters)), text)] = '\0';
}

bool value_text(const struct point *point, const struct block *block, char text[VALUE_TEXT_MAX])
{
    struct civil_time time;

    if (point->kind == KIND_TEXT) {
        read_characters(point, block, text);
        return true;
    }
    if (!value_time(point, block, &time))
        return false;
    snprintf(text, VALUE_TEXT_MAX, "%04d-%02d-%02d %02d:%02d:%02d", time.year, time.month, time.day,
             time.hour, time.minute, time.second);
    if (point->kind == KIND_DATE)
        text[strlen("YYYY-MM-DD")] = '\0';
    return true;
}

bool value_counts_in_binary(const struct point *point, const struct block *block)
{
    if (point->kind != KIND_BASE_10000)
        return false;

    uint64_t pattern = pattern_of(point, block);

    return !means_no_data(point, pattern) && (pattern & 0xFFFF) > DECIMAL_WORD_MAX;
}
