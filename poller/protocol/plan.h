/* Which reads fetch a profile's points. */
#ifndef PROTOCOL_PLAN_H
#define PROTOCOL_PLAN_H

#include "core/profile.h"

struct read {
    enum table table;
    uint16_t address;
    uint16_t count;
    int64_t every; /* 0 for every poll */
    size_t first_point;
    size_t point_count;
};

struct plan {
    const struct point **points; /* by period, table and address */
    struct read *reads;
    size_t read_count;
};

/*
 * As few reads as the limits allow, and among those the fewest bytes. No value is split, so one
 * that is longer than `max_registers` gets a read of its own that is too long.
 */
struct plan plan_make(const struct profile *profile, unsigned max_registers);
void plan_free(struct plan *plan);

/* Halves a read at its widest gap, or else in the middle. False if it holds a single value. */
bool plan_split(const struct plan *plan, struct read whole, struct read halves[2]);

#endif
