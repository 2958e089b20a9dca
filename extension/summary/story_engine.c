/* A genset's counters, observed time, runs and outages. */
#include "summary/story.h"

#include "core/value.h"
#include "summary/roles.h"

#define RUN_ON (15 * USECS_PER_MINUTE) /* cooling down after an outage is no exercise */
#define NO_PEAK PG_INT64_MIN
#define BIT(channel) (1U << (channel))

enum cause {
    CAUSE_UNKNOWN,
    CAUSE_OUTAGE,
    CAUSE_TEST,
    CAUSE_MANUAL,
    CAUSE_EXERCISE,
    CAUSE_COUNT
};

static double units_of(enum gauge counter)
{
    return counter == GAUGE_STARTS ? 1 : MILLIONTHS;
}

void story_set_limits(struct story *story)
{
    /* An hour an hour, a start every 5 s, 5 MW and 1,500 L/h; then the slack of each. */
    static const double bounds[COUNTER_COUNT][2] = {{1.02, 1}, {720, 10}, {5000, 100}, {1500, 30}};
    const struct roles *roles = roles_of(story->known);
    const struct point *hours = roles->points[ROLE_RUN_HOURS];

    story->has_crank_alarm = roles->points[ROLE_CRANK_FAILURE] != NULL;
    story->has_fine_hours =
        hours != NULL &&
        (hours->span > hours->words || hours->kind == KIND_FLOAT ||
         fabs(hours->scaling.scale) * roles->factors[ROLE_RUN_HOURS] < MILLIONTHS / 4.0);
    for (enum gauge counter = 0; counter < COUNTER_COUNT; counter++) {
        const struct point *point = roles->points[counter];
        double units = units_of(counter);
        double step = point ? fabs(point->scaling.scale) * roles->factors[counter] : 0;
        double codes = point == NULL || point->kind == KIND_FLOAT ? INFINITY
                       : point->kind == KIND_BASE_10000           ? 1e8
                       : point->kind == KIND_BCD
                           ? pow(10, point->bits / 4.0)
                           : ldexp(1, point->bits - (point->kind == KIND_SIGNED));

        story->limits[counter] = (struct counter_limits){
            bounds[counter][0] * units, (int64)fmin(fmax(bounds[counter][1] * units, step), 1e17),
            (int64)fmin(rint(codes * step), 1e17), (int64)units};
    }
}

struct counting {
    const struct story *story;
    enum gauge counter;
};

static void on_rise(void *context, int64_t from, int64_t to, int64_t amount)
{
    const struct counting *counting = context;

    story_tell_amount(counting->story, (enum channel)counting->counter, from, to, amount);
}

static void on_reset(void *context, int64_t from, int64_t to, int64_t before, int64_t after,
                     bool wrap)
{
    const struct counting *counting = context;
    double units = units_of(counting->counter);

    story_tell(counting->story,
               (struct episode){"reset",
                                from,
                                to,
                                {role_names[counting->counter], wrap ? "wrap" : "reset"},
                                {(double)before / units, (double)after / units, NAN, NAN}});
}

static void take_counters(struct story *story, const struct sample *sample)
{
    enum counter_turn lead = COUNTER_STEADY;

    for (enum gauge counter = 0; counter < COUNTER_COUNT; counter++) {
        if (!sample_has(sample, counter))
            continue;

        enum counter_turn turn = counter_read(
            &story->state.counters[counter], &story->limits[counter], sample->time,
            sample->gauges[counter], lead,
            &(struct counter_sink){on_rise, on_reset, &(struct counting){story, counter}});

        lead = counter == GAUGE_RUN_HOURS ? turn : lead;
    }
}

static bool is_running(const struct story_state *state)
{
    return state->gauges[GAUGE_ENGINE] == ENGINE_RUNNING;
}

