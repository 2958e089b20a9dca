#include "glue.h"

#include <math.h>

#include "access/table.h"
#include "executor/spi.h"
#include "miscadmin.h"
#include "nodes/makefuncs.h"
#include "utils/tuplestore.h"

PG_MODULE_MAGIC;

void memory_exhausted(void)
{
    ereport(ERROR, (errcode(ERRCODE_OUT_OF_MEMORY), errmsg("out of memory")));
    pg_unreachable();
}

Datum datum_of_bytes(struct bytes bytes)
{
    return PointerGetDatum(
        cstring_to_text_with_len(bytes.size > 0 ? (const char *)bytes.data : "", (int)bytes.size));
}

Datum datum_of_buffer(struct buffer *buffer)
{
    Datum datum = datum_of_bytes(buffer_bytes(buffer));

    buffer_free(buffer);
    return datum;
}

void rows_begin(struct rows *rows, FunctionCallInfo fcinfo)
{
    ReturnSetInfo *result = (ReturnSetInfo *)fcinfo->resultinfo;

    if (result == NULL || !IsA(result, ReturnSetInfo) ||
        !(result->allowedModes & SFRM_Materialize) || result->expectedDesc == NULL)
        ereport(ERROR, (errcode(ERRCODE_FEATURE_NOT_SUPPORTED),
                        errmsg("set-valued function called in context that cannot accept a set")));

    MemoryContext caller = MemoryContextSwitchTo(result->econtext->ecxt_per_query_memory);

    result->returnMode = SFRM_Materialize;
    result->setDesc = rows->description = CreateTupleDescCopy(result->expectedDesc);
    result->setResult = rows->store =
        tuplestore_begin_heap(result->allowedModes & SFRM_Materialize_Random, false, work_mem);
    rows->filled = 0;
    MemoryContextSwitchTo(caller);
}

void rows_put(struct rows *rows, bool present, Datum value)
{
    rows->values[rows->filled] = value;
    rows->nulls[rows->filled++] = !present;
}

void rows_put_bytes(struct rows *rows, struct bytes bytes)
{
    rows_put(rows, bytes.size > 0, bytes.size > 0 ? datum_of_bytes(bytes) : 0);
}

void rows_put_text(struct rows *rows, const char *text)
{
    rows_put_bytes(rows, bytes_of_text(text ? text : ""));
}

void rows_put_number(struct rows *rows, double number)
{
    rows_put(rows, !isnan(number), Float8GetDatum(number));
}

void rows_end_row(struct rows *rows)
{
    if (rows->filled != rows->description->natts)
        ereport(ERROR, (errcode(ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE),
                        errmsg("the fleetlog library does not fit the installed extension"),
                        errhint("Run \"fleetlog init\" to upgrade it.")));
    tuplestore_putvalues(rows->store, rows->description, rows->values, rows->nulls);
    rows->filled = 0;
}

Relation open_own_table(const char *name)
{
    return table_openrv(makeRangeVar("fleetlog", pstrdup(name), -1), AccessShareLock);
}

static void report_problem(int level, const struct problem *problem)
{
    ereport(level, (errcode(level >= ERROR ? ERRCODE_INVALID_PARAMETER_VALUE : ERRCODE_WARNING),
                    errmsg("%s%s%s", problem->line > 0 ? psprintf("line %ld: ", problem->line) : "",
                           *problem->column ? psprintf("column \"%s\": ", problem->column) : "",
                           problem->message),
                    *problem->hint ? errhint("%s", problem->hint) : 0));
}

void raise_problem(const struct problem *problem)
{
    report_problem(ERROR, problem);
    pg_unreachable();
}

void warn_of_problem(const struct problem *warning)
{
    report_problem(WARNING, warning);
}

/* PL/pgSQL has no way of its own to ask whether COMMIT is allowed. */
SQL_FUNCTION(fleetlog_may_commit)
{
    PG_RETURN_BOOL(SPI_inside_nonatomic_context());
}
