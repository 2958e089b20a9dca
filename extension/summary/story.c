#include "summary/story.h"

#define STORY_STAMP 2
#define STATE_FIELDS (sizeof(struct story_state) / sizeof(int64))

void story_begin(struct story *story, const struct subject *subject, struct story_sink sink)
{
    *story = (struct story){
        .subject = subject, .sink = sink, .known = subject->known, .memory = CurrentMemoryContext};
    story_set_limits(story);
}

void story_tell(const struct story *story, struct episode episode)
{
    if (story->sink.episode != NULL)
        story->sink.episode(story->sink.context, &episode);
}

void story_tell_amount(const struct story *story, enum channel channel, TimestampTz from,
                       TimestampTz to, int64 amount)
{
    if (story->sink.stretch == NULL)
        return;

    struct stretch stretch = {from, to};

    stretch.values[channel] = amount;
    story->sink.stretch(story->sink.context, &stretch);
}

static void take_sample(struct story *story, const struct sample *sample)
{
    struct story_state *state = &story->state;
    bool continuous =
        state->has_sample && (sample->repeats || sample->time - state->time <= story->subject->gap);

    if (state->has_sample)
        story_tell_time(story, continuous ? sample->time : state->time);
    else
        state->first_time = sample->time;
    if (state->has_sample && !continuous)
        story_tell(story, (struct episode){"contact", state->time, sample->time, {0}, NO_FIGURES});
    story_take_changes(story, sample);
    if (sample->present != 0)
        story_take_engine(story, sample, continuous);
    for (enum gauge gauge = 0; gauge < GAUGE_COUNT; gauge++)
        if (sample_has(sample, gauge))
            state->gauges[gauge] = sample->gauges[gauge];
    state->has_sample = true;
    state->time = sample->time;
    state->present = sample->present;
    state->ever_present |= sample->present;
}

void story_read(struct story *story, const struct hour *hour, TimestampTz until)
{
    if (hour->polls == 0)
        return;

    struct trace_reader reader =
        trace_read(blob_unpack(hour->trace), hour->start, hour->known->profile);

    if (story->known != hour->known) {
        story->known = hour->known;
        story_set_limits(story);
    }
    if (story->state.version != hour->known->version)
        story_forget_missing_points(story, hour->start);
    story->state.version = hour->known->version;
    while (trace_next(&reader) && reader.sample.time <= until)
        take_sample(story, &reader.sample);
}

void story_close(struct story *story)
{
    if (!story->state.has_sample)
        return;
    story_tell_time(story, story->state.time);
    story_close_alarms(story);
    story_close_fuel(story);
    story_close_engine(story);
    /* The view shows this once the silence is long enough. */
    story_tell(story, (struct episode){"contact", story->state.time, STILL_OPEN, {0}, NO_FIGURES});
}

Datum story_save(const struct story *story)
{
    int64 fields[STATE_FIELDS];
    StringInfoData blob;
    ListCell *cell;

    initStringInfo(&blob);
    blob_put(&blob, STORY_STAMP);
    blob_put(&blob, STATE_FIELDS);
    memcpy(fields, &story->state, sizeof fields);
    for (size_t i = 0; i < STATE_FIELDS; i++)
        blob_put_signed(&blob, fields[i]);
    foreach (cell, story->remembered) {
        const struct remembered *one = lfirst(cell);

        blob_put_text(&blob, one->point);
        blob_put_signed(&blob, one->since);
        blob_put_double(&blob, one->number);
        blob_put_text(&blob, one->text);
        blob_put_text(&blob, one->severity);
    }
    return blob_pack(blob_bytes(&blob));
}

static bool take_stamp(struct bytes *rest)
{
    return blob_take(rest) == STORY_STAMP && blob_take(rest) == STATE_FIELDS;
}

bool story_can_restore(Datum saved)
{
    struct bytes rest = blob_unpack(saved);

    return take_stamp(&rest);
}

void story_restore(struct story *story, Datum saved)
{
    MemoryContext caller = MemoryContextSwitchTo(story->memory);
    struct bytes rest = blob_unpack(saved);
    int64 fields[STATE_FIELDS];

    if (!take_stamp(&rest))
        raise_damaged_summary();
    for (size_t i = 0; i < STATE_FIELDS; i++)
        fields[i] = blob_take_signed(&rest);
    memcpy(&story->state, fields, sizeof fields);
    while (rest.size > 0) {
        struct remembered *one = palloc(sizeof *one);

        one->point = blob_take_text(&rest);
        one->since = blob_take_signed(&rest);
        one->number = blob_take_double(&rest);
        one->text = blob_take_text(&rest);
        one->severity = blob_take_text(&rest);
        story->remembered = lappend(story->remembered, one);
    }
    MemoryContextSwitchTo(caller);
}
