#include <stdio.h>
#include <stdlib.h>

#include "unit.h"

extern const struct suite counting_suite, framing_suite, decoding_suite, matching_suite,
    planning_suite, text_suite, chunks_suite;

static uint64_t state;

void memory_exhausted(void)
{
    abort();
}

void seed(uint64_t value)
{
    state = value * UINT64_C(0x2545F4914F6CDD1D) | 1;
}

uint64_t random_bits(void)
{
    state ^= state << 13;
    state ^= state >> 7;
    return state ^= state << 17;
}

unsigned random_below(unsigned limit)
{
    return (unsigned)(random_bits() >> 20) % limit;
}

void add_random(struct buffer *buffer, size_t size)
{
    while (size-- > 0)
        buffer_add_byte(buffer, (uint8_t)random_below(256));
}

uint16_t bitwise_crc(struct bytes bytes)
{
    uint16_t crc = 0xFFFF;

    for (size_t bit = 0; bit < bytes.size * 8; bit++)
        crc = (crc ^ bytes.data[bit / 8] >> bit % 8) & 1 ? crc >> 1 ^ 0xA001 : crc >> 1;
    return crc;
}

void add_frame(struct buffer *buffer, int transaction, struct bytes body)
{
    uint8_t prefix[] = {transaction >> 8, transaction, 0, 0, 0, body.size};
    uint8_t crc[] = {bitwise_crc(body), bitwise_crc(body) >> 8};

    buffer_add(buffer, (struct bytes){prefix, transaction < 0 ? 0 : sizeof prefix});
    buffer_add(buffer, body);
    buffer_add(buffer, (struct bytes){crc, transaction < 0 ? sizeof crc : 0});
}

void add_read(struct buffer *buffer, int transaction, int unit, int function, int address,
              int count)
{
    uint8_t body[] = {unit, function, address >> 8, address, count >> 8, count};

    add_frame(buffer, transaction, (struct bytes){body, sizeof body});
}

void add_values(struct buffer *buffer, int transaction, int unit, int function, struct bytes data)
{
    uint8_t body[256] = {unit, function, data.size};

    memcpy(body + 3, data.data, data.size);
    add_frame(buffer, transaction, (struct bytes){body, 3 + data.size});
}

struct profile *profile_of(const char *format, ...)
{
    char *text;
    struct problem problem;
    va_list arguments;

    va_start(arguments, format);
    assert_true(vasprintf(&text, format, arguments) > 0);
    va_end(arguments);

    struct profile *profile = profile_parse(bytes_of_text(text), (struct warnings){0}, &problem);

    if (profile == NULL)
        fail_msg("%s in\n%s", problem.message, text);
    free(text);
    return profile;
}

void assert_bytes_equal(struct bytes actual, struct bytes expected)
{
    assert_int_equal(actual.size, expected.size);
    if (expected.size > 0)
        assert_memory_equal(actual.data, expected.data, expected.size);
}

int main(void)
{
    const struct suite *suites[] = {&counting_suite, &framing_suite,  &decoding_suite,
                                    &matching_suite, &planning_suite, &text_suite,
                                    &chunks_suite};
    struct buffer all = {0};

    for (size_t i = 0; i < COUNT_OF(suites); i++)
        buffer_add(&all, (struct bytes){(const uint8_t *)suites[i]->tests,
                                        suites[i]->count * sizeof(struct CMUnitTest)});

    int failed = _cmocka_run_group_tests("unit", (const struct CMUnitTest *)all.data,
                                         all.size / sizeof(struct CMUnitTest), NULL, NULL);

    buffer_free(&all);
    return failed != 0;
}
