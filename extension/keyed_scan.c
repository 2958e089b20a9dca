#include "keyed_scan.h"

#include "access/table.h"
#include "access/tableam.h"
#include "catalog/pg_type.h"
#include "miscadmin.h"
#include "storage/bufmgr.h"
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
    scan->ahead_count = scan->ahead_used = 0;
    scan->index_ended = false;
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

/*
 * Polls lie in order of time, so each of one device's is on another page. Asking for several at
 * once overlaps the waits for disk and memory. What is read from the unpinned pages is only a hint.
 */
static void read_ahead(struct keyed_scan *scan)
{
    int wanted = Min(2 * scan->ahead_count + 1, READ_AHEAD_MAX);
    Page pages[READ_AHEAD_MAX];
    int count = 0;

    for (; count < wanted && !scan->index_ended; count += !scan->index_ended) {
        ItemPointer row = index_getnext_tid(scan->rows, scan->direction);

        scan->index_ended = row == NULL;
        if (row == NULL)
            continue;

        Buffer buffer =
            PrefetchBuffer(scan->table, MAIN_FORKNUM, ItemPointerGetBlockNumber(row)).recent_buffer;

        scan->ahead[count] = *row;
        pages[count] = BufferIsValid(buffer) ? BufferGetPage(buffer) : NULL;
        __builtin_prefetch(pages[count]);
    }
    for (int i = 0; i < count; i++) {
        if (pages[i] == NULL || scan->ahead[i].ip_posid > MaxOffsetNumber / 2)
            continue;

        ItemIdData item = *PageGetItemId(pages[i], scan->ahead[i].ip_posid);

        for (unsigned at = 0; at < Min(item.lp_len, 512U) + 64U; at += 64)
            __builtin_prefetch(pages[i] + (item.lp_off + at) % BLCKSZ);
    }
    scan->ahead_count = count;
    scan->ahead_used = 0;
}

static bool fetch_row(struct keyed_scan *scan)
{
    if (!scan->table->rd_rel->relispartition)
        return index_getnext_slot(scan->rows, scan->direction, scan->slot);
    for (bool found = false; !found;) {
        bool again = false;

        if (scan->ahead_used == scan->ahead_count)
            read_ahead(scan);
        if (scan->ahead_count == 0)
            return false;
        found = table_index_fetch_tuple(scan->rows->xs_heapfetch, &scan->ahead[scan->ahead_used++],
                                        scan->rows->xs_snapshot, scan->slot, &again, NULL);
    }
    return true;
}

bool keyed_scan_next(struct keyed_scan *scan)
{
    CHECK_FOR_INTERRUPTS();
    if (scan->table == NULL)
        return false;

    /* The index allocates as it goes, and frees that only when the scan ends. */
    MemoryContext caller = MemoryContextSwitchTo(scan->memory);
    bool found = fetch_row(scan);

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
