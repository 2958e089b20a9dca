#include "summary/blob.h"

#include <math.h>
#include <zstd.h>

#include "utils/memutils.h"

enum {
    FORMAT_PLAIN = 1,
    FORMAT_ZSTD
};

#define WORTH_COMPRESSING 1200
#define NOT_WHOLE 1 /* whole numbers have an even tag */

void raise_damaged_summary(void)
{
    ereport(ERROR, (errcode(ERRCODE_DATA_CORRUPTED), errmsg("a fleetlog summary is damaged"),
                    errhint("\"fleetlog reprocess\" rebuilds the summaries from the raw rows.")));
    pg_unreachable();
}

void blob_put_double(StringInfo blob, double value)
{
    uint64 pattern;

    if (fabs(value) < 0x1p53 && value == (double)(int64)value) {
        blob_put(blob, zigzag((int64)value) << 1);
        return;
    }
    memcpy(&pattern, &value, sizeof pattern);
    blob_put(blob, NOT_WHOLE);
    blob_put(blob, pattern);
}

double blob_take_double(struct bytes *rest)
{
    uint64 pattern = blob_take(rest);
    double value;

    if (pattern != NOT_WHOLE)
        return (double)unzigzag(pattern >> 1);
    pattern = blob_take(rest);
    memcpy(&value, &pattern, sizeof value);
    return value;
}

void blob_put_text(StringInfo blob, const char *text)
{
    blob_put(blob, strlen(text));
    appendStringInfoString(blob, text);
}

char *blob_take_text(struct bytes *rest)
{
    struct bytes text;

    if (!bytes_take(rest, blob_take(rest), &text))
        raise_damaged_summary();
    return pnstrdup((const char *)text.data, text.size);
}

Datum blob_pack(struct bytes content)
{
    size_t room = ZSTD_compressBound(content.size);
    bytea *packed = palloc(VARHDRSZ + 1 + room);
    char *data = VARDATA(packed);
    size_t size = content.size;

    data[0] = content.size < WORTH_COMPRESSING ? FORMAT_PLAIN : FORMAT_ZSTD;
    if (data[0] == FORMAT_ZSTD)
        size = ZSTD_compress(data + 1, room, content.data, content.size, 1);
    else if (size > 0)
        memcpy(data + 1, content.data, size);
    if (ZSTD_isError(size))
        memory_exhausted();
    SET_VARSIZE(packed, VARHDRSZ + 1 + size);
    return PointerGetDatum(packed);
}

struct bytes blob_unpack(Datum datum)
{
    struct bytes packed = bytes_of_datum(datum);

    if (packed.size == 0 || (packed.data[0] != FORMAT_PLAIN && packed.data[0] != FORMAT_ZSTD))
        raise_damaged_summary();
    if (packed.data[0] == FORMAT_PLAIN)
        return bytes_from(packed, 1);

    unsigned long long size = ZSTD_getFrameContentSize(packed.data + 1, packed.size - 1);
    uint8 *content = size < MaxAllocSize ? palloc(size) : NULL;

    if (content == NULL || ZSTD_decompress(content, size, packed.data + 1, packed.size - 1) != size)
        raise_damaged_summary();
    return (struct bytes){content, size};
}
