/*
 * One point of one poll: the functions behind the columns of the views. Each takes (frames,
 * profile, point), and gives NULL rather than an error for whatever it cannot decode.
 */
#include "catalog.h"

#include "utils/date.h"
#include "utils/datetime.h"
#include "utils/numeric.h"

#include "core/value.h"
#include "reading.h"
#include "unpacked.h"

struct column {
    uint64 generation; /* 0 while the names must be looked up for each row */
    bool constant;
    const struct known_profile *known;
    const struct point *point;
    const struct status_table *labels;
};

static pg_noinline const struct column *resolve_column(FunctionCallInfo fcinfo)
{
    struct column *column = fcinfo->flinfo->fn_extra;

    if (column == NULL) {
        column = MemoryContextAllocZero(fcinfo->flinfo->fn_mcxt, sizeof *column);
        fcinfo->flinfo->fn_extra = column;

        List *arguments = fcinfo->flinfo->fn_expr && IsA(fcinfo->flinfo->fn_expr, FuncExpr)
                              ? ((FuncExpr *)fcinfo->flinfo->fn_expr)->args
                              : NIL;

        column->constant =
            arguments != NIL && IsA(lsecond(arguments), Const) && IsA(lthird(arguments), Const);
    }

    uint64 generation = catalog_generation;

    column->generation = 0;
    column->known = catalog_profile(ARG_BYTES(1));
    column->point = column->known ? catalog_point(column->known, ARG_BYTES(2)) : NULL;
    column->labels = column->point ? catalog_point_labels(column->known, column->point) : NULL;
    column->generation = column->constant ? generation : 0;
    return column;
}

struct located {
    const struct column *column;
    const struct point *point;
    const struct block *block;
};

static pg_attribute_always_inline bool locate(FunctionCallInfo fcinfo, struct located *at)
{
    at->column = fcinfo->flinfo->fn_extra;
    if (unlikely(at->column == NULL || at->column->generation != catalog_generation))
        at->column = resolve_column(fcinfo);
    at->point = at->column->point;
    if (at->point == NULL)
        return false;
    at->block = unpacked_find(unpack_poll(at->column->known->profile, ARG_BYTES(0)), at->point);
    return at->block != NULL;
}

static pg_attribute_always_inline bool locate_raw(FunctionCallInfo fcinfo, struct located *at,
                                                  int64_t *raw)
{
    return locate(fcinfo, at) && value_raw(at->point, at->block, raw);
}

SQL_FUNCTION(fleetlog_point_present)
{
    struct located at;

    PG_RETURN_BOOL(locate(fcinfo, &at));
}

SQL_FUNCTION(fleetlog_point_float8)
{
    struct located at;
    double number;

    if (!locate(fcinfo, &at) || !value_number(at.point, at.block, &number))
        PG_RETURN_NULL();
    PG_RETURN_FLOAT8(number);
}

SQL_FUNCTION(fleetlog_point_boolean)
{
    struct located at;
    int64_t raw;

    if (!locate_raw(fcinfo, &at, &raw))
        PG_RETURN_NULL();
    PG_RETURN_BOOL(raw != 0);
}

SQL_FUNCTION(fleetlog_point_integer)
{
    struct located at;
    int64_t raw;

    if (!locate_raw(fcinfo, &at, &raw) || raw != (int32)raw)
        PG_RETURN_NULL();
    PG_RETURN_INT32((int32)raw);
}

SQL_FUNCTION(fleetlog_point_bigint)
{
    struct located at;
    int64_t raw;

    if (!locate_raw(fcinfo, &at, &raw))
        PG_RETURN_NULL();
    PG_RETURN_INT64(raw);
}

static Datum numeric_of_text(char *digits)
{
    return DirectFunctionCall3(numeric_in, CStringGetDatum(digits), ObjectIdGetDatum(InvalidOid),
                               Int32GetDatum(-1));
}

/* Through the shortest text that reads back the same, which is what the profile's author wrote. */
static Datum numeric_of_double(double number)
{
    char digits[32];

    for (int precision = 15; precision <= 17; precision++) {
        snprintf(digits, sizeof digits, "%.*g", precision, number);
        if (strtod(digits, NULL) == number)
            break;
    }
    return numeric_of_text(digits);
}

SQL_FUNCTION(fleetlog_point_numeric)
{
    struct located at;
    int64_t raw;

    if (!locate_raw(fcinfo, &at, &raw))
        PG_RETURN_NULL();

    const struct scaling *scaling = &at.point->scaling;
    Datum number = raw < 0 && at.point->kind == KIND_UNSIGNED
                       ? numeric_of_text(psprintf(UINT64_FORMAT, (uint64)raw))
                       : NumericGetDatum(int64_to_numeric(raw));

    if (scaling->offset != 0)
        number = DirectFunctionCall2(numeric_add, number, numeric_of_double(scaling->offset));
    if (scaling->scale != 1)
        number = DirectFunctionCall2(numeric_mul, number, numeric_of_double(scaling->scale));
    return number;
}

SQL_FUNCTION(fleetlog_point_text)
{
    struct located at;
    Datum label;

    if (!locate(fcinfo, &at) || !reading_label(at.point, at.block, at.column->labels, &label))
        PG_RETURN_NULL();
    return label;
}

static bool locate_time(FunctionCallInfo fcinfo, DateADT *date, int *seconds)
{
    struct located at;
    struct civil_time time;

    if (!locate(fcinfo, &at) || !value_time(at.point, at.block, &time))
        return false;
    *date = date2j(time.year, time.month, time.day) - POSTGRES_EPOCH_JDATE;
    *seconds = (time.hour * 60 + time.minute) * 60 + time.second;
    return true;
}

SQL_FUNCTION(fleetlog_point_date)
{
    DateADT date;
    int seconds;

    if (!locate_time(fcinfo, &date, &seconds))
        PG_RETURN_NULL();
    PG_RETURN_DATEADT(date);
}

SQL_FUNCTION(fleetlog_point_timestamp)
{
    DateADT date;
    int seconds;

    if (!locate_time(fcinfo, &date, &seconds))
        PG_RETURN_NULL();
    PG_RETURN_TIMESTAMP(date * USECS_PER_DAY + seconds * USECS_PER_SEC);
}

/* For the frames that _newest_frames gives, whose offsets are whole times. */
SQL_FUNCTION(fleetlog_point_read_at)
{
    struct located at;

    if (!locate(fcinfo, &at))
        PG_RETURN_NULL();
    PG_RETURN_TIMESTAMPTZ(at.block->offset);
}
