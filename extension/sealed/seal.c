/* Making chunks, and keeping a second copy of their polls out of a partition. */
#include "poll_scan.h"

#include "access/htup_details.h"
#include "commands/trigger.h"
#include "utils/memutils.h"
#include "utils/rel.h"

#include "sealed/chunk_scan.h"

/* Enough to spread each column's overhead thin, and little to unpack for a short span. */
#define CHUNK_POLLS 2200
#define CHUNK_FRAME_BYTES (2 << 20)

static bool comes_back_whole(struct bytes stored, uint64 owner, const struct stored_poll *polls,
                             size_t count)
{
    struct chunk chunk = {0};
    struct buffer frames = {0};
    bool same = chunk_open(&chunk, stored, owner, NULL) == CHUNK_SOUND && chunk.poll_count == count;

    for (size_t i = 0; same && i < count; i++) {
        frames.size = 0;
        chunk_add_frames(&chunk, i, &frames);
        same = chunk.times[i] == polls[i].time &&
               bytes_equal(buffer_bytes(&frames), polls[i].frames) &&
               chunk_digest(&chunk, i, buffer_bytes(&frames)) == polls[i].digest;
    }
    chunk_close(&chunk);
    buffer_free(&frames);
    return same;
}

static void put_chunk(struct rows *rows, int32 device, const struct stored_poll *polls,
                      size_t count)
{
    uint64 owner = chunk_owner(device, polls[0].time, polls[count - 1].time);
    struct buffer stored = {0};

    chunk_write(&stored, owner, polls, count);

    Datum data = datum_of_buffer(&stored);

    if (!comes_back_whole(bytes_of_datum(data), owner, polls, count))
        ereport(ERROR, (errcode(ERRCODE_DATA_EXCEPTION),
                        errmsg("the polls of %s would not come back whole from a chunk",
                               describe_device_day(device, polls[0].time)),
                        errdetail("The day stays as it is.")));
    rows_put(rows, true, TimestampTzGetDatum(polls[count - 1].time));
    rows_put(rows, true, TimestampTzGetDatum(polls[0].time));
    rows_put(rows, true, Int32GetDatum(device));
    rows_put(rows, true, Int32GetDatum((int32)count));
    rows_put(rows, true, data);
    rows_end_row(rows);
}

/* (device, day): the rows of _chunk for all its polls of that day, sealed or not. */
SQL_FUNCTION(fleetlog_make_chunks)
{
    int32 device = PG_GETARG_INT32(0);
    TimestampTz day = PG_GETARG_TIMESTAMPTZ(1);
    struct poll_scan *scan = poll_scan_begin(
        (struct scan_range){device, day, day + USECS_PER_DAY - 1, ForwardScanDirection});
    MemoryContext memory =
        AllocSetContextCreate(CurrentMemoryContext, "chunk", ALLOCSET_DEFAULT_SIZES);
    size_t room = CHUNK_POLLS;
    struct stored_poll *polls = palloc(room * sizeof *polls);
    struct stored_poll poll;
    struct rows rows;
    size_t count = 0;
    size_t bytes = 0;

    rows_begin(&rows, fcinfo);
    for (bool more = true; more;) {
        more = poll_scan_next(scan, &poll);
        /* Polls with one time stay together, since the time is the chunk's key. */
        if (count > 0 && (!more || ((count >= CHUNK_POLLS || bytes >= CHUNK_FRAME_BYTES) &&
                                    poll.time != polls[count - 1].time))) {
            MemoryContext caller = MemoryContextSwitchTo(memory);

            put_chunk(&rows, device, polls, count);
            MemoryContextSwitchTo(caller);
            MemoryContextReset(memory);
            count = bytes = 0;
        }
        if (!more)
            break;
        if (count == room)
            polls = repalloc(polls, (room *= 2) * sizeof *polls);
        poll.frames.data = memcpy(MemoryContextAlloc(memory, poll.frames.size), poll.frames.data,
                                  poll.frames.size);
        polls[count++] = poll;
        bytes += poll.frames.size;
    }
    poll_scan_end(scan);
    MemoryContextDelete(memory);
    return 0;
}

/* A trigger on the partition that takes the late polls of a sealed day. */
SQL_FUNCTION(fleetlog_skip_if_sealed)
{
    if (!CALLED_AS_TRIGGER(fcinfo))
        elog(ERROR, "not called as a trigger");

    TriggerData *trigger = (TriggerData *)fcinfo->context;
    TupleTableSlot *row = trigger->tg_trigslot;
    bool sealed = false;
    TimestampTz time;

    slot_getallattrs(row);
    if (row->tts_isnull[POLL_TIME] || row->tts_isnull[POLL_DEVICE] || row->tts_isnull[POLL_DIGEST])
        return PointerGetDatum(trigger->tg_trigtuple);
    time = DatumGetTimestampTz(row->tts_values[POLL_TIME]);

    struct chunk_scan *scan = chunk_scan_create(NULL);

    chunk_scan_start(scan, (struct scan_range){DatumGetInt32(row->tts_values[POLL_DEVICE]), time,
                                               time, ForwardScanDirection});
    while (!sealed && chunk_scan_next(scan, DT_NOEND, &time)) {
        chunk_scan_frames(scan);
        sealed = chunk_scan_digest(scan) == DatumGetInt32(row->tts_values[POLL_DIGEST]);
    }
    chunk_scan_stop(scan);
    return PointerGetDatum(sealed ? NULL : trigger->tg_trigtuple);
}