/* Only what the last poll held: a counter that is no longer read has no data, not a rise of 0. */
static uint32 known_channels(const struct story *story)
{
    uint32 present = (uint32)story->state.present;
    uint32 known = present & (BIT(COUNTER_COUNT) - 1);

    if (present & BIT(GAUGE_FUEL_LEVEL))
        known |= BIT(CHANNEL_LEVEL_BURNT);
    if (present & BIT(GAUGE_CRANK_FAILED))
        known |= BIT(CHANNEL_FAILED_STARTS);
    return known | BIT(CHANNEL_COVERED);
}

static TimestampTz lapses_at(const struct story *story, enum gauge gauge, TimestampTz seen)
{
    return story->state.present >> gauge & 1 ? DT_NOEND : seen + story->subject->gap;
}

/* The last sample holds from `from` until the next moment at which something lapses. */
static struct stretch held_stretch(const struct story *story, TimestampTz from, TimestampTz until)
{
    const struct story_state *state = &story->state;
    struct stretch stretch = {from, until, false, known_channels(story), {[CHANNEL_COVERED] = 1}};
    TimestampTz engine_lapses = lapses_at(story, GAUGE_ENGINE, state->engine_seen);
    TimestampTz power_lapses = lapses_at(story, GAUGE_POWER, state->power_seen);
    bool metered = story_knows(story, GAUGE_POWER) && from < power_lapses;
    TimestampTz run_on_ends = state->run.saw_outage ? state->outage.ended_at + RUN_ON : DT_NOBEGIN;

    if (!story_knows(story, GAUGE_ENGINE) || from >= engine_lapses)
        return stretch;
    stretch.to = Min(until, metered ? Min(engine_lapses, power_lapses) : engine_lapses);
    stretch.known |= BIT(CHANNEL_OBSERVED) | BIT(CHANNEL_SEEN_STARTS) |
                     (story->has_crank_alarm ? 0 : BIT(CHANNEL_FAILED_STARTS)) |
                     (story_knows(story, GAUGE_MAINS_LOST) ? BIT(CHANNEL_OUTAGE) : 0) |
                     (metered ? BIT(CHANNEL_LOAD) : 0);
    if (!is_running(state))
        return stretch;
    stretch.values[CHANNEL_OBSERVED] = 1;
    stretch.values[CHANNEL_OUTAGE] = state->outage.active || from < run_on_ends;
    if (!state->outage.active && from < run_on_ends)
        stretch.to = Min(stretch.to, run_on_ends);
    if (metered) {
        stretch.known |= BIT(CHANNEL_METERED);
        stretch.values[CHANNEL_METERED] = 1;
        stretch.values[CHANNEL_LOAD] = state->gauges[GAUGE_POWER];
    }
    return stretch;
}

void story_tell_time(struct story *story, TimestampTz until)
{
    struct story_state *state = &story->state;
    TimestampTz from = state->time;

    if (state->ever_present == 0)
        return;
    do {
        struct stretch stretch = held_stretch(story, from, until);

        if (state->outage.active && stretch.values[CHANNEL_OBSERVED])
            state->outage.hours += micro_hours(stretch.to) - micro_hours(from);
        state->run.load +=
            stretch.values[CHANNEL_LOAD] * (micro_hours(stretch.to) - micro_hours(from));
        if (story->sink.stretch != NULL)
            story->sink.stretch(story->sink.context, &stretch);
        from = stretch.to;
    } while (from < until);
}

static struct fuel_marks fuel_marks(const struct story_state *state)
{
    return (struct fuel_marks){counter_total(&state->counters[GAUGE_FUEL_USED]), state->fuel.burnt};
}

/* Litres if there is a counter that has ever moved, and else a share of the tank. */
static void put_fuel(const struct story *story, struct fuel_marks since, double *figures)
{
    struct fuel_marks now = fuel_marks(&story->state);

    figures[0] = now.counter > 0 ? (double)(now.counter - since.counter) / MILLIONTHS : NAN;
    figures[1] = story->state.fuel.known ? (double)(now.level - since.level) / MILLIONTHS : NAN;
}

