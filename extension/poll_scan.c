#include "poll_scan.h"

#include "access/genam.h"
#include "access/table.h"
#include "access/tableam.h"
#include "catalog/pg_index.h"
#include "miscadmin.h"
#include "partitioning/partbounds.h"
#include "partitioning/partdesc.h"
#include "utils/fmgroids.h"
#include "utils/memutils.h"
#include "utils/rel.h"
#include "utils/snapmgr.h"

enum {
    POLL_TIME = 1,
    POLL_DEVICE,
    POLL_DIGEST,
    POLL_FRAMES
};

struct poll_scan {
    ScanKeyData keys[3];
    ScanDirection direction;
    Oid *partitions; /* oldest first */
    int remaining;
    Relation table;
    Relation index;
    IndexScanDesc rows;
    TupleTableSlot *slot;
    MemoryContext memory;
    MemoryContext row_memory;
};

static bool bound_is_value(PartitionBoundInfo bounds, int index)
{
    return bounds->kind[index][0] == PARTITION_RANGE_DATUM_VALUE;
}

static void list_partitions(struct poll_scan *scan, TimestampTz from, TimestampTz to)
{
    Relation parent = open_own_table("poll");
    PartitionDesc partitions = RelationGetPartitionDesc(parent, true);
    PartitionBoundInfo bounds = partitions->boundinfo;

    scan->partitions = palloc(sizeof(Oid) * (size_t)(partitions->nparts + 1));
    /* Partition indexes[i] holds the times from datums[i - 1] up to datums[i]. */
    for (int i = 1; bounds != NULL && i < bounds->ndatums; i++) {
        bool before =
            bound_is_value(bounds, i) && DatumGetTimestampTz(bounds->datums[i][0]) <= from;
        bool after =
            bound_is_value(bounds, i - 1) && DatumGetTimestampTz(bounds->datums[i - 1][0]) > to;

        if (bounds->indexes[i] >= 0 && !before && !after)
            scan->partitions[scan->remaining++] = partitions->oids[bounds->indexes[i]];
    }
    table_close(parent, NoLock);
}

struct poll_scan *poll_scan_begin(int32 device, TimestampTz from, TimestampTz to,
                                  ScanDirection direction)
{
    struct poll_scan *scan = palloc0(sizeof *scan);

    ScanKeyInit(&scan->keys[0], 1, BTEqualStrategyNumber, F_INT4EQ, Int32GetDatum(device));
    ScanKeyInit(&scan->keys[1], 2, BTGreaterEqualStrategyNumber, F_TIMESTAMPTZ_GE,
                TimestampTzGetDatum(from));
    ScanKeyInit(&scan->keys[2], 2, BTLessEqualStrategyNumber, F_TIMESTAMPTZ_LE,
                TimestampTzGetDatum(to));
    scan->direction = direction;
    scan->memory = CurrentMemoryContext;
    scan->row_memory = AllocSetContextCreate(CurrentMemoryContext, "poll", ALLOCSET_SMALL_SIZES);
    list_partitions(scan, from, to);
    return scan;
}

static Relation open_key(Relation table)
{
    Oid key = PRIMARY_KEY_INDEX(table);
    Relation index = OidIsValid(key) ? index_open(key, AccessShareLock) : NULL;

    if (index == NULL || index->rd_index->indnatts != 3 ||
        index->rd_index->indkey.values[0] != POLL_DEVICE ||
        index->rd_index->indkey.values[1] != POLL_TIME ||
        RelationGetNumberOfAttributes(table) != POLL_FRAMES)
        ereport(ERROR, (errcode(ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE),
                        errmsg("partition \"%s\" lacks the primary key (device_id, time, digest)",
                               RelationGetRelationName(table))));
    return index;
}

static void open_partition(struct poll_scan *scan)
{
    MemoryContext caller = MemoryContextSwitchTo(scan->memory);
    Oid partition = ScanDirectionIsForward(scan->direction) ? *scan->partitions++
                                                            : scan->partitions[scan->remaining - 1];

    scan->remaining--;
    scan->table = table_open(partition, AccessShareLock);
    scan->index = open_key(scan->table);
    scan->slot = table_slot_create(scan->table, NULL);
    scan->rows = INDEX_BEGINSCAN(scan->table, scan->index, GetActiveSnapshot(), 3);
    index_rescan(scan->rows, scan->keys, 3, NULL, 0);
    MemoryContextSwitchTo(caller);
}

static void close_partition(struct poll_scan *scan)
{
    if (scan->table == NULL)
        return;
    index_endscan(scan->rows);
    ExecDropSingleTupleTableSlot(scan->slot);
    index_close(scan->index, AccessShareLock);
    table_close(scan->table, AccessShareLock);
    scan->table = NULL;
}

bool poll_scan_next(struct poll_scan *scan, struct scanned_poll *poll)
{
    CHECK_FOR_INTERRUPTS();
    while (scan->table == NULL || !index_getnext_slot(scan->rows, scan->direction, scan->slot)) {
        close_partition(scan);
        if (scan->remaining == 0)
            return false;
        open_partition(scan);
    }
    MemoryContextReset(scan->row_memory);

    MemoryContext caller = MemoryContextSwitchTo(scan->row_memory);

    slot_getallattrs(scan->slot);
    poll->time = DatumGetTimestampTz(scan->slot->tts_values[POLL_TIME - 1]);
    poll->digest = DatumGetInt32(scan->slot->tts_values[POLL_DIGEST - 1]);
    poll->frames = bytes_of_datum(scan->slot->tts_values[POLL_FRAMES - 1]);
    MemoryContextSwitchTo(caller);
    return true;
}

void poll_scan_end(struct poll_scan *scan)
{
    close_partition(scan);
    MemoryContextDelete(scan->row_memory);
}
