/*
 * Reads a table whose primary key starts with a device, and perhaps a time, straight from that
 * index. It checks no privilege, so the caller must have checked the device.
 */
#ifndef KEYED_SCAN_H
#define KEYED_SCAN_H

#include "glue.h"

#include "access/genam.h"
#include "access/sdir.h"
#include "executor/tuptable.h"

/* Both ends are included. */
struct scan_range {
    int32 device;
    TimestampTz from;
    TimestampTz to;
    ScanDirection direction;
    bool and_later_devices;
};

#define READ_AHEAD_MAX 32

struct keyed_scan {
    Relation table; /* NULL when it is not open */
    Relation index;
    IndexScanDesc rows;
    TupleTableSlot *slot;
    ScanDirection direction;
    MemoryContext memory;
    ItemPointerData ahead[READ_AHEAD_MAX]; /* for partitions: rows that are being prefetched */
    int ahead_count;
    int ahead_used;
    bool index_ended;
    Datum *values; /* of the current row, by column from 0 */
};

/* Takes over the open table. */
void keyed_scan_open(struct keyed_scan *scan, Relation table, struct scan_range range,
                     Snapshot snapshot);
/* One of the extension's tables, as the query sees it. */
void keyed_scan_begin(struct keyed_scan *scan, const char *table, struct scan_range range);
bool keyed_scan_next(struct keyed_scan *scan);
void keyed_scan_end(struct keyed_scan *scan);

static inline TimestampTz keyed_time(const struct keyed_scan *scan, int column)
{
    return DatumGetTimestampTz(scan->values[column]);
}

#endif