static void end_run(struct story *story, TimestampTz time, const char *ending, const char *alarm)
{
    static const char *const causes[CAUSE_COUNT] = {"unknown", "outage", "test", "manual",
                                                    "exercise"};
    struct story_state *state = &story->state;
    const struct counter *energy = &state->counters[GAUGE_ENERGY];
    struct episode run = {
        "run",
        state->run.started_at,
        time,
        {causes[(uint64)state->run.cause % CAUSE_COUNT], ending, alarm},
        {energy->trusted.exists ? (double)(counter_total(energy) - state->run.energy) / MILLIONTHS
         : state->run.peak == NO_PEAK ? NAN
                                      : (double)state->run.load / MILLIONTHS / 1000,
         state->run.peak == NO_PEAK ? NAN : (double)state->run.peak / 1000}};

    put_fuel(story, state->run.fuel, run.figures + 2);
    story_tell(story, run);
    memset(&state->run, 0, sizeof state->run);
}

static void end_outage(struct story *story, TimestampTz time)
{
    struct story_state *state = &story->state;
    struct episode outage = {
        "outage",
        state->outage.started_at,
        time,
        {story_knows(story, GAUGE_ON_LOAD) || story_knows(story, GAUGE_POWER) ? NULL
                                                                              : "load unknown"},
        {state->outage.has_load
             ? (double)(state->outage.loaded_at - state->outage.started_at) / USECS_PER_SEC
             : NAN,
         story_knows(story, GAUGE_ENGINE) ? (double)state->outage.hours / MILLIONTHS : NAN}};

    put_fuel(story, state->outage.fuel, outage.figures + 2);
    story_tell(story, outage);
    state->outage.active = false;
    state->outage.ended_at = time;
}

/* The gauge as this sample has it, or else as it last was. */
static int64 gauge_now(const struct story *story, const struct sample *sample, enum gauge gauge)
{
    return (sample_has(sample, gauge) ? sample->gauges : story->state.gauges)[gauge];
}

static void take_mains(struct story *story, const struct sample *sample)
{
    struct story_state *state = &story->state;
    bool lost = gauge_now(story, sample, GAUGE_MAINS_LOST);
    bool has_switch = story_knows(story, GAUGE_ON_LOAD) || sample_has(sample, GAUGE_ON_LOAD);

    if (lost && !state->outage.active) {
        memset(&state->outage, 0, sizeof state->outage);
        state->outage.active = true;
        state->outage.started_at = sample->time;
        state->outage.fuel = fuel_marks(state);
    } else if (!lost && state->outage.active) {
        end_outage(story, sample->time);
    }
    if (lost && !state->outage.has_load &&
        gauge_now(story, sample, has_switch ? GAUGE_ON_LOAD : GAUGE_POWER) > 0) {
        state->outage.has_load = true;
        state->outage.loaded_at = sample->time;
    }
}

static enum cause cause_of_start(const struct story *story, const struct sample *sample)
{
    const struct story_state *state = &story->state;
    int64 mode = gauge_now(story, sample, GAUGE_MODE);

    if (state->outage.active)
        return CAUSE_OUTAGE;
    if (mode != MODE_OTHER)
        return mode == MODE_TEST ? CAUSE_TEST : CAUSE_MANUAL;
    if (!story_knows(story, GAUGE_MAINS_LOST))
        return CAUSE_UNKNOWN;
    /* The mains may be back before the engine has caught. */
    return state->outage.ended_at != 0 && sample->time - state->outage.ended_at < USECS_PER_MINUTE
               ? CAUSE_OUTAGE
               : CAUSE_EXERCISE;
}

/* A run goes on across a gap only if the counter shows that the engine never stopped. */
static bool ran_throughout(const struct story_state *state, const struct sample *sample)
{
    int64 elapsed = micro_hours(sample->time) - micro_hours(state->engine_seen);
    int64 counted = sample->gauges[GAUGE_RUN_HOURS] - state->run.hours_seen;

    return sample->gauges[GAUGE_ENGINE] == ENGINE_RUNNING && sample_has(sample, GAUGE_RUN_HOURS) &&
           llabs(counted - elapsed) <= elapsed / 50 + MILLIONTHS / 60;
}

