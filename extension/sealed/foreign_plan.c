/* Finds the filters on device and time that choose chunks, and what scanning them would cost. */
#include "sealed/foreign_table.h"

#include "access/stratnum.h"
#include "access/table.h"
#include "access/tableam.h"
#include "catalog/pg_am.h"
#include "catalog/pg_type.h"
#include "commands/defrem.h"
#include "nodes/nodeFuncs.h"
#include "optimizer/cost.h"
#include "optimizer/optimizer.h"
#include "optimizer/pathnode.h"
#include "optimizer/paths.h"
#include "optimizer/planmain.h"
#include "optimizer/restrictinfo.h"
#include "utils/lsyscache.h"
#include "utils/snapmgr.h"

#include "pending.h"

#define CHUNK_COST 40.0 /* of finding and opening one, in the planner's units */
#define POLLS_WORTH_WORKERS 100000

#if PG_VERSION_NUM >= 180000
#define NEW_PATH(root, relation, rows, cost, outer) \
    create_foreignscan_path(root, relation, NULL, rows, 0, 0, cost, NIL, outer, NULL, NIL, NIL)
#elif PG_VERSION_NUM >= 170000
#define NEW_PATH(root, relation, rows, cost, outer) \
    create_foreignscan_path(root, relation, NULL, rows, 0, cost, NIL, outer, NULL, NIL, NIL)
#else
#define NEW_PATH(root, relation, rows, cost, outer) \
    create_foreignscan_path(root, relation, NULL, rows, 0, cost, NIL, outer, NULL, NIL)
#endif

enum {
    DAY_START,
    DAY_POLLS,
    DAY_BYTES,
    DAY_DEVICES
};

struct estimate {
    double polls;
    double devices;
};

static bool is_column(const RelOptInfo *relation, const Node *node, int column)
{
    return IsA(node, Var) && ((const Var *)node)->varno == relation->relid &&
           ((const Var *)node)->varattno == column + 1;
}

static bool bound_of(Oid operator, Oid column_type, enum bound *bound)
{
    static const enum bound by_strategy[] = {[BTLessStrategyNumber] = BOUND_BEFORE,
                                             [BTLessEqualStrategyNumber] = BOUND_TO,
                                             [BTEqualStrategyNumber] = BOUND_AT,
                                             [BTGreaterEqualStrategyNumber] = BOUND_FROM,
                                             [BTGreaterStrategyNumber] = BOUND_AFTER};
    int strategy =
        get_op_opfamily_strategy(operator,
                                 get_opclass_family(GetDefaultOpClass(column_type, BTREE_AM_OID)));

    *bound = column_type == INT4OID ? BOUND_DEVICE : by_strategy[strategy];
    return column_type == INT4OID ? strategy == BTEqualStrategyNumber : strategy != InvalidStrategy;
}

/* The value that the clause compares the device or the time with, or NULL. */
static Node *bounding_value(PlannerInfo *root, RelOptInfo *relation, RestrictInfo *restriction,
                            enum bound *bound)
{
    OpExpr *clause = (OpExpr *)restriction->clause;

    for (int side = 0; is_opclause(clause) && list_length(clause->args) == 2 && side < 2; side++) {
        Node *column = list_nth(clause->args, side);
        Node *value = list_nth(clause->args, 1 - side);
        bool is_device = is_column(relation, column, POLL_DEVICE) && exprType(value) == INT4OID;

        if ((is_device || is_column(relation, column, POLL_TIME)) &&
            !bms_is_member((int)relation->relid, pull_varnos(root, value)) &&
            !contain_volatile_functions(value) &&
            bound_of(side == 0 ? clause->opno : get_commutator(clause->opno), exprType(column),
                     bound))
            return value;
    }
    return NULL;
}

static struct estimate estimate_span(TimestampTz from, TimestampTz to)
{
    Relation table = open_own_table("_sealed_day");
    TupleTableSlot *slot = table_slot_create(table, NULL);
    TableScanDesc scan = table_beginscan(table, SnapshotSelf, 0, NULL);
    struct estimate estimate = {0, 1};

    while (table_scan_getnextslot(scan, ForwardScanDirection, slot)) {
        slot_getallattrs(slot);

        double day = (double)DatumGetTimestampTz(slot->tts_values[DAY_START]);
        double share =
            (Min((double)to, day + USECS_PER_DAY) - Max((double)from, day)) / USECS_PER_DAY;

        if (share < 0)
            continue;
        estimate.polls += share * (double)DatumGetInt64(slot->tts_values[DAY_POLLS]);
        estimate.devices = Max(estimate.devices, DatumGetInt32(slot->tts_values[DAY_DEVICES]));
    }
    table_endscan(scan);
    ExecDropSingleTupleTableSlot(slot);
    table_close(table, NoLock);
    return estimate;
}

