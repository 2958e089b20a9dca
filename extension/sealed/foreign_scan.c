/* Runs a scan of the sealed polls, device by device. */
#include "sealed/foreign_table.h"

#include "access/relation.h"
#include "catalog/pg_type.h"
#include "commands/explain.h"
#include "executor/executor.h"
#include "nodes/makefuncs.h"
#include "nodes/nodeFuncs.h"
#include "port/atomics.h"
#include "utils/date.h"
#include "utils/rel.h"
#if PG_VERSION_NUM >= 180000
#include "commands/explain_format.h"
#include "commands/explain_state.h"
#endif

#include "catalog.h"
#include "sealed/chunk_scan.h"

struct sealed_scan {
    List *values;
    struct projection projection;
    bool projected;
    List *views; /* of the projection's profiles */
    struct chunk_scan *chunks;

    bool started;
    struct span span;
    int64 next_device;
    int64 last_device;
    uint32 devices_passed;
    pg_atomic_uint32 *devices_taken; /* by all the processes of a parallel scan; NULL otherwise */
};

void sealed_narrow(struct span *span, enum bound bound, Datum value, Oid type)
{
    int overflow = 0;
    TimestampTz time = type == DATEOID
                           ? date2timestamptz_opt_overflow(DatumGetDateADT(value), &overflow)
                       : type == TIMESTAMPOID
                           ? timestamp2timestamptz_opt_overflow(DatumGetTimestamp(value), &overflow)
                           : DatumGetTimestampTz(value);

    if (bound != BOUND_TO && bound != BOUND_BEFORE)
        span->from = Max(span->from, time + (bound == BOUND_AFTER && time != DT_NOEND));
    if (bound != BOUND_FROM && bound != BOUND_AFTER)
        span->to = Min(span->to, time - (bound == BOUND_BEFORE && time != DT_NOBEGIN));
}

static List *plan_items(const ForeignScanState *node)
{
    return ((ForeignScan *)node->ss.ps.plan)->fdw_private;
}

/*
 * A new version of a profile could move a point to a register that was left packed. Loading one
 * replaces its view: the lock keeps other sessions from that, and holding it open keeps this one.
 */
static bool hold_view(struct sealed_scan *scan, const char *profile)
{
    if (scan->views != NIL &&
        strcmp(RelationGetRelationName((Relation)llast(scan->views)), profile) == 0)
        return true;

    Relation view = relation_openrv_extended(makeRangeVar("fleetlog", pstrdup(profile), -1),
                                             AccessShareLock, true);

    if (view != NULL)
        scan->views = lappend(scan->views, view);
    return view != NULL;
}

static bool find_projection(struct sealed_scan *scan, List *names)
{
    struct projection *projection = &scan->projection;

    projection->points = palloc(sizeof(struct point *) * (size_t)list_length(names));
    for (int i = 0; i < list_length(names); i += 2) {
        const struct known_profile *known =
            catalog_profile(bytes_of_datum(list_nth_node(Const, names, i)->constvalue));
        const struct point *point =
            known ? catalog_point(known,
                                  bytes_of_datum(list_nth_node(Const, names, i + 1)->constvalue))
                  : NULL;

        /* Where zeros mean an error, it takes the whole reply to tell. */
        if (point == NULL || known->profile->zero_point != NULL || !hold_view(scan, known->name))
            return false;
        projection->points[projection->count++] =
            memcpy(palloc(sizeof *point), point, sizeof *point);
    }
    return true;
}

static void begin_scan(ForeignScanState *node, int flags)
{
    struct sealed_scan *scan = node->fdw_state = palloc0(sizeof *scan);

    scan->values = ExecInitExprList(((ForeignScan *)node->ss.ps.plan)->fdw_exprs, &node->ss.ps);
    scan->projected = intVal(list_nth(plan_items(node), PLAN_PROJECTED)) &&
                      find_projection(scan, list_nth(plan_items(node), PLAN_POINTS));
    scan->chunks = chunk_scan_create(scan->projected ? &scan->projection : NULL);
}

