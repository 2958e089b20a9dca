/* The foreign table _sealed_poll, which gives the chunks back as rows of "poll". */
#ifndef SEALED_FOREIGN_TABLE_H
#define SEALED_FOREIGN_TABLE_H

#include "poll_scan.h"

#include "foreign/fdwapi.h"

#include "pending.h"

/* What each of a plan's fdw_exprs is. */
enum bound {
    BOUND_DEVICE,
    BOUND_FROM,
    BOUND_AFTER,
    BOUND_TO,
    BOUND_BEFORE,
    BOUND_AT
};

/* The items of a plan's fdw_private. */
enum plan_item {
    PLAN_BOUNDS,    /* an enum bound for each expression */
    PLAN_PROJECTED, /* whether the query only decodes the points that follow */
    PLAN_POINTS,    /* pairs of constants: a profile and a point */
};

/* Narrows a span by a bound on the time, which may be a date or a timestamp of either kind. */
void sealed_narrow(struct span *span, enum bound bound, Datum value, Oid type);

void sealed_set_planning(FdwRoutine *routine);

/* Whether the query uses the frames only to decode named points, and which. */
bool sealed_find_points(PlannerInfo *root, RelOptInfo *relation, List **points);

#endif
