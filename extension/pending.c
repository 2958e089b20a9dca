#include "pending.h"

#include "access/table.h"
#include "access/tableam.h"
#include "utils/array.h"
#include "utils/hsearch.h"
#include "utils/multirangetypes.h"
#include "utils/snapmgr.h"
#include "utils/typcache.h"

#include "keyed_scan.h"

enum {
    ARRIVAL_DEVICES,
    ARRIVAL_FIRST_TIMES,
    ARRIVAL_LAST_TIMES
};
enum {
    REDO_DEVICE,
    REDO_SPANS
};

struct arrived {
    int32 device;
    struct spans spans;
};

static bool lies_before(struct span a, struct span b)
{
    return round_down(a.to, USECS_PER_HOUR) < round_down(b.from, USECS_PER_HOUR);
}

void spans_add(struct spans *spans, struct span span)
{
    int end = spans->count;

    while (end > 0 && lies_before(span, spans->items[end - 1]))
        end--;

    int first = end;

    for (; first > 0 && !lies_before(spans->items[first - 1], span); first--)
        span = (struct span){Min(span.from, spans->items[first - 1].from),
                             Max(span.to, spans->items[first - 1].to)};
    if (first == end) {
        size_t size = sizeof span * (size_t)(spans->count + 1);

        spans->items = spans->items ? repalloc(spans->items, size) : palloc(size);
    }
    memmove(&spans->items[first + 1], &spans->items[end],
            sizeof span * (size_t)(spans->count - end));
    spans->items[first] = span;
    spans->count += 1 - (end - first);
}

void spans_add_multirange(struct spans *spans, Datum datum)
{
    MultirangeType *multirange = DatumGetMultirangeTypeP(datum);
    TypeCacheEntry *type =
        lookup_type_cache(MultirangeTypeGetOid(multirange), TYPECACHE_MULTIRANGE_INFO);

    for (uint32 i = 0; i < multirange->rangeCount; i++) {
        RangeBound lower;
        RangeBound upper;

        multirange_get_bounds(type->rngtype, multirange, i, &lower, &upper);
        spans_add(spans, (struct span){lower.infinite ? DT_NOBEGIN : DatumGetTimestampTz(lower.val),
                                       upper.infinite ? DT_NOEND : DatumGetTimestampTz(upper.val)});
    }
}

static const void *elements_of(TupleTableSlot *row, int column, int *count)
{
    ArrayType *array = DatumGetArrayTypeP(row->tts_values[column]);

    *count = Min(*count, ARR_HASNULL(array) ? 0 : ArrayGetNItems(ARR_NDIM(array), ARR_DIMS(array)));
    return ARR_DATA_PTR(array);
}

static void add_arrival(HTAB *by_device, TupleTableSlot *row)
{
    int count = INT_MAX;

    slot_getallattrs(row);

    const int32 *devices = elements_of(row, ARRIVAL_DEVICES, &count);
    const TimestampTz *first_times = elements_of(row, ARRIVAL_FIRST_TIMES, &count);
    const TimestampTz *last_times = elements_of(row, ARRIVAL_LAST_TIMES, &count);

    for (int i = 0; i < count; i++) {
        bool found;
        struct arrived *arrived = hash_search(by_device, &devices[i], HASH_ENTER, &found);

        if (!found)
            arrived->spans = (struct spans){0};
        spans_add(&arrived->spans, (struct span){first_times[i], last_times[i]});
    }
}

static HTAB *read_arrivals(MemoryContext memory)
{
    MemoryContext caller = MemoryContextSwitchTo(memory);
    HASHCTL control = {
        .keysize = sizeof(int32), .entrysize = sizeof(struct arrived), .hcxt = memory};
    HTAB *by_device =
        hash_create("fleetlog arrivals", 256, &control, HASH_ELEM | HASH_BLOBS | HASH_CONTEXT);
    Relation table = open_own_table("_arrival");
    TupleTableSlot *row = table_slot_create(table, NULL);
    TableScanDesc scan = table_beginscan(table, GetActiveSnapshot(), 0, NULL);

    while (table_scan_getnextslot(scan, ForwardScanDirection, row))
        add_arrival(by_device, row);
    table_endscan(scan);
    ExecDropSingleTupleTableSlot(row);
    table_close(table, NoLock);
    MemoryContextSwitchTo(caller);
    return by_device;
}

struct spans pending_spans(FmgrInfo *caller, int32 device)
{
    struct spans spans = {0};
    struct keyed_scan redo;

    if (caller->fn_extra == NULL)
        caller->fn_extra = read_arrivals(caller->fn_mcxt);

    const struct arrived *arrived = hash_search(caller->fn_extra, &device, HASH_FIND, NULL);

    for (int i = 0; arrived != NULL && i < arrived->spans.count; i++)
        spans_add(&spans, arrived->spans.items[i]);
    keyed_scan_begin(&redo, "_redo",
                     (struct scan_range){device, .direction = ForwardScanDirection});
    if (keyed_scan_next(&redo))
        spans_add_multirange(&spans, redo.values[REDO_SPANS]);
    keyed_scan_end(&redo);
    return spans;
}
