/*
 * Reads traces in order and tells what happened: usage and episodes. Each is told once, when it
 * is certain; what is still open lives in the state until story_close tells it for the time being.
 */
#ifndef SUMMARY_STORY_H
#define SUMMARY_STORY_H

#include <math.h>

#include "core/counter.h"
#include "summary/hours.h"
#include "summary/tally.h"

#define STILL_OPEN DT_NOEND
#define EPISODE_FIGURES 4

/* sql/episodes.sql names the texts and figures of each kind. */
struct episode {
    const char *kind;
    TimestampTz started_at;
    TimestampTz ended_at;
    const char *texts[3];            /* NULL for none */
    double figures[EPISODE_FIGURES]; /* NaN for none */
};

/* Either function may be NULL. */
struct story_sink {
    void (*stretch)(void *context, const struct stretch *stretch);
    void (*episode)(void *context, const struct episode *episode);
    void *context;
};

struct fuel_marks {
    int64 counter;
    int64 level;
};

/* Only int64, so that it can be stored field by field. A change here needs a new STORY_STAMP. */
struct story_state {
    int64 has_sample;
    int64 first_time;
    int64 time;
    int64 present; /* in the last sample */
    int64 ever_present;
    int64 gauges[GAUGE_COUNT];
    int64 engine_seen;
    int64 power_seen;
    int64 last_running;
    int64 version;
    struct counter counters[COUNTER_COUNT];
    struct {
        int64 active;
        int64 started_at;
        int64 cause;
        int64 saw_outage;
        int64 energy;
        int64 load; /* watts times millionths of an hour */
        struct fuel_marks fuel;
        int64 peak;
        int64 hours_seen; /* the hours counter when the engine was last seen */
    } run;
    struct {
        int64 active;
        int64 started_at;
        int64 ended_at;
        int64 loaded_at;
        int64 has_load;
        int64 hours;
        struct fuel_marks fuel;
    } outage;
    struct {
        int64 known;
        int64 level; /* the last believed reading */
        int64 time;
        int64 mark; /* the level that burning and events are measured from */
        int64 near_mark_at;
        int64 ran; /* since the last believed reading */
        int64 burnt;
        struct track jump;
        int64 event; /* 1 for a rise, -1 for a drop */
        int64 event_from;
        int64 event_to;
        int64 level_before;
        int64 level_after;
    } fuel;
};

/* An active alarm, or a setting's last value. */
struct remembered {
    char *point;
    TimestampTz since;
    double number;
    char *text;     /* an alarm's description, or a setting as it is shown */
    char *severity; /* empty for a setting */
};

struct story {
    const struct subject *subject;
    struct story_sink sink;
    struct story_state state;
    List *remembered;
    struct counter_limits limits[COUNTER_COUNT];
    bool has_crank_alarm;
    bool has_fine_hours;               /* the counter moves within minutes of a start */
    const struct known_profile *known; /* of the hour being read */
    MemoryContext memory;
};

void story_begin(struct story *story, const struct subject *subject, struct story_sink sink);
/* Reads the hour's samples up to and including `until`. */
void story_read(struct story *story, const struct hour *hour, TimestampTz until);
/* Tells what is still open. Nothing may be read afterwards. */
void story_close(struct story *story);

Datum story_save(const struct story *story);
/* False for a state that another release wrote: the story is then read again from the traces. */
bool story_can_restore(Datum saved);
void story_restore(struct story *story, Datum saved);

/* The rest is for the files that tell the story. */

void story_tell(const struct story *story, struct episode episode);
void story_tell_amount(const struct story *story, enum channel channel, TimestampTz from,
                       TimestampTz to, int64 amount);

static inline bool story_knows(const struct story *story, enum gauge gauge)
{
    return story->state.ever_present >> gauge & 1;
}

#define NO_FIGURES         \
    {                      \
        NAN, NAN, NAN, NAN \
    }

/* story_points.c: alarms and settings. */
void story_take_changes(struct story *story, const struct sample *sample);
void story_forget_missing_points(struct story *story, TimestampTz time);
void story_close_alarms(const struct story *story);
const char *story_active_shutdown(const struct story *story);

/* story_engine.c: counters, runs and outages. The state still holds the sample before. */
void story_set_limits(struct story *story);
void story_tell_time(struct story *story, TimestampTz until);
void story_take_engine(struct story *story, const struct sample *sample, bool continuous);
void story_close_engine(struct story *story);

/* story_fuel.c: the tank. */
void story_take_fuel(struct story *story, const struct sample *sample);
void story_close_fuel(struct story *story);

#endif
