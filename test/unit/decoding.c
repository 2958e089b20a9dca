/* Values from registers, and back. */
#include <math.h>
#include <stdio.h>
#include <stdlib.h>

#include "core/encode.h"
#include "unit.h"

static const char *const orders[] = {"ABCD", "CDAB", "BADC", "DCBA"};

/* Lays a number out as the order's name says. */
static void lay_out(uint64_t value, int size, int order, uint8_t *to)
{
    for (int i = 0; i < size; i++) {
        int word = order == 1 || order == 3 ? size / 2 - 1 - i / 2 : i / 2;

        to[word * 2 + (order >= 2 ? 1 - i % 2 : i % 2)] = value >> (8 * (size - 1 - i));
    }
}

static void integers_of_every_width_and_order(void **state)
{
    seed(5);
    for (int i = 0; i < 2000; i++) {
        int size = 2 * (1 + random_below(4));
        int order = random_below(4);
        bool is_signed = random_below(2);
        int64_t bits = (int64_t)random_bits();
        int64_t value =
            is_signed ? bits >> (64 - 8 * size) : (int64_t)((uint64_t)bits >> (64 - 8 * size));
        struct profile *profile = profile_of("name,table,address,type,order\nx,input,101,%c%d,%s\n",
                                             is_signed ? 'i' : 'u', size * 8, orders[order]);
        uint8_t data[10] = {0xAA, 0xAA};
        struct block block = {TABLE_INPUT, 100, 1 + size / 2, data};
        int64_t raw;

        lay_out(value, size, order, data + 2);
        assert_true(block_covers(&block, profile->points) &&
                    value_raw(profile->points, &block, &raw));
        assert_int_equal(raw, value);
        block.count--;
        assert_false(block_covers(&block, profile->points));
        profile_free(profile);
    }
}

static void floats_keep_their_value_in_the_shortest_form(void **state)
{
    seed(6);
    assert_true(widen_float(3.141593F) == 3.141593 && widen_float(230.1F) == 230.1 &&
                widen_float(1e-20F) == 1e-20 && widen_float(-3e30F) == -3e30);
    for (int i = 0; i < 3000; i++) {
        int order = random_below(4);
        uint32_t pattern = random_bits() >> 32;
        struct profile *profile =
            profile_of("name,table,address,type,order\nx,input,0,f32,%s\n", orders[order]);
        uint8_t data[4];
        float expected;
        double number;

        memcpy(&expected, &pattern, 4);
        lay_out(pattern, 4, order, data);
        assert_int_equal(
            value_number(profile->points, &(struct block){TABLE_INPUT, 0, 2, data}, &number),
            isfinite(expected) != 0);
        assert_true(!isfinite(expected) || (float)number == expected);
        profile_free(profile);
    }
}

static void scaling_gives_the_double_that_the_decimal_would(void **state)
{
    seed(7);
    for (int i = 0; i < 20000; i++) {
        long long raw = (int32_t)random_bits() >> random_below(31);
        long long offset = random_below(2) * ((int)random_below(60000) - 30000);
        int digits = 1 + random_below(999);
        int places = random_below(9);
        char text[64];

        snprintf(text, sizeof text, "%de-%d", digits, places);

        struct scaling scaling = scaling_prepare(strtod(text, NULL), offset);

        snprintf(text, sizeof text, "%llde-%d", (raw + offset) * digits, places);
        assert_true(scaling_apply_32(&scaling, raw) == strtod(text, NULL));
        assert_true(scaling_apply(&scaling, raw) == strtod(text, NULL));
    }
}

static void bit_fields(void **state)
{
    seed(8);
    for (int i = 0; i < 1000; i++) {
        int low = random_below(32);
        int width = 1 + random_below(32 - low);
        uint32_t pattern = random_bits() >> 32;
        struct profile *profile = profile_of("name,table,address,type,bits\nu,input,0,u32,%d..%d\n"
                                             "s,input,0,i32,%d-%d\n",
                                             low, low + width - 1, low + width - 1, low);
        int64_t field = (pattern >> low) % (INT64_C(1) << width);
        uint8_t data[4];
        struct block block = {TABLE_INPUT, 0, 2, data};
        int64_t raw;

        lay_out(pattern, 4, 0, data);
        assert_true(value_raw(&profile->points[0], &block, &raw) && raw == field);
        assert_true(value_raw(&profile->points[1], &block, &raw));
        assert_int_equal(raw, field >= INT64_C(1) << (width - 1) ? field - (INT64_C(1) << width)
                                                                 : field);
        profile_free(profile);
    }
}

static void what_is_encoded_decodes_the_same(void **state)
{
    static const char *const types[] = {"u16", "i16",     "u32",   "i32",       "i48",
                                        "u64", "bcd16",   "bcd32", "base10000", "f32",
                                        "f64", "i8_high", "u8_low"};

    seed(9);
    for (int i = 0; i < 2000; i++) {
        const char *type = types[random_below(COUNT_OF(types))];
        struct profile *profile = profile_of("name,table,address,type,order,scale,offset\n"
                                             "x,holding,0,%s,%s,0.5,-10\n",
                                             type, orders[random_below(4)]);
        double value = ((int)random_below(strchr(type, '8') ? 128 : 10000) - 10) / 2.0;
        uint16_t registers[4] = {0};
        uint8_t data[8];
        double number;

        assert_true(encode_number(profile->points, value, registers));
        for (int word = 0; word < 4; word++)
            lay_out(registers[word], 2, 0, data + 2 * word);
        assert_true(
            value_number(profile->points, &(struct block){TABLE_HOLDING, 0, 4, data}, &number));
        assert_true(number == value);
        assert_int_equal(encode_number(profile->points, 1e30, registers), type[0] == 'f');
        profile_free(profile);
    }
}

SUITE(decoding, cmocka_unit_test(integers_of_every_width_and_order),
      cmocka_unit_test(floats_keep_their_value_in_the_shortest_form),
      cmocka_unit_test(scaling_gives_the_double_that_the_decimal_would),
      cmocka_unit_test(bit_fields), cmocka_unit_test(what_is_encoded_decodes_the_same));
