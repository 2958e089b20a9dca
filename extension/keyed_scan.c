#include "keyed_scan.h"

#include "access/table.h"
#include "access/tableam.h"
#include "catalog/pg_type.h"
#include "miscadmin.h"
#include "utils/fmgroids.h"
#include "utils/rel.h"
#include "utils/snapmgr.h"

static _Noreturn void raise_altered(Relation table)
{
    ereport(ERROR,
            (errcode(ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE),
             errmsg("table \"%s\" is not as fleetlog made it", RelationGetRelationName(table)),
             errdetail("Its primary key must start with the device, and no value may be null.")));
    pg_unreachable();
}

void keyed_scan_open(struct keyed_scan *scan, Relation table, struct scan_range range,
                     Snapshot snapshot)
{
    Oid key = PRIMARY_KEY_INDEX(table);
    ScanKeyData keys[3];

    if (!OidIsValid(key))
        raise_altered(table);
    scan->table = table;
    scan->memory = CurrentMemoryContext;
    scan->index = index_open(key, AccessShareLock);

    bool timed = scan->index->rd_index->indnkeyatts > 1;

    if (scan->index->rd_opcintype[0] != INT4OID ||
        (timed && scan->index->rd_opcintype[1] != TIMESTAMPTZOID))
        raise_altered(table);
    ScanKeyInit(&keys[0], 1,
                range.and_later_devices ? BTGreaterEqualStrategyNumber : BTEqualStrategyNumber,
                range.and_later_devices ? F_INT4GE : F_INT4EQ, Int32GetDatum(range.device));
    ScanKeyInit(&keys[1], 2, BTGreaterEqualStrategyNumber, F_TIMESTAMPTZ_GE,
                TimestampTzGetDatum(range.from));
    ScanKeyInit(&keys[2], 2, BTLessEqualStrategyNumber, F_TIMESTAMPTZ_LE,
                TimestampTzGetDatum(range.to));
    scan->direction = range.direction;
    scan->slot = table_slot_create(table, NULL);
    scan->values = scan->slot->tts_values;
    scan->rows = INDEX_BEGINSCAN(table, scan->index, snapshot, timed ? 3 : 1);
    index_rescan(scan->rows, keys, timed ? 3 : 1, NULL, 0);
}

void keyed_scan_begin(struct keyed_scan *scan, const char *table, struct scan_range range)
{
    keyed_scan_open(scan, open_own_table(table), range, GetActiveSnapshot());
}

bool keyed_scan_next(struct keyed_scan *scan)
{
    CHECK_FOR_INTERRUPTS();
    if (scan->table == NULL)
        return false;

    /* The index allocates as it goes, and frees that only when the scan ends. */
    MemoryContext caller = MemoryContextSwitchTo(scan->memory);
    bool found = index_getnext_slot(scan->rows, scan->direction, scan->slot);

    MemoryContextSwitchTo(caller);
    if (!found)
        return false;
    slot_getallattrs(scan->slot);
    for (int i = 0; i < scan->slot->tts_nvalid; i++)
        if (scan->slot->tts_isnull[i])
            raise_altered(scan->table);
    return true;
}

void keyed_scan_end(struct keyed_scan *scan)
{
    if (scan->table == NULL)
        return;
    index_endscan(scan->rows);
    ExecDropSingleTupleTableSlot(scan->slot);
    /* Partitions let go of their locks, or years of them could fill the lock table. */
    LOCKMODE release = scan->table->rd_rel->relispartition ? AccessShareLock : NoLock;

    index_close(scan->index, release);
    table_close(scan->table, release);
    scan->table = NULL;
}
