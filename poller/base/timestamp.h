/* Dates and times as files and people write them. What is ambiguous is refused. */
#ifndef BASE_TIMESTAMP_H
#define BASE_TIMESTAMP_H

#include "base/clock.h"

enum date_order {
    ORDER_UNKNOWN,
    ORDER_DAY_FIRST,
    ORDER_MONTH_FIRST
};

struct timestamp {
    int64_t time; /* wall time if it has a zone, and else what the clock on the wall showed */
    bool has_zone;
    bool has_time;  /* more than a date */
    int64_t offset; /* of its zone */
};

/* Reads one from the start of `*text`, and moves that past it. */
bool timestamp_scan(const char **text, enum date_order order, struct timestamp *result,
                    struct problem *problem);
/* The same for a whole text, which may also count seconds or milliseconds from 1970. */
bool timestamp_parse(const char *text, enum date_order order, struct timestamp *result,
                     struct problem *problem);

/* Reads hh:mm[:ss[.fraction]] as a time of day, and moves `*text` past it. */
bool time_of_day_scan(const char **text, int64_t *result);

/* A local time in a zone such as Asia/Kolkata. Only one thread may use this. */
bool zone_resolve(const char *zone, int64_t local, int64_t *wall, struct problem *problem);

/* For the command line: also "now" and "30d ago". */
bool timestamp_parse_argument(const char *text, struct timestamp *result, struct problem *problem);

#endif