static void evaluate_bounds(ForeignScanState *node)
{
    struct sealed_scan *scan = node->fdw_state;

    scan->started = true;
    scan->span = (struct span){DT_NOBEGIN, DT_NOEND};
    scan->next_device = PG_INT32_MIN;
    scan->last_device = PG_INT32_MAX;
    scan->devices_passed = 0;
    for (int i = 0; i < list_length(scan->values); i++) {
        ExprState *expression = list_nth(scan->values, i);
        enum bound bound = (enum bound)list_nth_int(list_nth(plan_items(node), PLAN_BOUNDS), i);
        bool is_null;
        Datum value = ExecEvalExpr(expression, node->ss.ps.ps_ExprContext, &is_null);

        if (is_null) {
            scan->last_device = (int64)PG_INT32_MIN - 1;
        } else if (bound == BOUND_DEVICE) {
            scan->next_device = Max(scan->next_device, DatumGetInt32(value));
            scan->last_device = Min(scan->last_device, DatumGetInt32(value));
        } else {
            sealed_narrow(&scan->span, bound, value, exprType((Node *)expression->expr));
        }
    }
}

static pg_noinline bool start_next_device(ForeignScanState *node)
{
    struct sealed_scan *scan = node->fdw_state;
    int32 device = 0;

    if (!scan->started)
        evaluate_bounds(node);

    /* Every process walks the same list of devices, and scans those whose number it draws. */
    uint32 drawn = scan->devices_taken ? pg_atomic_fetch_add_u32(scan->devices_taken, 1)
                                       : scan->devices_passed;

    for (; scan->devices_passed <= drawn; scan->devices_passed++) {
        device = (int32)scan->next_device;
        if (scan->next_device > scan->last_device ||
            (scan->next_device < scan->last_device &&
             !chunk_first_device(scan->next_device, &device)))
            return false;
        scan->next_device = (int64)device + 1;
    }
    chunk_scan_start(scan->chunks, (struct scan_range){device, scan->span.from, scan->span.to,
                                                       ForwardScanDirection});
    return true;
}

static TupleTableSlot *next_row(ForeignScanState *node)
{
    struct sealed_scan *scan = node->fdw_state;
    TupleTableSlot *slot = ExecClearTuple(node->ss.ss_ScanTupleSlot);
    TimestampTz time;

    while (unlikely(!scan->started || !chunk_scan_next(scan->chunks, DT_NOEND, &time)))
        if (!start_next_device(node))
            return slot;
    slot->tts_values[POLL_TIME] = TimestampTzGetDatum(time);
    slot->tts_values[POLL_DEVICE] = Int32GetDatum((int32)(scan->next_device - 1));
    slot->tts_values[POLL_FRAMES] = chunk_scan_frames(scan->chunks);
    slot->tts_values[POLL_DIGEST] =
        Int32GetDatum(scan->projected ? 0 : chunk_scan_digest(scan->chunks));
    memset(slot->tts_isnull, false, (POLL_FRAMES + 1) * sizeof(bool));
    return ExecStoreVirtualTuple(slot);
}

static void stop_scan(ForeignScanState *node)
{
    struct sealed_scan *scan = node->fdw_state;

    chunk_scan_stop(scan->chunks);
    scan->started = false;
}

static void end_scan(ForeignScanState *node)
{
    ListCell *cell;

    stop_scan(node);
    foreach (cell, ((struct sealed_scan *)node->fdw_state)->views)
        relation_close(lfirst(cell), NoLock);
}

static void explain_scan(ForeignScanState *node, ExplainState *state)
{
    struct sealed_scan *scan = node->fdw_state;

    ExplainPropertyText(
        "Unpacks", scan->projected ? psprintf("%zu points", scan->projection.count) : "whole polls",
        state);
    if (state->analyze)
        ExplainPropertyInteger("Chunks Opened", NULL, chunk_scan_opened(scan->chunks), state);
}

static Size shared_size(ForeignScanState *node, ParallelContext *context)
{
    return sizeof(pg_atomic_uint32);
}

static void join_shared(ForeignScanState *node, shm_toc *contents, void *shared)
{
    ((struct sealed_scan *)node->fdw_state)->devices_taken = shared;
}

static void start_shared(ForeignScanState *node, ParallelContext *context, void *shared)
{
    pg_atomic_init_u32(shared, 0);
    join_shared(node, NULL, shared);
}

SQL_FUNCTION(fleetlog_sealed_handler)
{
    FdwRoutine *routine = makeNode(FdwRoutine);

    sealed_set_planning(routine);
    routine->BeginForeignScan = begin_scan;
    routine->IterateForeignScan = next_row;
    routine->ReScanForeignScan = stop_scan;
    routine->EndForeignScan = end_scan;
    routine->ExplainForeignScan = explain_scan;
    routine->EstimateDSMForeignScan = shared_size;
    routine->InitializeDSMForeignScan = start_shared;
    routine->ReInitializeDSMForeignScan = start_shared;
    routine->InitializeWorkerForeignScan = join_shared;
    PG_RETURN_POINTER(routine);
}