static void take_run(struct story *story, const struct sample *sample, bool watched,
                     struct fuel_marks fuel, int64 energy)
{
    struct story_state *state = &story->state;
    bool running = sample->gauges[GAUGE_ENGINE] == ENGINE_RUNNING;
    const char *alarm = story_active_shutdown(story);

    if (state->run.active && !running) {
        end_run(story, sample->time,
                alarm                                            ? "shutdown"
                : state->run.saw_outage && !state->outage.active ? "mains returned"
                                                                 : "stopped",
                alarm);
    } else if (!state->run.active && running) {
        state->run.active = true;
        state->run.started_at = sample->time;
        state->run.cause =
            watched || state->outage.active ? cause_of_start(story, sample) : CAUSE_UNKNOWN;
        state->run.saw_outage = state->run.cause == CAUSE_OUTAGE;
        state->run.energy = watched ? energy : counter_total(&state->counters[GAUGE_ENERGY]);
        state->run.fuel = watched ? fuel : fuel_marks(state);
        state->run.peak = NO_PEAK;
        if (watched)
            story_tell_amount(story, CHANNEL_SEEN_STARTS, state->time, sample->time, 1);
    }
    if (!running && watched && state->gauges[GAUGE_ENGINE] == ENGINE_CRANKING &&
        sample->gauges[GAUGE_ENGINE] == ENGINE_STOPPED && !story->has_crank_alarm)
        story_tell_amount(story, CHANNEL_FAILED_STARTS, state->time, sample->time, 1);
    state->engine_seen = sample->time;
    state->last_running = running ? sample->time : state->last_running;
    state->run.hours_seen = running ? gauge_now(story, sample, GAUGE_RUN_HOURS) : 0;
}

void story_take_engine(struct story *story, const struct sample *sample, bool continuous)
{
    struct story_state *state = &story->state;
    struct fuel_marks fuel = fuel_marks(state);
    int64 energy = counter_total(&state->counters[GAUGE_ENERGY]);
    bool watched = story_knows(story, GAUGE_ENGINE) && continuous &&
                   (state->engine_seen == state->time ||
                    sample->time - state->engine_seen <= story->subject->gap);

    if (state->run.active && sample_has(sample, GAUGE_ENGINE) && !watched &&
        !ran_throughout(state, sample))
        end_run(story, state->engine_seen, "lost contact", NULL);
    take_counters(story, sample);
    story_take_fuel(story, sample);
    take_mains(story, sample);
    if (sample_has(sample, GAUGE_ENGINE))
        take_run(story, sample, watched, fuel, energy);
    if (story_knows(story, GAUGE_CRANK_FAILED) &&
        gauge_now(story, sample, GAUGE_CRANK_FAILED) > state->gauges[GAUGE_CRANK_FAILED])
        story_tell_amount(story, CHANNEL_FAILED_STARTS, state->time, sample->time, 1);
    if (sample_has(sample, GAUGE_POWER))
        state->power_seen = sample->time;
    if (state->run.active) {
        state->run.saw_outage |= state->outage.active;
        if (sample_has(sample, GAUGE_POWER))
            state->run.peak = Max(state->run.peak, sample->gauges[GAUGE_POWER]);
    }
}

void story_close_engine(struct story *story)
{
    struct story_state *state = &story->state;

    for (enum gauge counter = 0; counter < COUNTER_COUNT; counter++)
        counter_settle(
            &state->counters[counter], &story->limits[counter],
            &(struct counter_sink){on_rise, on_reset, &(struct counting){story, counter}});
    if (state->run.active)
        end_run(story, STILL_OPEN, NULL, NULL);
    if (state->outage.active)
        end_outage(story, STILL_OPEN);
}
