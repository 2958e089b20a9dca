/* The story as stored: for each UTC day, the usage that its hours told and the state after them. */
#ifndef SUMMARY_DAYS_H
#define SUMMARY_DAYS_H

#include "summary/story.h"

enum {
    DAY_START,
    DAY_THROUGH,
    DAY_EARLIEST,
    DAY_DEVICE,
    DAY_STATE,
    DAY_STRETCHES
};

/*
 * Begins a story at the last stored state that covers nothing pending and nothing from `before`
 * on. Returns the hour to read from: what was told of earlier hours is stored, and still right.
 */
TimestampTz story_resume(struct story *story, const struct subject *subject, TimestampTz before,
                         struct story_sink sink);

/* Reads the hours from `from`, with samples up to and including `until`. */
void story_read_hours(struct story *story, TimestampTz from, TimestampTz until);

#endif