static void estimate_size(PlannerInfo *root, RelOptInfo *relation, Oid table)
{
    struct estimate *estimate = relation->fdw_private = palloc(sizeof *estimate);
    struct span span = {DT_NOBEGIN, DT_NOEND};
    bool one_device = false;
    List *others = NIL;
    ListCell *cell;
    enum bound bound;

    foreach (cell, relation->baserestrictinfo) {
        Node *value = bounding_value(root, relation, lfirst(cell), &bound);
        Const *known = (Const *)(value ? estimate_expression_value(root, value) : NULL);

        if (known != NULL && bound == BOUND_DEVICE)
            one_device = true;
        else if (known != NULL && IsA(known, Const) && !known->constisnull)
            sealed_narrow(&span, bound, known->constvalue, known->consttype);
        else
            others = lappend(others, lfirst(cell));
    }
    *estimate = estimate_span(span.from, span.to);
    if (one_device)
        *estimate = (struct estimate){estimate->polls / estimate->devices, 1};
    relation->tuples = estimate->polls;
    relation->rows =
        clamp_row_est(estimate->polls * clauselist_selectivity(root, others, 0, JOIN_INNER, NULL));
}

static ForeignPath *path_for_share(PlannerInfo *root, RelOptInfo *relation, double share,
                                   Relids outer)
{
    const struct estimate *estimate = relation->fdw_private;
    Cost chunks = estimate->polls > 0 ? estimate->devices * CHUNK_COST : 0;
    Cost polls = estimate->polls * (2 * cpu_tuple_cost + relation->baserestrictcost.per_tuple);

    return NEW_PATH(root, relation, clamp_row_est(relation->rows * share),
                    (chunks + polls) * share + cpu_tuple_cost, outer);
}

static bool is_device_member(PlannerInfo *root, RelOptInfo *relation, EquivalenceClass *class,
                             EquivalenceMember *member, void *context)
{
    return is_column(relation, (Node *)member->em_expr, POLL_DEVICE);
}

static void add_paths(PlannerInfo *root, RelOptInfo *relation, Oid table)
{
    const struct estimate *estimate = relation->fdw_private;
    ListCell *cell;

    add_path(relation, &path_for_share(root, relation, 1, relation->lateral_relids)->path);
    /* Views name their device through a join, so a scan for each outer row is what opens few
     * chunks. */
    foreach (cell, generate_implied_equalities_for_column(root, relation, is_device_member, NULL,
                                                          relation->lateral_referencers)) {
        Relids outer = bms_del_member(
            bms_union(((RestrictInfo *)lfirst(cell))->clause_relids, relation->lateral_relids),
            (int)relation->relid);

        if (!bms_is_empty(outer))
            add_path(relation,
                     &path_for_share(root, relation, 1 / Max(estimate->devices, 1.1), outer)->path);
    }
    if (!relation->consider_parallel || !bms_is_empty(relation->lateral_relids) ||
        max_parallel_workers_per_gather == 0)
        return;

    int workers = estimate->polls < POLLS_WORTH_WORKERS
                      ? 1
                      : (int)Min(max_parallel_workers_per_gather, estimate->devices);
    Path *partial =
        &path_for_share(root, relation,
                        1 / Min(workers + Max(1 - 0.3 * workers, 0), estimate->devices), NULL)
             ->path;

    partial->parallel_aware = true;
    partial->parallel_workers = workers;
    add_partial_path(relation, partial);
}

static ForeignScan *make_plan(PlannerInfo *root, RelOptInfo *relation, Oid table, ForeignPath *path,
                              List *targets, List *restrictions, Plan *outer)
{
    List *values = NIL;
    List *bounds = NIL;
    List *filters = NIL;
    List *points = NIL;
    ListCell *cell;
    enum bound bound;

    foreach (cell, restrictions) {
        Node *value = bounding_value(root, relation, lfirst(cell), &bound);

        if (value != NULL) {
            values = lappend(values, value);
            bounds = lappend_int(bounds, (int)bound);
        } else {
            filters = lappend(filters, lfirst(cell));
        }
    }

    bool projected = sealed_find_points(root, relation, &points);

    return make_foreignscan(targets, extract_actual_clauses(filters, false), relation->relid,
                            values, list_make3(bounds, makeInteger(projected), points), NIL, NIL,
                            outer);
}

static bool is_parallel_safe(PlannerInfo *root, RelOptInfo *relation, RangeTblEntry *entry)
{
    return true;
}

void sealed_set_planning(FdwRoutine *routine)
{
    routine->GetForeignRelSize = estimate_size;
    routine->GetForeignPaths = add_paths;
    routine->GetForeignPlan = make_plan;
    routine->IsForeignScanParallelSafe = is_parallel_safe;
}
