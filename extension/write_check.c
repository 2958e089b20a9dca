/* Refuses a bad write when it is queued. The poller makes the same checks before it sends. */
#include "catalog.h"

#include "core/write.h"
#include "unpacked.h"

/* (profile, unit, name, value, newest frames): whether the write puts the device out of reach. */
SQL_FUNCTION(fleetlog_check_write)
{
    struct problem problem;
    struct write write;

    if (PG_ARGISNULL(0) || PG_ARGISNULL(1) || PG_ARGISNULL(2))
        ereport(ERROR, (errcode(ERRCODE_NULL_VALUE_NOT_ALLOWED),
                        errmsg("a write needs the name of a command or setting")));

    const struct profile *profile = catalog_require_profile(ARG_BYTES(0))->profile;

    if (!write_prepare(profile, (unsigned)PG_GETARG_INT32(1), ARG_CSTRING(2),
                       PG_ARGISNULL(3) ? NULL : ARG_CSTRING(3), &write, &problem))
        raise_problem(&problem);
    if (!PG_ARGISNULL(4)) {
        const struct unpacked *newest = unpack_fresh_poll(profile, ARG_BYTES(4));

        if (write_check_rules(&write, newest->blocks, newest->count, &problem) == VALUES_DISAGREE)
            raise_problem(&problem);
    }
    PG_RETURN_BOOL(write_moves_device(&write));
}
