#include "poll_scan.h"

#include "access/table.h"
#include "partitioning/partbounds.h"
#include "partitioning/partdesc.h"
#include "utils/memutils.h"
#include "utils/rel.h"
#include "utils/snapmgr.h"

#include "sealed/chunk_scan.h"

struct poll_scan {
    struct scan_range range;
    Oid *partitions; /* oldest first */
    int remaining;
    struct keyed_scan rows;
    struct chunk_scan *chunks;
    bool has_open; /* the next poll of each source is read ahead */
    bool has_sealed;
    struct stored_poll open;
    struct stored_poll sealed;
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
    MemoryContext memory =
        AllocSetContextCreate(CurrentMemoryContext, "poll scan", ALLOCSET_DEFAULT_SIZES);
    MemoryContext caller = MemoryContextSwitchTo(memory);
    struct poll_scan *scan = palloc0(sizeof *scan);

    scan->range = range;
    scan->memory = memory;
    scan->row_memory = AllocSetContextCreate(CurrentMemoryContext, "poll", ALLOCSET_SMALL_SIZES);
    list_partitions(scan);
    scan->chunks = chunk_scan_create(NULL);
    chunk_scan_start(scan->chunks, range);
    MemoryContextSwitchTo(caller);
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

static bool next_open(struct poll_scan *scan, struct stored_poll *poll)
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

static bool next_sealed(struct poll_scan *scan, struct stored_poll *poll)
{
    TimestampTz end = ScanDirectionIsForward(scan->range.direction) ? DT_NOEND : DT_NOBEGIN;

    if (!chunk_scan_next(scan->chunks, scan->has_open ? scan->open.time : end, &poll->time))
        return false;
    poll->frames = bytes_of_datum(chunk_scan_frames(scan->chunks));
    poll->digest = chunk_scan_digest(scan->chunks);
    return true;
}

static int compare_polls(const struct stored_poll *a, const struct stored_poll *b)
{
    if (a->time != b->time)
        return a->time < b->time ? -1 : 1;
    return (a->digest > b->digest) - (a->digest < b->digest);
}

bool poll_scan_next(struct poll_scan *scan, struct stored_poll *poll)
{
    scan->has_open = scan->has_open || next_open(scan, &scan->open);
    scan->has_sealed = scan->has_sealed || next_sealed(scan, &scan->sealed);
    if (!scan->has_open && !scan->has_sealed)
        return false;

    int order = !scan->has_sealed ? -1
                : !scan->has_open
                    ? 1
                    : compare_polls(&scan->open, &scan->sealed) * scan->range.direction;

    /* While a day is being sealed, its own transaction sees each poll in both places. */
    *poll = order <= 0 ? scan->open : scan->sealed;
    scan->has_open &= order > 0;
    scan->has_sealed &= order < 0;
    return true;
}

void poll_scan_end(struct poll_scan *scan)
{
    keyed_scan_end(&scan->rows);
    chunk_scan_stop(scan->chunks);
    MemoryContextDelete(scan->memory);
}
