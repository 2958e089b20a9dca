/* Numbers, truth values and durations as people type them. Each fails with a problem. */
#ifndef CORE_PARSE_H
#define CORE_PARSE_H

#include <stdint.h>

#include "core/problem.h"

#define MILLISECOND INT64_C(1000) /* all times and durations are in microseconds */
#define SECOND (1000 * MILLISECOND)
#define MINUTE (60 * SECOND)
#define HOUR (60 * MINUTE)
#define DAY (24 * HOUR)

/* Decimal or 0x hex, with any magnitude that 64 bits hold. */
bool parse_magnitude(const char *text, bool *negative, uint64_t *magnitude,
                     struct problem *problem);
bool parse_integer(const char *text, int64_t least, int64_t most, int64_t *result,
                   struct problem *problem);
/* Takes a decimal point or comma, and refuses "1,000", which may be either. */
bool parse_number(const char *text, double *result, struct problem *problem);
/* Whether these digits look like 1,200 or 12.345, with this mark. */
bool may_group_thousands(const char *digits, char mark);

bool parse_boolean(const char *text, bool *result, struct problem *problem);
/* A number with a unit, such as 500ms or 1.5 min, or hh:mm:ss. */
bool parse_duration(const char *text, int64_t least, int64_t most, int64_t *result,
                    struct problem *problem);

struct duration_text {
    char text[32];
};

/* In a form that parse_duration reads back. */
struct duration_text duration_format(int64_t duration);

#endif
