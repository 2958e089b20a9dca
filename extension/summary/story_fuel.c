/* The tank's level: burning, refuelling, and drops while the engine is off. */
#include "summary/story.h"

#define EVENT_ENDS_AFTER (15 * USECS_PER_MINUTE) /* with no further movement */

void story_close_fuel(struct story *story)
{
    struct story_state *state = &story->state;

    if (state->fuel.event == 0)
        return;
    story_tell(story, (struct episode){state->fuel.event > 0 ? "refuelling" : "fuel_loss",
                                       state->fuel.event_from,
                                       state->fuel.event_to,
                                       {0},
                                       {(double)state->fuel.level_before / MILLIONTHS,
                                        (double)state->fuel.level_after / MILLIONTHS, NAN, NAN}});
    state->fuel.event = 0;
}

static void extend_event(struct story *story, int direction, TimestampTz time, int64 level)
{
    struct story_state *state = &story->state;

    if (state->fuel.event != direction) {
        story_close_fuel(story);
        state->fuel.event = direction;
        state->fuel.event_from = state->fuel.near_mark_at;
        state->fuel.level_before = state->fuel.mark;
    }
    state->fuel.event_to = time;
    state->fuel.level_after = state->fuel.mark = level;
}

static void believe(struct story *story, TimestampTz time, int64 level)
{
    struct story_state *state = &story->state;
    int64 step = story->subject->fuel_step;
    int64 rise = level - state->fuel.mark;

    if (time - state->fuel.event_to > EVENT_ENDS_AFTER)
        story_close_fuel(story);
    if (rise >= step || (rise > 0 && state->fuel.event > 0 && level > state->fuel.level_after)) {
        extend_event(story, 1, time, level);
    } else if (rise < 0 && state->fuel.ran) {
        /* Only new lows count, so that a sloshing tank does not burn the same fuel twice. */
        story_tell_amount(story, CHANNEL_LEVEL_BURNT, state->fuel.time, time, -rise);
        state->fuel.burnt -= rise;
        state->fuel.mark = level;
    } else if (-rise >= step || (rise < 0 && state->fuel.event < 0)) {
        extend_event(story, -1, time, level);
    }
    if (llabs(level - state->fuel.mark) <= step / 2)
        state->fuel.near_mark_at = time;
    state->fuel.level = level;
    state->fuel.time = time;
}

/* A sender's spike looks like a jump, so that needs a second reading on the same side. */
static bool confirms_jump(const struct story *story, TimestampTz time, int64 level)
{
    const struct story_state *state = &story->state;
    int64 margin = story->subject->fuel_step / 2;
    int64 rise = level - state->fuel.level;

    if (state->fuel.jump.value > state->fuel.level)
        return rise >= margin;
    /* Between readings far apart, what was burnt may have been filled up again. */
    return -rise >= margin || (rise >= margin && state->fuel.ran &&
                               time - state->fuel.jump.time > story->subject->gap);
}

void story_take_fuel(struct story *story, const struct sample *sample)
{
    struct story_state *state = &story->state;
    struct track *jump = &state->fuel.jump;
    int64 level = sample->gauges[GAUGE_FUEL_LEVEL];
    int64 step = story->subject->fuel_step;
    bool running =
        (sample_has(sample, GAUGE_ENGINE) ? sample->gauges : state->gauges)[GAUGE_ENGINE] ==
        ENGINE_RUNNING;

    /* With nothing to show that the engine is off, no drop may be called a loss. */
    running |= !story->has_fine_hours && !story_knows(story, GAUGE_ENGINE) &&
               !sample_has(sample, GAUGE_ENGINE);
    state->fuel.ran |= running || (state->counters[GAUGE_RUN_HOURS].step.exists &&
                                   state->counters[GAUGE_RUN_HOURS].step.time == sample->time);
    if (!sample_has(sample, GAUGE_FUEL_LEVEL))
        return;
    if (!state->fuel.known) {
        state->fuel.known = true;
        state->fuel.mark = state->fuel.level = level;
    }
    if (jump->exists && confirms_jump(story, sample->time, level)) {
        believe(story, jump->time, jump->value);
        state->fuel.ran = running || (state->fuel.ran && level != jump->value);
    }
    *jump = (struct track){llabs(level - state->fuel.level) >= step, sample->time, level};
    if (jump->exists)
        return;
    believe(story, sample->time, level);
    state->fuel.ran = running;
}
