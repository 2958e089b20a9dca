/* The small public functions: crc16, crc_ok, signed, scaled and label. */
#include "catalog.h"

#include <math.h>

#include "utils/float.h"

#include "core/crc16.h"
#include "core/value.h"

SQL_FUNCTION(fleetlog_crc16)
{
    PG_RETURN_INT32(crc16(ARG_BYTES(0)));
}

SQL_FUNCTION(fleetlog_crc_ok)
{
    PG_RETURN_BOOL(crc16_ok(ARG_BYTES(0)));
}

SQL_FUNCTION(fleetlog_signed)
{
    int64 raw = PG_GETARG_INT64(0);
    int32 bits = PG_GETARG_INT32(1);

    if (bits < 1 || bits > 64)
        ereport(ERROR, (errcode(ERRCODE_INVALID_PARAMETER_VALUE),
                        errmsg("bits must be from 1 to 64, not %d", bits)));

    int64 result = sign_extend((uint64)raw, (unsigned)bits);

    if (raw < 0 ? result != raw : (uint64)raw > low_bits((unsigned)bits))
        ereport(ERROR, (errcode(ERRCODE_NUMERIC_VALUE_OUT_OF_RANGE),
                        errmsg(INT64_FORMAT " does not fit in %d bits", raw, bits),
                        errhint("Give the width as the second argument.")));
    PG_RETURN_INT64(result);
}

SQL_FUNCTION(fleetlog_scaled)
{
    double raw = PG_GETARG_FLOAT8(0);
    struct scaling scaling = {.scale = PG_GETARG_FLOAT8(1), .offset = PG_GETARG_FLOAT8(2)};
    double result = scaling_apply(&scaling, raw);

    if (isinf(result) && isfinite(raw) && isfinite(scaling.scale) && isfinite(scaling.offset))
        float_overflow_error();
    PG_RETURN_FLOAT8(result);
}

SQL_FUNCTION(fleetlog_label)
{
    struct bytes name = ARG_BYTES(0);
    const struct status_table *table = catalog_status_table(name);

    if (table == NULL)
        ereport(
            ERROR,
            (errcode(ERRCODE_UNDEFINED_OBJECT),
             errmsg("there is no status table \"%.*s\"", (int)name.size, name.data),
             errhint("SELECT DISTINCT status_table FROM fleetlog.status_label shows them all.")));
    return status_label(table, PG_GETARG_INT64(1));
}
