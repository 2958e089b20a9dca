/* What every SQL-callable file needs from PostgreSQL, and the differences between its versions. */
#ifndef GLUE_H
#define GLUE_H

#include "postgres.h"

#include "fmgr.h"
#include "funcapi.h"
#include "utils/builtins.h"
#include "utils/relcache.h"
#include "utils/timestamp.h"
#if PG_VERSION_NUM >= 160000
#include "varatt.h"
#endif

#include "core/memory.h"
#include "core/problem.h"

#if PG_VERSION_NUM >= 180000
#define INDEX_BEGINSCAN(table, index, snapshot, keys) \
    index_beginscan(table, index, snapshot, NULL, keys, 0)
#define PRIMARY_KEY_INDEX(table) RelationGetPrimaryKeyIndex(table, false)
#else
#define INDEX_BEGINSCAN(table, index, snapshot, keys) \
    index_beginscan(table, index, snapshot, keys, 0)
#define PRIMARY_KEY_INDEX(table) RelationGetPrimaryKeyIndex(table)
#endif

#define SQL_FUNCTION(name)     \
    PG_FUNCTION_INFO_V1(name); \
    Datum name(PG_FUNCTION_ARGS)

#define ROW_COLUMNS_MAX 40

static inline struct bytes bytes_of_datum(Datum datum)
{
    struct varlena *value = (struct varlena *)DatumGetPointer(datum);

    if (unlikely(VARATT_IS_EXTERNAL(value) || VARATT_IS_COMPRESSED(value)))
        value = pg_detoast_datum_packed(value);
    return (struct bytes){(const uint8 *)VARDATA_ANY(value), VARSIZE_ANY_EXHDR(value)};
}

#define ARG_BYTES(n) bytes_of_datum(PG_GETARG_DATUM(n))
#define ARG_CSTRING(n) TextDatumGetCString(PG_GETARG_DATUM(n))

/* A bytea or text. */
Datum datum_of_bytes(struct bytes bytes);
/* The same, and frees the buffer. */
Datum datum_of_buffer(struct buffer *buffer);

/* The rows that a set-returning function gives, each filled from left to right. */
struct rows {
    Tuplestorestate *store;
    TupleDesc description;
    int filled;
    Datum values[ROW_COLUMNS_MAX];
    bool nulls[ROW_COLUMNS_MAX];
};

void rows_begin(struct rows *rows, FunctionCallInfo fcinfo);
void rows_put(struct rows *rows, bool present, Datum value);
void rows_put_text(struct rows *rows, const char *text);    /* NULL if it is NULL or empty */
void rows_put_bytes(struct rows *rows, struct bytes bytes); /* NULL if it is empty */
void rows_put_number(struct rows *rows, double number);     /* NULL if it is NaN */
void rows_end_row(struct rows *rows);

/* Opens a table of the extension for reading. */
Relation open_own_table(const char *name);

_Noreturn void raise_problem(const struct problem *problem);
void warn_of_problem(const struct problem *warning);

#endif
