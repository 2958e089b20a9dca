/*
 * The polling policy for one device: when it is due, what to ask next, and what to make of each
 * outcome. It does no I/O, and is told the time on the steady clock.
 */
#ifndef SCHEDULE_VISITOR_H
#define SCHEDULE_VISITOR_H

#include "core/poll.h"
#include "fleet/fleet.h"
#include "protocol/debts.h"

struct planned_read {
    struct read read;
    int64_t due;
    unsigned refusals; /* exceptions in a row that splitting cannot cure */
    unsigned silences; /* visits in a row in which only this read went unanswered */
    bool wanted;       /* in the visit under way */
    bool timed_out;
};

struct visitor {
    const struct device *device;
    struct planned_read *reads;
    size_t read_count;
    size_t first_read;
    int64_t replan_at;
    int64_t due;            /* always on the grid of its interval */
    int64_t extra_at;       /* a visit off the grid, with the slow reads too, or NEVER */
    unsigned failed_visits; /* in a row, with no answer at all */
    bool link_was_down;
    bool resync_unanswered;
    int64_t quiet_until; /* a late reply gets until then to come in */
    double lateness;     /* the recent share of visits that came too late to keep the interval */
    uint64_t skipped;    /* polls that there was no time for */

    bool visiting;
    int64_t began;
    int64_t began_wall;
    int64_t slot; /* the point of the grid that this visit serves */
    int64_t not_before;
    struct buffer poll;
    unsigned answers;
    unsigned unanswered_reads;
    unsigned splits;
    size_t current;
    int64_t current_since;
    int failures; /* of the current read, like the next two */
    int busy_replies;
    int resyncs;
    bool resyncing;
};

void visitor_init(struct visitor *visitor, const struct device *device, int64_t first_due);
void visitor_free(struct visitor *visitor);

/* When it next wants the bus. */
int64_t visitor_ready_at(const struct visitor *visitor);

/* Starts a visit. False if every read is slow or backed off, so that there is nothing to ask. */
bool visitor_begin(struct visitor *visitor, int64_t now, int64_t wall);

/* Fills in unit, function, address and count. False if it must wait first. */
bool visitor_question(struct visitor *visitor, struct debts *debts, int64_t now,
                      struct request *request);

/* Takes the frame for the last question. Afterwards `visiting` says whether there is more. */
void visitor_record(struct visitor *visitor, struct frame *frame, int64_t now);

/* Ends the visit early. */
void visitor_end(struct visitor *visitor, int64_t now);

/* For when the link was at fault and works again. */
void visitor_end_back_off(struct visitor *visitor, int64_t now);

/* A read that the device keeps refusing or ignoring, or NULL. */
const struct planned_read *visitor_refused_read(const struct visitor *visitor);

#endif
