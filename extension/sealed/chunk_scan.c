/*
 * Chunks are read as they are now, not as the query's snapshot has them. Dropping a partition
 * hides it from old snapshots too, so those must see what replaced it. Sealing commits only
 * while it has the table "poll" to itself, so the two cannot change under a reader of both.
 */
#include "sealed/chunk_scan.h"

#include "access/table.h"
#include "access/tableam.h"
#include "utils/datetime.h"
#include "utils/memutils.h"
#include "utils/rel.h"
#include "utils/snapmgr.h"

#include "pending.h"

enum {
    CHUNK_LAST_TIME,
    CHUNK_FIRST_TIME,
    CHUNK_DEVICE,
    CHUNK_POLLS,
    CHUNK_DATA
};

struct chunk_scan {
    const struct projection *projection;
    struct scan_range range;
    struct keyed_scan rows;
    bool has_row; /* one that is not opened yet */
    struct chunk chunk;
    ptrdiff_t index;
    int64 opened;
    struct buffer frames;
    MemoryContext memory;
    MemoryContextCallback cleanup;
};

static void free_scan(void *context)
{
    struct chunk_scan *scan = context;

    chunk_close(&scan->chunk);
    buffer_free(&scan->frames);
}

struct chunk_scan *chunk_scan_create(const struct projection *projection)
{
    struct chunk_scan *scan = palloc0(sizeof *scan);

    table_close(open_own_table("poll"), NoLock);
    scan->projection = projection;
    scan->memory = CurrentMemoryContext;
    scan->cleanup = (MemoryContextCallback){free_scan, scan};
    MemoryContextRegisterResetCallback(scan->memory, &scan->cleanup);
    return scan;
}

void chunk_scan_stop(struct chunk_scan *scan)
{
    keyed_scan_end(&scan->rows);
    chunk_close(&scan->chunk);
    scan->has_row = false;
}

void chunk_scan_start(struct chunk_scan *scan, struct scan_range range)
{
    MemoryContext caller = MemoryContextSwitchTo(scan->memory);

    chunk_scan_stop(scan);
    scan->range = range;
    /* The key is a chunk's last time, and no chunk goes past the end of its day. */
    if (IS_VALID_TIMESTAMP(range.to))
        range.to = round_down(range.to, USECS_PER_DAY) + USECS_PER_DAY - 1;
    keyed_scan_open(&scan->rows, open_own_table("_chunk"), range, SnapshotSelf);
    MemoryContextSwitchTo(caller);
}

uint64 chunk_owner(int32 device, TimestampTz first, TimestampTz last)
{
    uint8 key[16];

    put_be64(key, (uint64)first);
    put_be64(key + 8, (uint64)last);
    return hash_bytes((uint32)device, (struct bytes){key, sizeof key});
}

char *describe_device_day(int32 device, TimestampTz time)
{
    struct keyed_scan devices;
    int year, month, day;

    keyed_scan_begin(&devices, "device",
                     (struct scan_range){device, .direction = ForwardScanDirection});

    bool is_null = !index_getnext_slot(devices.rows, ForwardScanDirection, devices.slot);
    Datum name = is_null ? 0 : slot_getattr(devices.slot, 2, &is_null);

    j2date((int)(round_down(time, USECS_PER_DAY) / USECS_PER_DAY) + POSTGRES_EPOCH_JDATE, &year,
           &month, &day);

    char *description = psprintf(
        "device \"%s\" on %04d-%02d-%02d",
        is_null ? psprintf("number %d", device) : TextDatumGetCString(name), year, month, day);

    keyed_scan_end(&devices);
    return description;
}

static void open_chunk(struct chunk_scan *scan)
{
    TimestampTz last = keyed_time(&scan->rows, CHUNK_LAST_TIME);
    struct varlena *stored = (struct varlena *)DatumGetPointer(scan->rows.values[CHUNK_DATA]);
    struct varlena *whole = pg_detoast_datum_packed(stored);
    enum chunk_fault fault =
        chunk_open(&scan->chunk, bytes_of_datum(PointerGetDatum(whole)),
                   chunk_owner(scan->range.device, keyed_time(&scan->rows, CHUNK_FIRST_TIME), last),
                   scan->projection);

    if (whole != stored)
        pfree(whole);
    if (fault != CHUNK_SOUND)
        ereport(ERROR,
                (errcode(ERRCODE_DATA_CORRUPTED),
                 errmsg("the sealed polls of %s are damaged%s",
                        describe_device_day(scan->range.device, last),
                        fault == CHUNK_TOO_NEW ? ", or in the format of a later fleetlog" : ""),
                 errhint("Other devices and days can still be read. The manual's page on storage "
                         "says how to mend it.")));
    scan->has_row = false;
    scan->opened++;
    scan->index =
        ScanDirectionIsForward(scan->range.direction) ? -1 : (ptrdiff_t)scan->chunk.poll_count;
}

static pg_noinline bool open_next_chunk(struct chunk_scan *scan, TimestampTz limit)
{
    bool forward = ScanDirectionIsForward(scan->range.direction);

    if (scan->chunk.poll_count > 0)
        chunk_close(&scan->chunk);
    if (scan->rows.table == NULL)
        return false;
    while (!scan->has_row) {
        if (!keyed_scan_next(&scan->rows)) {
            chunk_scan_stop(scan);
            return false;
        }
        scan->has_row = keyed_time(&scan->rows, CHUNK_FIRST_TIME) <= scan->range.to;
    }
    if (forward ? keyed_time(&scan->rows, CHUNK_FIRST_TIME) > limit
                : keyed_time(&scan->rows, CHUNK_LAST_TIME) < limit)
        return false;
    open_chunk(scan);
    return true;
}

bool chunk_scan_next(struct chunk_scan *scan, TimestampTz limit, TimestampTz *time)
{
    for (;;) {
        scan->index += scan->range.direction;
        if (unlikely((size_t)scan->index >= scan->chunk.poll_count)) {
            if (!open_next_chunk(scan, limit))
                return false;
            continue;
        }
        *time = scan->chunk.times[scan->index];
        if (*time >= scan->range.from && *time <= scan->range.to)
            return true;
    }
}

Datum chunk_scan_frames(struct chunk_scan *scan)
{
    scan->frames.size = 0;
    buffer_reserve(&scan->frames, VARHDRSZ);
    scan->frames.size = VARHDRSZ;
    chunk_add_frames(&scan->chunk, (size_t)scan->index, &scan->frames);
    SET_VARSIZE(scan->frames.data, scan->frames.size);
    return PointerGetDatum(scan->frames.data);
}

int32 chunk_scan_digest(const struct chunk_scan *scan)
{
    return chunk_digest(&scan->chunk, (size_t)scan->index,
                        bytes_from(buffer_bytes(&scan->frames), VARHDRSZ));
}

int64 chunk_scan_opened(const struct chunk_scan *scan)
{
    return scan->opened;
}

bool chunk_first_device(int64 least, int32 *device)
{
    struct keyed_scan rows;

    if (least > PG_INT32_MAX)
        return false;
    keyed_scan_open(&rows, open_own_table("_chunk"),
                    (struct scan_range){(int32)least, DT_NOBEGIN, DT_NOEND, ForwardScanDirection,
                                        .and_later_devices = true},
                    SnapshotSelf);

    bool found = keyed_scan_next(&rows);

    *device = found ? DatumGetInt32(rows.values[CHUNK_DEVICE]) : 0;
    keyed_scan_end(&rows);
    return found;
}
