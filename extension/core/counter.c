#include "core/counter.h"

#include "core/bytes.h"
#include "core/parse.h"

#define NO_FIT (-1)
#define STEP_PROVEN_AFTER (10 * MINUTE)
#define RISING_RESET_AFTER (10 * MINUTE)
#define STILL_RESET_AFTER DAY

static int64_t possible_rise(const struct counter_limits *limits, int64_t duration)
{
    double rise = limits->per_hour * (double)duration / (double)HOUR;

    return rise < 1e18 ? (int64_t)rise : INT64_C(1000000000000000000);
}

/* How much it rose from the track to this reading: 0 for a small step back, or NO_FIT. */
static int64_t fit(struct track track, const struct counter_limits *limits, int64_t spare,
                   int64_t time, int64_t value)
{
    int64_t most = possible_rise(limits, time - track.time) + spare;
    int64_t rise = value - track.value;

    if (rise >= -limits->slack)
        return rise <= most ? GREATER(rise, 0) : NO_FIT;
    /* After a long gap any value would fit as a wrap, so it must have been close to the top. */
    for (int64_t top = 10000 * limits->unit; top / 10 < limits->modulus && top < INT64_MAX / 10;
         top *= 10) {
        int64_t modulus = LESSER(top, limits->modulus);

        if (track.value < modulus && rise + modulus <= LESSER(most, modulus / 100))
            return rise + modulus;
    }
    return NO_FIT;
}

static void credit(struct counter *counter, int64_t from, int64_t to, int64_t amount,
                   const struct counter_sink *sink)
{
    if (amount <= 0)
        return;
    counter->total += amount;
    counter->last_rise = to;
    sink->rise(sink->context, from, to, amount);
}

/* Slack is lent and paid back with time, so that a racing counter cannot use it at every reading.
 */
static void pass_time(struct counter *counter, const struct counter_limits *limits, int64_t time,
                      int64_t rise)
{
    int64_t earned = possible_rise(limits, time - counter->origin_time) -
                     possible_rise(limits, counter->trusted.time - counter->origin_time);

    counter->borrowed = GREATER(counter->borrowed + rise - earned, 0);
    counter->trusted.time = time;
}

void counter_settle(struct counter *counter, const struct counter_limits *limits,
                    const struct counter_sink *sink)
{
    struct track step = counter->step;

    if (!step.exists)
        return;
    if (step.value < counter->trusted.value)
        sink->reset(sink->context, counter->trusted.time, step.time, counter->trusted.value,
                    step.value, true);
    credit(counter, counter->trusted.time, step.time, counter->step_rise, sink);
    pass_time(counter, limits, step.time, counter->step_rise);
    pass_time(counter, limits, counter->step_seen, 0);
    counter->trusted.value = step.value;
    counter->step = (struct track){0};
}

static int64_t fit_trusted(const struct counter *counter, const struct counter_limits *limits,
                           int64_t time, int64_t value)
{
    return fit(counter->trusted, limits, GREATER(limits->slack - counter->borrowed, 0), time,
               value);
}

/* Returns true if the reading only repeats the step. */
static bool judge_step(struct counter *counter, const struct counter_limits *limits, int64_t time,
                       int64_t value, const struct counter_sink *sink)
{
    struct track step = counter->step;

    if (value == step.value) {
        counter->step_seen = time;
        if (time - step.time >= STEP_PROVEN_AFTER)
            counter_settle(counter, limits, sink);
        return true;
    }
    step.time = counter->step_seen;

    int64_t onward = fit(step, limits, limits->slack, time, value);
    bool went_back = onward == NO_FIT || (onward == 0 && value == counter->trusted.value);

    if (went_back && fit_trusted(counter, limits, time, value) != NO_FIT)
        counter->step = (struct track){0};
    else
        counter_settle(counter, limits, sink);
    return false;
}

static void accept_reset(struct counter *counter, const struct counter_limits *limits,
                         const struct counter_sink *sink)
{
    struct track old = counter->trusted;
    struct track first = counter->doubted_first;
    int64_t old_total = counter->total;
    int64_t resumed = counter->abandoned.exists && first.value >= counter->abandoned.value
                          ? fit(counter->abandoned, limits, limits->slack, first.time, first.value)
                          : NO_FIT;

    sink->reset(sink->context, old.time, first.time, old.value, first.value, false);
    /* The earlier line is back, and it knows what was missed in between. */
    if (resumed != NO_FIT)
        credit(counter, counter->abandoned.time, first.time,
               resumed - (counter->total - counter->abandoned_total), sink);
    credit(counter, counter->doubted_still_until, counter->doubted_rose_at,
           counter->doubted.value - first.value, sink);
    counter->abandoned = resumed != NO_FIT ? (struct track){0} : old;
    counter->abandoned_total = old_total;
    counter->trusted = counter->doubted;
    counter->doubted = (struct track){0};
    counter->borrowed = 0;
}

static void doubt(struct counter *counter, const struct counter_limits *limits, int64_t time,
                  int64_t value, bool continues, const struct counter_sink *sink)
{
    if (!continues)
        counter->doubted = counter->doubted_first = (struct track){true, time, value};
    if (value > counter->doubted.value)
        counter->doubted_rose_at = time;
    counter->doubted = (struct track){true, time, GREATER(value, counter->doubted.value)};

    bool rising = counter->doubted.value > counter->doubted_first.value;

    if (!rising)
        counter->doubted_still_until = time;
    if (time - counter->doubted_first.time >= (rising ? RISING_RESET_AFTER : STILL_RESET_AFTER))
        accept_reset(counter, limits, sink);
}

static void start_at(struct counter *counter, int64_t time, int64_t value)
{
    *counter =
        (struct counter){.trusted = {true, time, value}, .origin = value, .origin_time = time};
}

void counter_read(struct counter *counter, const struct counter_limits *limits, int64_t time,
                  int64_t value, const struct counter_sink *sink)
{
    if (!counter->trusted.exists) {
        start_at(counter, time, value);
        return;
    }
    if (counter->step.exists && judge_step(counter, limits, time, value, sink))
        return;

    int64_t rise = fit_trusted(counter, limits, time, value);
    int64_t doubted_rise =
        counter->doubted.exists && value >= counter->doubted.value - limits->slack
            ? fit(counter->doubted, limits, limits->slack, time, value)
            : NO_FIT;

    /* Only zeros so far: the history began while the controller was booting. */
    if (rise == NO_FIT && counter->origin == 0 && counter->total == 0) {
        start_at(counter, time, value);
    } else if (rise == NO_FIT || (doubted_rise != NO_FIT && doubted_rise < rise)) {
        doubt(counter, limits, time, value, doubted_rise != NO_FIT, sink);
    } else if (rise > 0) {
        counter->doubted = (struct track){0};
        counter->step = (struct track){true, time, value};
        counter->step_seen = time;
        counter->step_rise = rise;
    } else {
        counter->doubted = (struct track){0};
        pass_time(counter, limits, time, 0);
    }
}
