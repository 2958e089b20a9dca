/* A counter's readings with faults laid over them, against what the engine really did. */
#include "unit.h"

#include "core/counter.h"
#include "core/parse.h"

#define ONE 3600 /* the counter is in seconds */

static const struct counter_limits limits = {1.02 * ONE, ONE, INT64_C(65536) * ONE, ONE};

struct trial {
    struct counter counter;
    int64_t time;
    int64_t shown;
    int64_t ran;
    int64_t told;
    unsigned swaps;
    unsigned resets;
};

static void on_rise(void *context, int64_t from, int64_t to, int64_t amount)
{
    struct trial *trial = context;

    assert_true(amount > 0 && from <= to && to <= trial->time);
    trial->told += amount;
}

static void on_reset(void *context, int64_t from, int64_t to, int64_t before, int64_t after,
                     bool wrap)
{
    assert_true(from <= to && before != after);
    ((struct trial *)context)->resets += !wrap;
}

static void give(struct trial *trial, int64_t value)
{
    counter_read(&trial->counter, &limits, trial->time, value, COUNTER_STEADY,
                 &(struct counter_sink){on_rise, on_reset, trial});
}

static void pass(struct trial *trial, int64_t seconds, bool running)
{
    trial->time += seconds * SECOND;
    trial->ran += running ? seconds : 0;
    trial->shown = (trial->shown + (running ? seconds : 0)) % limits.modulus;
}

static void add_fault(struct trial *trial, int64_t pause)
{
    unsigned kind = random_below(20);

    /* Near the top, a zero may as well be a wrap. Near the bottom, it may be a step back. */
    if (trial->shown < INT64_C(200) * ONE || trial->shown > INT64_C(65000) * ONE ||
        (trial->shown > INT64_C(9900) * ONE && trial->shown < INT64_C(10000) * ONE))
        return;
    if (kind == 0) {
        for (unsigned i = random_below(3); i < 3; i++) {
            pass(trial, pause, false);
            give(trial, 0);
        }
    } else if (kind <= 2) {
        pass(trial, pause, random_below(2));
        give(trial, kind == 1 ? trial->shown - 1 - random_below(ONE)
                              : trial->shown + (int64_t)(100 + random_below(300)) * ONE);
    } else if (kind == 3 && trial->swaps == 0) {
        pass(trial, pause, false);
        trial->shown = (int64_t)random_below(100) * ONE;
        trial->swaps++;
        give(trial, trial->shown);
        pass(trial, 1200, true);
        give(trial, trial->shown);
    }
}

static void test_faults_neither_invent_nor_lose_hours(void **state)
{
    static const int64_t pauses[] = {10, 60, 900, 14400};
    static const int64_t starts[] = {300, 9990, 40000, 65530};

    for (uint64_t round = 1; round <= 2000; round++) {
        seed(round);

        struct trial trial = {.shown = starts[random_below(COUNT_OF(starts))] * ONE};
        int64_t pause = pauses[random_below(COUNT_OF(pauses))];

        give(&trial, trial.shown);
        for (int i = 0; i < 100; i++) {
            add_fault(&trial, pause);
            for (int good = 0; good < 2; good++) {
                pass(&trial, pause, random_below(2));
                give(&trial, trial.shown);
            }
        }
        counter_settle(&trial.counter, &limits, &(struct counter_sink){on_rise, on_reset, &trial});
        if (trial.told != trial.ran || trial.resets != trial.swaps)
            fail_msg("seed %d: %lld s and %u resets, for %lld s and %u swaps", (int)round,
                     (long long)trial.told, trial.resets, (long long)trial.ran, trial.swaps);
        assert_int_equal(counter_total(&trial.counter), trial.ran);
    }
}

static void test_a_racing_counter_gains_no_more_than_its_slack(void **state)
{
    struct trial trial = {0};

    for (int64_t minute = 0; minute <= 600; minute++) {
        trial.time = minute * MINUTE;
        give(&trial, (2000 + minute) * ONE / 2);
    }
    assert_in_range(counter_total(&trial.counter), 0, 12 * ONE);
}

SUITE(counting, cmocka_unit_test(test_faults_neither_invent_nor_lose_hours),
      cmocka_unit_test(test_a_racing_counter_gains_no_more_than_its_slack));
