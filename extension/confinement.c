#include "confinement.h"

#include "access/xact.h"
#include "executor/spi.h"
#include "miscadmin.h"
#include "nodes/pathnodes.h"
#include "nodes/supportnodes.h"
#include "utils/acl.h"
#include "utils/memutils.h"

/* The outer user, so that a function with a definer's rights does not lift the confinement. */
static bool caller_is_in(const char *role)
{
    Oid id = get_role_oid(role, true);

    return OidIsValid(id) && is_member_of_role(GetOuterUserId(), id);
}

static bool caller_is_confined(void)
{
    return !caller_is_in("fleetlog_reader") && caller_is_in("fleetlog_site_reader");
}

static Bitmapset *read_visible_devices(void)
{
    Bitmapset *devices = NULL;

    SPI_connect();
    if (SPI_execute("SELECT id FROM fleetlog._visible_device", true, 0) != SPI_OK_SELECT)
        elog(ERROR, "could not read the visible devices");

    MemoryContext caller = MemoryContextSwitchTo(TopMemoryContext);

    for (uint64 i = 0; i < SPI_processed; i++) {
        bool is_null;
        int32 id =
            DatumGetInt32(SPI_getbinval(SPI_tuptable->vals[i], SPI_tuptable->tupdesc, 1, &is_null));

        devices = id >= 0 ? bms_add_member(devices, id) : devices;
    }
    MemoryContextSwitchTo(caller);
    SPI_finish();
    return devices;
}

bool caller_sees_device(int32 device)
{
    static struct {
        Oid user;
        TimestampTz statement;
        bool confined;
        Bitmapset *devices;
    } known;

    if (known.user != GetOuterUserId() || known.statement != GetCurrentStatementStartTimestamp()) {
        known.user = InvalidOid;
        bms_free(known.devices);
        known.devices = NULL;
        known.confined = caller_is_confined();
        known.devices = known.confined ? read_visible_devices() : NULL;
        known.statement = GetCurrentStatementStartTimestamp();
        known.user = GetOuterUserId();
    }
    return !known.confined || (device >= 0 && bms_is_member(device, known.devices));
}

SQL_FUNCTION(fleetlog_confined)
{
    PG_RETURN_BOOL(caller_is_confined());
}

SQL_FUNCTION(fleetlog_guarded)
{
    if (!caller_sees_device(PG_GETARG_INT32(1)))
        PG_RETURN_NULL();
    return PG_GETARG_DATUM(0);
}

/* For everyone who is not confined, the planner puts the frames themselves in place of the call. */
SQL_FUNCTION(fleetlog_guarded_support)
{
    SupportRequestSimplify *request = (SupportRequestSimplify *)PG_GETARG_POINTER(0);

    if (!IsA(request, SupportRequestSimplify) || request->root == NULL ||
        request->root->glob == NULL)
        PG_RETURN_POINTER(NULL);
    request->root->glob->dependsOnRole = true;
    PG_RETURN_POINTER(caller_is_confined() ? NULL : linitial(request->fcall->args));
}
