/* Writing and reading the bytea columns of the summaries. A reader raises an error on damage. */
#ifndef SUMMARY_BLOB_H
#define SUMMARY_BLOB_H

#include "glue.h"

#include "lib/stringinfo.h"

#include "core/varint.h"

_Noreturn void raise_damaged_summary(void);

static inline void blob_put(StringInfo blob, uint64 value)
{
    if (unlikely(blob->maxlen - blob->len <= VARINT_MAX))
        enlargeStringInfo(blob, VARINT_MAX);
    blob->len += (int)varint_put((uint8 *)blob->data + blob->len, value);
}

static inline void blob_put_signed(StringInfo blob, int64 value)
{
    blob_put(blob, zigzag(value));
}

static inline uint64 blob_take(struct bytes *rest)
{
    uint64_t value;

    if (!varint_take(rest, &value))
        raise_damaged_summary();
    return value;
}

static inline int64 blob_take_signed(struct bytes *rest)
{
    return unzigzag(blob_take(rest));
}

/* Whole numbers are short. */
void blob_put_double(StringInfo blob, double value);
double blob_take_double(struct bytes *rest);

void blob_put_text(StringInfo blob, const char *text);
char *blob_take_text(struct bytes *rest);

static inline struct bytes blob_bytes(const StringInfoData *blob)
{
    return (struct bytes){(const uint8 *)blob->data, (size_t)blob->len};
}

/* A bytea with a format byte in front, compressed if that pays; and back. */
Datum blob_pack(struct bytes content);
struct bytes blob_unpack(Datum packed);

#endif
