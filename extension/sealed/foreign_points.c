/* Finds the points that a query decodes, so that the other registers can stay compressed. */
#include "sealed/foreign_table.h"

#include "catalog/namespace.h"
#include "nodes/nodeFuncs.h"
#include "optimizer/optimizer.h"
#include "utils/lsyscache.h"

struct search {
    Index relation;
    Oid schema;
    List *points;
};

static bool is_frames(const Node *node, Index relation)
{
    return IsA(node, Var) && ((const Var *)node)->varno == relation &&
           ((const Var *)node)->varattno == POLL_FRAMES + 1 &&
           ((const Var *)node)->varlevelsup == 0;
}

static bool decodes_a_point(const FuncExpr *call, const struct search *search)
{
    if (list_length(call->args) != 3 || !is_frames(linitial(call->args), search->relation) ||
        !IsA(lsecond(call->args), Const) || !IsA(lthird(call->args), Const) ||
        get_func_namespace(call->funcid) != search->schema)
        return false;

    const char *name = get_func_name(call->funcid);

    return strncmp(name, "_point_", strlen("_point_")) == 0 && strcmp(name, "_point_read_at") != 0;
}

static bool needs_exact_rows(Node *node, void *context)
{
    struct search *search = context;

    if (node == NULL)
        return false;
    if (IsA(node, FuncExpr) && decodes_a_point((FuncExpr *)node, search)) {
        search->points = list_concat(search->points, list_copy_tail(((FuncExpr *)node)->args, 1));
        return false;
    }
    if (IsA(node, Var))
        return ((Var *)node)->varno == search->relation &&
               ((Var *)node)->varattno != POLL_TIME + 1 &&
               ((Var *)node)->varattno != POLL_DEVICE + 1;
    return IsA(node, Query) || expression_tree_walker(node, needs_exact_rows, search);
}

/* The query's expressions speak of the union in _stored_poll, whose columns are the table's own. */
static Index plain_parent(PlannerInfo *root, RelOptInfo *relation)
{
    AppendRelInfo *link = root->append_rel_array ? root->append_rel_array[relation->relid] : NULL;

    if (link == NULL || root->simple_rel_array[link->parent_relid]->reloptkind != RELOPT_BASEREL ||
        list_length(link->translated_vars) != POLL_FRAMES + 1)
        return 0;
    for (int i = 0; i <= POLL_FRAMES; i++) {
        Var *column = list_nth(link->translated_vars, i);

        if (column == NULL || !IsA(column, Var) || column->varattno != i + 1)
            return 0;
    }
    return link->parent_relid;
}

static bool is_seen_by_a_subquery(const RelOptInfo *parent)
{
    return !bms_is_empty(parent->lateral_referencers);
}

bool sealed_find_points(PlannerInfo *root, RelOptInfo *relation, List **points)
{
    struct search search = {plain_parent(root, relation), get_namespace_oid("fleetlog", false)};

    if (search.relation == 0 || root->parse->commandType != CMD_SELECT || root->rowMarks != NIL ||
        is_seen_by_a_subquery(root->simple_rel_array[search.relation]) ||
        query_tree_walker(root->parse, needs_exact_rows, &search,
                          QTW_IGNORE_RC_SUBQUERIES | QTW_IGNORE_JOINALIASES) ||
        (root->processed_tlist != root->parse->targetList &&
         needs_exact_rows((Node *)root->processed_tlist, &search)))
        return false;
    *points = search.points;
    return true;
}
