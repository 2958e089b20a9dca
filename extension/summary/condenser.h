/* Condenses polls into a trace, and into the least, sum and most of every point. */
#ifndef SUMMARY_CONDENSER_H
#define SUMMARY_CONDENSER_H

#include "catalog.h"
#include "summary/trace.h"

/* Whole numbers are kept before scaling, so that sums are exact in any order. */
struct statistic {
    int64 count;
    double least;
    double most;
    double sum;
};

static inline bool statistic_is_unscaled(const struct point *point)
{
    return point->kind < KIND_FLOAT && point->bits <= 32 && point->span == point->words;
}

static inline void statistic_merge(struct statistic *into, struct statistic more)
{
    if (more.count == 0)
        return;
    into->least = into->count == 0 || more.least < into->least ? more.least : into->least;
    into->most = into->count == 0 || more.most > into->most ? more.most : into->most;
    into->sum += more.sum;
    into->count += more.count;
}

/* One statistic for each point of a profile. */
struct bytes statistics_encode(const struct statistic *statistics, size_t count);
void statistics_decode(struct bytes blob, struct statistic *statistics, size_t count);

struct condenser;

struct condenser *condenser_create(const struct known_profile *known, int64 gap);

void condenser_start(struct condenser *condenser, TimestampTz hour);
/* Takes in a summary of this hour, as if its polls came now. */
void condenser_resume(struct condenser *condenser, struct bytes trace, struct bytes statistics);

/* Polls come in order of time. */
void condenser_add(struct condenser *condenser, TimestampTz time, struct bytes frames);

/* Each lasts until the next start. */
struct bytes condenser_trace(struct condenser *condenser);
const struct statistic *condenser_statistics(struct condenser *condenser);

#endif
