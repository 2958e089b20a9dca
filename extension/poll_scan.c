#include "poll_scan.h"

#include "access/table.h"
#include "partitioning/partbounds.h"
#include "partitioning/partdesc.h"
#include "utils/memutils.h"
#include "utils/rel.h"
#include "utils/snapmgr.h"

enum {
    POLL_TIME,
    POLL_DEVICE,
    POLL_DIGEST,
    POLL_FRAMES
};

struct poll_scan {
    struct scan_range range;
    Oid *partitions; /* oldest first */
    int remaining;
    struct keyed_scan rows;
    MemoryContext memory;
    MemoryContext row_memory;
};

static bool bound_is_value(PartitionBoundInfo bounds, int index)
{
    return bounds->kind[index][0] == PARTITION_RANGE_DATUM_VALUE;
}

static void list_partitions(struct poll_scan *scan)
{
    Relation parent = open_own_table("poll");
    PartitionDesc partitions = RelationGetPartitionDesc(parent, true);
    PartitionBoundInfo bounds = partitions->boundinfo;

    scan->partitions = palloc(sizeof(Oid) * (size_t)(partitions->nparts + 1));
    /* Partition indexes[i] holds the times from datums[i - 1] up to datums[i]. */
    for (int i = 1; bounds != NULL && i < bounds->ndatums; i++) {
        bool before = bound_is_value(bounds, i) &&
                      DatumGetTimestampTz(bounds->datums[i][0]) <= scan->range.from;
        bool after = bound_is_value(bounds, i - 1) &&
                     DatumGetTimestampTz(bounds->datums[i - 1][0]) > scan->range.to;

        if (bounds->indexes[i] >= 0 && !before && !after)
            scan->partitions[scan->remaining++] = partitions->oids[bounds->indexes[i]];
    }
    table_close(parent, NoLock);
}

struct poll_scan *poll_scan_begin(struct scan_range range)
{
    struct poll_scan *scan = palloc0(sizeof *scan);

    scan->range = range;
    scan->memory = CurrentMemoryContext;
    scan->row_memory = AllocSetContextCreate(CurrentMemoryContext, "poll", ALLOCSET_SMALL_SIZES);
    list_partitions(scan);
    return scan;
}

static void open_partition(struct poll_scan *scan)
{
    MemoryContext caller = MemoryContextSwitchTo(scan->memory);
    Oid partition = ScanDirectionIsForward(scan->range.direction)
                        ? *scan->partitions++
                        : scan->partitions[scan->remaining - 1];

    scan->remaining--;
    keyed_scan_open(&scan->rows, table_open(partition, AccessShareLock), scan->range,
                    GetActiveSnapshot());
    MemoryContextSwitchTo(caller);
}

bool poll_scan_next(struct poll_scan *scan, struct scanned_poll *poll)
{
    while (!keyed_scan_next(&scan->rows)) {
        keyed_scan_end(&scan->rows);
        if (scan->remaining == 0)
            return false;
        open_partition(scan);
    }
    MemoryContextReset(scan->row_memory);

    MemoryContext caller = MemoryContextSwitchTo(scan->row_memory);

    poll->time = keyed_time(&scan->rows, POLL_TIME);
    poll->digest = DatumGetInt32(scan->rows.values[POLL_DIGEST]);
    poll->frames = bytes_of_datum(scan->rows.values[POLL_FRAMES]);
    MemoryContextSwitchTo(caller);
    return true;
}

void poll_scan_end(struct poll_scan *scan)
{
    keyed_scan_end(&scan->rows);
    MemoryContextDelete(scan->row_memory);
}
