/* Clocks and timestamps, in microseconds. Wall time counts from 1970. */
#ifndef BASE_CLOCK_H
#define BASE_CLOCK_H

#include "core/parse.h"

#define NEVER INT64_MAX
#define POSTGRES_EPOCH (INT64_C(946684800) * SECOND) /* 2000-01-01 */

int64_t clock_steady(void);
int64_t clock_wall(void);

struct time_text {
    char text[40];
};

/* ISO 8601 in UTC, with a fraction only if there is one. */
struct time_text time_format(int64_t wall);

static inline int64_t floor_divide(int64_t value, int64_t divisor)
{
    return value / divisor - (value % divisor < 0);
}

/* Doubles `base` for each failure after the first, up to `most` or `base` if that is more. */
static inline int64_t back_off(int64_t base, unsigned failures, int64_t most)
{
    for (; failures > 1 && base < most; failures--)
        base = base * 2 < most ? base * 2 : most;
    return base;
}

#endif
