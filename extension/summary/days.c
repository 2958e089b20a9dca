#include "summary/days.h"

TimestampTz story_resume(struct story *story, const struct subject *subject, TimestampTz before,
                         struct story_sink sink)
{
    TimestampTz limit = round_down(Min(before, spans_start(subject->pending)), USECS_PER_HOUR);
    TimestampTz through = DT_NOBEGIN;
    struct keyed_scan days;

    story_begin(story, subject, sink);
    keyed_scan_begin(
        &days, "_day",
        (struct scan_range){subject->device, DT_NOBEGIN, limit, BackwardScanDirection});
    while (keyed_scan_next(&days)) {
        if (keyed_time(&days, DAY_THROUGH) > limit)
            continue;
        if (story_can_restore(days.values[DAY_STATE])) {
            through = keyed_time(&days, DAY_THROUGH);
            story_restore(story, days.values[DAY_STATE]);
        }
        break;
    }
    keyed_scan_end(&days);
    return through;
}

struct reader {
    struct story *story;
    TimestampTz until;
};

static void read_hour(void *context, const struct hour *hour)
{
    const struct reader *reader = context;

    story_read(reader->story, hour, reader->until);
}

void story_read_hours(struct story *story, TimestampTz from, TimestampTz until)
{
    hours_visit(story->subject, from,
                TIMESTAMP_NOT_FINITE(until) ? until
                                            : round_down(until, USECS_PER_HOUR) + USECS_PER_HOUR,
                (struct hour_sink){read_hour, &(struct reader){story, until}});
}
