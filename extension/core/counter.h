/*
 * Follows a counter through glitches, steps back, wraps and swapped controllers. docs/reports.md
 * states the rules. Times are microseconds, and values are in any one unit.
 */
#ifndef CORE_COUNTER_H
#define CORE_COUNTER_H

#include <stdbool.h>
#include <stdint.h>

struct counter_limits {
    double per_hour; /* the fastest that it can really rise */
    int64_t slack;   /* what it may rise beyond that, or step back */
    int64_t modulus; /* where its registers overflow */
    int64_t unit;    /* 1 on its display, which may overflow at a power of ten */
};

struct counter_sink {
    void (*rise)(void *context, int64_t from, int64_t to, int64_t amount);
    void (*reset)(void *context, int64_t from, int64_t to, int64_t before, int64_t after,
                  bool wrap);
    void *context;
};

/* A line of readings that agree with each other. */
struct track {
    int64_t exists;
    int64_t time;
    int64_t value;
};

/* All zeros is one that was never read. Only int64_t, so that it can be stored field by field. */
struct counter {
    struct track trusted;
    int64_t origin; /* the first value */
    int64_t origin_time;
    int64_t total;    /* all that it has risen since */
    int64_t borrowed; /* of the slack */
    int64_t last_rise;

    struct track step; /* a believable rise that the next reading may still disprove */
    int64_t step_seen;
    int64_t step_rise;

    struct track doubted; /* readings that do not follow from the trusted ones */
    struct track doubted_first;
    int64_t doubted_still_until;
    int64_t doubted_rose_at;

    struct track abandoned; /* what was trusted before the last reset */
    int64_t abandoned_total;
    int64_t abandoned_until; /* the first reading after it */
};

enum counter_turn {
    COUNTER_STEADY,
    COUNTER_JUMPED,   /* the reading follows from none before it */
    COUNTER_RETURNED, /* to the trusted readings, after a jump */
};

/*
 * `lead` is what the run hours did in the same poll. Only they have a tight limit, so they tell the
 * other counters when a rise that looks possible comes from another controller.
 */
enum counter_turn counter_read(struct counter *counter, const struct counter_limits *limits,
                               int64_t time, int64_t value, enum counter_turn lead,
                               const struct counter_sink *sink);

/* Gives what still waits for its next reading. For the end of the readings. */
void counter_settle(struct counter *counter, const struct counter_limits *limits,
                    const struct counter_sink *sink);

static inline int64_t counter_total(const struct counter *counter)
{
    return counter->total + (counter->step.exists ? counter->step_rise : 0);
}

#endif
