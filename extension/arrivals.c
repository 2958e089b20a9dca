/*
 * Gathers the times that a statement stores for each device. A transition table would do the same,
 * but with one, COPY inserts its rows singly.
 */
#include "poll_scan.h"

#include "commands/trigger.h"
#include "utils/hsearch.h"
#include "utils/memutils.h"

#include "pending.h"

struct arrival {
    struct arrival_key {
        int64 device;
        TimestampTz day;
    } key;
    struct span span;
};

static HTAB *arrivals; /* in the transaction's memory */

static void forget_arrivals(void *context)
{
    arrivals = NULL;
}

static void start_arrivals(void)
{
    HASHCTL options = {.keysize = sizeof(struct arrival_key),
                       .entrysize = sizeof(struct arrival),
                       .hcxt = TopTransactionContext};
    MemoryContextCallback *at_end = MemoryContextAllocZero(TopTransactionContext, sizeof *at_end);

    at_end->func = forget_arrivals;
    MemoryContextRegisterResetCallback(TopTransactionContext, at_end);
    arrivals =
        hash_create("fleetlog arrivals", 16, &options, HASH_ELEM | HASH_BLOBS | HASH_CONTEXT);
}

SQL_FUNCTION(fleetlog_gather_arrival)
{
    if (!CALLED_AS_TRIGGER(fcinfo))
        elog(ERROR, "not called as a trigger");

    TupleTableSlot *row = ((TriggerData *)fcinfo->context)->tg_trigslot;
    bool known;

    slot_getsomeattrs(row, POLL_DEVICE + 1);
    if (arrivals == NULL)
        start_arrivals();

    TimestampTz time = DatumGetTimestampTz(row->tts_values[POLL_TIME]);
    struct arrival_key key = {DatumGetInt32(row->tts_values[POLL_DEVICE]),
                              round_down(time, USECS_PER_DAY)};
    struct span *span = &((struct arrival *)hash_search(arrivals, &key, HASH_ENTER, &known))->span;

    *span = known ? (struct span){Min(span->from, time), Max(span->to, time)}
                  : (struct span){time, time};
    return PointerGetDatum(NULL);
}

/* Gives what was gathered, once. */
SQL_FUNCTION(fleetlog_gathered_arrivals)
{
    HASH_SEQ_STATUS status;
    struct rows rows;

    rows_begin(&rows, fcinfo);
    if (arrivals == NULL)
        return 0;
    hash_seq_init(&status, arrivals);
    for (const struct arrival *arrival; (arrival = hash_seq_search(&status)) != NULL;) {
        rows_put(&rows, true, Int32GetDatum((int32)arrival->key.device));
        rows_put(&rows, true, TimestampTzGetDatum(arrival->span.from));
        rows_put(&rows, true, TimestampTzGetDatum(arrival->span.to));
        rows_end_row(&rows);
        hash_search(arrivals, &arrival->key, HASH_REMOVE, NULL);
    }
    return 0;
}
