#include "core/counter.h"

#include "core/bytes.h"
#include "core/parse.h"

#define NO_FIT (-1)
#define SMALL_STEP_PROVEN_AFTER (10 * MINUTE)
#define LARGE_STEP_PROVEN_AFTER DAY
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

    if (rise >= -LESSER(limits->slack, track.value / 2))
        return rise <= most ? GREATER(rise, 0) : NO_FIT;
    /*
     * After a long gap any value would fit as a wrap, so it must have been close to the top. Closer
     * still for a power of ten, which is a guess, and for a zero, which a new controller shows too.
     */
    for (int64_t top = 10000 * limits->unit; top / 10 < limits->modulus && top < INT64_MAX / 10;
         top *= 10) {
        int64_t modulus = LESSER(top, limits->modulus);
        int64_t near = modulus / (modulus == limits->modulus && value != 0 ? 10 : 400);

        if (track.value < modulus && rise + modulus <= LESSER(most, GREATER(near, limits->unit)))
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

static void settle_step(struct counter *counter, const struct counter_limits *limits,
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

/* Whether a reading follows from those before the step better than from the step. */
static bool disproves_step(const struct counter *counter, const struct counter_limits *limits,
                           int64_t time, int64_t value)
{
    struct track step = counter->step;
    struct track trusted = counter->trusted;
    int64_t direct = fit_trusted(counter, limits, time, value);
    int64_t onward = fit((struct track){true, counter->step_seen, step.value}, limits,
                         limits->slack, time, value);

    /* No rise is given up for the sake of a wrap. */
    if (direct == NO_FIT || (direct > 0 && value < trusted.value && step.value > trusted.value))
        return false;
    if (onward == NO_FIT)
        return value < step.value || step.value < trusted.value || counter->step_seen == step.time;
    if (onward == 0)
        return value == trusted.value ||
               counter->step_rise > possible_rise(limits, step.time - trusted.time);
    return direct < counter->step_rise + onward;
}

/* Returns true if the reading only repeats the step. */
static bool judge_step(struct counter *counter, const struct counter_limits *limits, int64_t time,
                       int64_t value, const struct counter_sink *sink)
{
    if (value == counter->step.value) {
        /* A return from a small step is only a step back, so waiting longer would tell nothing. */
        bool small = counter->step_rise <= limits->slack && value != 0;

        counter->step_seen = time;
        if (time - counter->step.time >=
            (small ? SMALL_STEP_PROVEN_AFTER : LARGE_STEP_PROVEN_AFTER))
            settle_step(counter, limits, sink);
        return true;
    }
    if (disproves_step(counter, limits, time, value))
        counter->step = (struct track){0};
    else
        settle_step(counter, limits, sink);
    return false;
}

/* If this reading is the line from before the last reset again: what was missed. Else NO_FIT. */
static int64_t fit_abandoned(const struct counter *counter, const struct counter_limits *limits,
                             int64_t time, int64_t value)
{
    struct track abandoned = counter->abandoned;
    int64_t counted = counter->total - counter->abandoned_total;
    int64_t missed = value - abandoned.value - counted;
    /* While a line that counts was being read, nothing can have been missed. */
    int64_t watched = counted > 0 ? counter->trusted.time - counter->abandoned_until : 0;

    if (!abandoned.exists || missed < 0 ||
        missed > possible_rise(limits, time - abandoned.time - watched) + limits->slack)
        return NO_FIT;
    return missed;
}

static void accept_reset(struct counter *counter, const struct counter_limits *limits,
                         const struct counter_sink *sink)
{
    struct track old = counter->trusted;
    struct track first = counter->doubted_first;
    int64_t old_total = counter->total;
    int64_t missed = fit_abandoned(counter, limits, first.time, first.value);

    sink->reset(sink->context, old.time, first.time, old.value, first.value, false);
    credit(counter, counter->abandoned.time, first.time, missed, sink);
    credit(counter, counter->doubted_still_until, counter->doubted_rose_at,
           counter->doubted.value - first.value, sink);
    counter->abandoned = missed != NO_FIT ? (struct track){0} : old;
    counter->abandoned_total = old_total;
    counter->abandoned_until = first.time;
    counter->trusted = counter->doubted;
    counter->doubted = (struct track){0};
    counter->borrowed = 0;
}

void counter_settle(struct counter *counter, const struct counter_limits *limits,
                    const struct counter_sink *sink)
{
    struct track first = counter->doubted_first;

    settle_step(counter, limits, sink);
    if (counter->doubted.exists &&
        fit_abandoned(counter, limits, first.time, first.value) != NO_FIT)
        accept_reset(counter, limits, sink);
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

static int64_t fit_doubted(const struct counter *counter, const struct counter_limits *limits,
                           int64_t time, int64_t value)
{
    /* From its first reading too, or it would have the slack anew at each one. */
    if (!counter->doubted.exists || value < counter->doubted.value - limits->slack ||
        fit(counter->doubted_first, limits, limits->slack, time, value) == NO_FIT)
        return NO_FIT;
    return fit(counter->doubted, limits, limits->slack, time, value);
}

static bool is_less(int64_t rise, int64_t other)
{
    return rise != NO_FIT && rise < other;
}

static void believe(struct counter *counter, const struct counter_limits *limits, int64_t time,
                    int64_t value, int64_t rise)
{
    counter->doubted = (struct track){0};
    if (rise == 0) {
        pass_time(counter, limits, time, 0);
        return;
    }
    counter->step = (struct track){true, time, value};
    counter->step_seen = time;
    counter->step_rise = rise;
}

enum counter_turn counter_read(struct counter *counter, const struct counter_limits *limits,
                               int64_t time, int64_t value, enum counter_turn lead,
                               const struct counter_sink *sink)
{
    if (!counter->trusted.exists) {
        start_at(counter, time, value);
        return COUNTER_STEADY;
    }
    if (counter->step.exists && judge_step(counter, limits, time, value, sink))
        return COUNTER_STEADY;

    bool was_doubted = counter->doubted.exists;
    int64_t rise = fit_trusted(counter, limits, time, value);
    int64_t doubted_rise = fit_doubted(counter, limits, time, value);

    if (lead == COUNTER_JUMPED) {
        rise = rise > limits->slack ? NO_FIT : rise;
        doubted_rise = doubted_rise > limits->slack ? NO_FIT : doubted_rise;
    }
    /* Only zeros so far: the history began while the controller was booting. */
    if ((rise == NO_FIT || lead == COUNTER_JUMPED) && counter->origin == 0 && counter->total == 0) {
        start_at(counter, time, value);
        return COUNTER_JUMPED;
    }
    /*
     * Of the lines that the reading fits, it belongs to the one that claims the least. The one
     * before the last reset has that claim only while its successor has never moved.
     */
    if (rise == NO_FIT || (lead != COUNTER_RETURNED && is_less(doubted_rise, rise)) ||
        (counter->total == counter->abandoned_total &&
         is_less(fit_abandoned(counter, limits, time, value), rise))) {
        doubt(counter, limits, time, value, doubted_rise != NO_FIT, sink);
        return doubted_rise != NO_FIT ? COUNTER_STEADY : COUNTER_JUMPED;
    }
    believe(counter, limits, time, value, rise);
    return was_doubted ? COUNTER_RETURNED : COUNTER_STEADY;
}
