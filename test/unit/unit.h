/* What the unit tests share: cmocka, a seeded generator, and frames built without the product. */
#ifndef UNIT_H
#define UNIT_H

#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>

#include "core/memory.h"
#include "core/profile.h"

struct suite {
    const struct CMUnitTest *tests;
    size_t count;
};

#define SUITE(name, ...)                                           \
    static const struct CMUnitTest name##_tests[] = {__VA_ARGS__}; \
    const struct suite name##_suite = {name##_tests, COUNT_OF(name##_tests)}

void seed(uint64_t value);
uint64_t random_bits(void);
unsigned random_below(unsigned limit);
void add_random(struct buffer *buffer, size_t size);

uint16_t bitwise_crc(struct bytes bytes);

/* Each appends a whole frame. A transaction below 0 gives RTU framing. */
void add_frame(struct buffer *buffer, int transaction, struct bytes body);
void add_read(struct buffer *buffer, int transaction, int unit, int function, int address,
              int count);
void add_values(struct buffer *buffer, int transaction, int unit, int function, struct bytes data);

/* Fails the test if the text is no profile. */
struct profile *profile_of(const char *format, ...) __attribute__((format(printf, 1, 2)));

void assert_bytes_equal(struct bytes actual, struct bytes expected);

#endif
