/* Alarms and settings. Only a reading changes them, so a failed poll neither raises nor clears. */
#include "summary/story.h"

#include "utils/float.h"

#include "summary/condenser.h"

static struct remembered *find(const struct story *story, const char *point)
{
    ListCell *cell;

    foreach (cell, story->remembered)
        if (strcmp(((struct remembered *)lfirst(cell))->point, point) == 0)
            return lfirst(cell);
    return NULL;
}

static void forget(struct story *story, struct remembered *one)
{
    story->remembered = list_delete_ptr(story->remembered, one);
    pfree(one->point);
    pfree(one->text);
    pfree(one->severity);
    pfree(one);
}

static void remember(struct story *story, const struct point *point, TimestampTz since,
                     double number, const char *text)
{
    MemoryContext caller = MemoryContextSwitchTo(story->memory);
    struct remembered *one = palloc(sizeof *one);

    *one = (struct remembered){pstrdup(point->name), since, number, pstrdup(text),
                               pstrdup(point->severity)};
    story->remembered = lappend(story->remembered, one);
    MemoryContextSwitchTo(caller);
}

static void tell_alarm(const struct story *story, const struct remembered *alarm,
                       TimestampTz ended_at)
{
    story_tell(story, (struct episode){"alarm",
                                       alarm->since,
                                       ended_at,
                                       {alarm->point, alarm->severity, alarm->text},
                                       NO_FIGURES});
}

static void take_alarm(struct story *story, const struct point *point, bool active,
                       TimestampTz time)
{
    struct remembered *alarm = find(story, point->name);

    if (active && alarm == NULL) {
        remember(story, point, time, 1, point->description);
    } else if (!active && alarm != NULL) {
        tell_alarm(story, alarm, time);
        forget(story, alarm);
    }
}

static void take_setting(struct story *story, const struct point *point,
                         const struct change *change, TimestampTz time)
{
    struct remembered *old = find(story, point->name);
    double number = change->text                   ? NAN
                    : statistic_is_unscaled(point) ? scaling_apply(&point->scaling, change->number)
                                                   : change->number;

    if (old != NULL &&
        (change->text ? strcmp(old->text, change->text) == 0 : old->number == number))
        return;

    const char *text = change->text;

    if (text == NULL && point->labels.count > 0 && fabs(number) < 1e18)
        text = code_table_name(&point->labels, (int64)number);
    if (text == NULL)
        text = float8out_internal(number);
    if (old != NULL) {
        story_tell(story, (struct episode){"setting",
                                           time,
                                           time,
                                           {point->name, old->text, text},
                                           {old->number, number, NAN, NAN}});
        forget(story, old);
    }
    remember(story, point, 0, number, text);
}

void story_take_changes(struct story *story, const struct sample *sample)
{
    for (const struct change *change = sample->changes;
         change < sample->changes + sample->change_count; change++) {
        const struct point *point = &story->known->profile->points[change->point];

        if (*point->severity != '\0')
            take_alarm(story, point, change->number != 0, sample->time);
        else
            take_setting(story, point, change, sample->time);
    }
}

/* Where retention has kept hours of an older profile, the story passes from one to another. */
void story_forget_missing_points(struct story *story, TimestampTz time)
{
    for (int i = list_length(story->remembered); i-- > 0;) {
        struct remembered *one = list_nth(story->remembered, i);
        const struct point *point = profile_point(story->known->profile, one->point);
        bool is_alarm = *one->severity != '\0';

        if (is_alarm && point != NULL && *point->severity != '\0')
            continue;
        if (is_alarm)
            tell_alarm(story, one, time);
        forget(story, one);
    }
}

void story_close_alarms(const struct story *story)
{
    ListCell *cell;

    foreach (cell, story->remembered)
        if (*((struct remembered *)lfirst(cell))->severity != '\0')
            tell_alarm(story, lfirst(cell), STILL_OPEN);
}

const char *story_active_shutdown(const struct story *story)
{
    ListCell *cell;

    foreach (cell, story->remembered)
        if (strcmp(((struct remembered *)lfirst(cell))->severity, "shutdown") == 0)
            return ((struct remembered *)lfirst(cell))->point;
    return NULL;
}
