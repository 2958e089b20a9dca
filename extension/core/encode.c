#include "core/encode.h"

#include <math.h>

static uint16_t in_order(const struct point *point, uint64_t word)
{
    return point->swap_bytes ? __builtin_bswap16((uint16_t)word) : (uint16_t)word;
}

static void put_pattern(const struct point *point, uint64_t pattern, uint16_t *registers)
{
    uint64_t mask = low_bits(point->bits) << point->first_bit;

    pattern = pattern << point->first_bit & mask;
    for (unsigned i = 0; i < point->words; i++, pattern >>= 16, mask >>= 16) {
        uint16_t *word = &registers[point->swap_words ? i : point->words - 1 - i];

        *word = (uint16_t)((*word & ~in_order(point, mask)) | in_order(point, pattern));
    }
}

static bool float_pattern(const struct point *point, double raw, uint64_t *pattern)
{
    float narrow = (float)raw;
    uint32_t narrow_pattern;

    memcpy(pattern, &raw, sizeof raw);
    memcpy(&narrow_pattern, &narrow, sizeof narrow);
    if (point->bits == 32)
        *pattern = narrow_pattern;
    return point->bits == 32 ? isfinite(narrow) : isfinite(raw);
}

static bool whole_pattern(const struct point *point, double raw, uint64_t *pattern)
{
    double size = (double)low_bits(point->bits) + 1;

    if (point->kind == KIND_SIGNED) {
        *pattern = raw >= -size / 2 && raw < size / 2 ? (uint64_t)(int64_t)raw : 0;
        return raw >= -size / 2 && raw < size / 2;
    }
    if (!(raw >= 0 && raw < size))
        return false;

    uint64_t rest = *pattern = (uint64_t)raw;

    if (point->kind == KIND_BASE_10000) {
        *pattern = rest / 10000 << 16 | rest % 10000;
        return rest < 100000000;
    }
    if (point->kind != KIND_BCD)
        return true;
    *pattern = 0;
    for (unsigned shift = 0; shift < point->bits; shift += 4, rest /= 10)
        *pattern |= rest % 10 << shift;
    return rest == 0 && *pattern <= low_bits(point->bits);
}

/* Writes the minutes and seconds, and returns the whole hours. */
static double put_sixtieths(const struct point *point, double hours, uint16_t *registers)
{
    double rest = floor(hours * (point->span - point->words == 2 ? 3600 : 60) + 1e-6);

    for (unsigned i = point->span; i-- > point->words; rest = floor(rest / 60))
        registers[i] = in_order(point, (uint64_t)fabs(fmod(rest, 60)));
    return rest;
}

bool encode_number(const struct point *point, double number, uint16_t *registers)
{
    double raw = number / point->scaling.scale - point->scaling.offset;
    uint64_t pattern = number != 0;

    if (point->kind > KIND_FLOAT || !isfinite(raw))
        return false;
    if (point->kind == KIND_BOOL && point->has_value) {
        if (number != 0)
            put_pattern(point, point->value, registers);
        return true;
    }
    if (point->span > point->words)
        raw = put_sixtieths(point, raw, registers);
    if (point->kind == KIND_FLOAT
            ? !float_pattern(point, raw, &pattern)
            : point->kind != KIND_BOOL && !whole_pattern(point, rint(raw), &pattern))
        return false;
    put_pattern(point, pattern, registers);
    return true;
}

bool encode_text(const struct point *point, const char *text, uint16_t *registers)
{
    uint8_t padded[READ_REGISTERS_MAX * 2 + 1] = {0};
    size_t size = strlen(text);

    if (size > (size_t)point->span * 2)
        return false;
    memcpy(padded, text, size + 1);
    for (unsigned i = 0; i < point->span; i++)
        registers[i] = in_order(point, get_be16(padded + (size_t)2 * i));
    return true;
}

void encode_time(const struct point *point, const struct civil_time *time, uint16_t *registers)
{
    static const char letters[] = "YMDhms";
    int fields[] = {time->year >= 2000 && time->year < 2100 ? time->year - 2000 : time->year,
                    time->month,
                    time->day,
                    time->hour,
                    time->minute,
                    time->second};

    for (unsigned i = 0; i < point->span; i++) {
        const char *letter = strchr(letters, point->layout[i]);

        if (letter != NULL)
            registers[i] = in_order(point, (uint64_t)fields[letter - letters]);
    }
}
