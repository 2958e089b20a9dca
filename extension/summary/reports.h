#ifndef SUMMARY_REPORTS_H
#define SUMMARY_REPORTS_H

#include "summary/story.h"

/* The columns of _episode from `kind` on. */
void put_episode(struct rows *rows, const struct episode *episode);

/* The first argument as a subject with all that is pending for it. False for no rows. */
bool report_subject(FunctionCallInfo fcinfo, struct subject *subject);

/* A timestamptz[] in rising order, with no nulls. */
const TimestampTz *boundaries_argument(FunctionCallInfo fcinfo, int argument, int *count);

#endif
