#include "core/column.h"

#include <stdlib.h>
#include <zstd.h>

#include "core/varint.h"

#define TAG_DIFFERENCES 0x10
#define TAG_PLANES 0x0F
#define STEP_SAMPLES 15
#define WORTH_COMPRESSING 24

static size_t compress(struct bytes plain, uint8_t *to, size_t room)
{
    static ZSTD_CCtx *context;

    if (context == NULL && (context = ZSTD_createCCtx()) == NULL)
        memory_exhausted();
    /* Noise is full of short matches, which cost more than its bytes do in Huffman's code. */
    ZSTD_CCtx_setParameter(context, ZSTD_c_compressionLevel, 1);
    ZSTD_CCtx_setParameter(context, ZSTD_c_minMatch, 7);
    ZSTD_CCtx_setParameter(context, ZSTD_c_contentSizeFlag, 0);
    return ZSTD_compress2(context, to, room, plain.data, plain.size);
}

void packed_write(struct buffer *out, struct bytes plain)
{
    static struct buffer scratch;
    size_t room = ZSTD_compressBound(plain.size);
    size_t size = plain.size < WORTH_COMPRESSING
                      ? plain.size
                      : compress(plain, buffer_reserve(&scratch, room), room);
    bool compressed = !ZSTD_isError(size) && size < plain.size;
    struct bytes stored = compressed ? (struct bytes){scratch.data, size} : plain;

    buffer_add_varint(out, stored.size << 1 | compressed);
    buffer_add(out, stored);
}

static bool take_packed(struct bytes *rest, struct bytes *stored, bool *compressed)
{
    uint64_t head;

    if (!varint_take(rest, &head))
        return false;
    *compressed = head & 1;
    return bytes_take(rest, head >> 1, stored);
}

bool packed_skip(struct bytes *rest, struct bytes *packed)
{
    struct bytes start = *rest;
    bool compressed;
    bool taken = take_packed(rest, packed, &compressed);

    *packed = (struct bytes){start.data, start.size - rest->size};
    return taken;
}

bool packed_read(struct bytes packed, uint8_t *plain, size_t size)
{
    static ZSTD_DCtx *context;
    struct bytes stored;
    bool compressed;

    if (!take_packed(&packed, &stored, &compressed))
        return false;
    if (!compressed) {
        if (stored.size == size && size > 0)
            memcpy(plain, stored.data, size);
        return stored.size == size;
    }
    if (context == NULL && (context = ZSTD_createDCtx()) == NULL)
        memory_exhausted();
    return ZSTD_decompressDCtx(context, plain, size, stored.data, stored.size) == size;
}

/* All arithmetic wraps, so that any 64-bit values come back. */
struct prediction {
    unsigned tag;
    uint64_t base;
    uint64_t step;
};

static uint64_t residual(struct prediction prediction, const int64_t *values, size_t i)
{
    if (!(prediction.tag & TAG_DIFFERENCES))
        return (uint64_t)values[i] - prediction.base;

    uint64_t before = i > 0 ? (uint64_t)values[i - 1] : prediction.base;

    return zigzag((int64_t)((uint64_t)values[i] - before - prediction.step));
}

static void write_predicted(struct buffer *out, struct prediction prediction, const int64_t *values,
                            size_t count)
{
    static struct buffer scratch;
    uint8_t *plane = buffer_reserve(&scratch, count);
    uint64_t all = 0;
    unsigned planes = 0;

    for (size_t i = 0; i < count; i++)
        all |= residual(prediction, values, i);
    for (; all != 0; all >>= 8)
        planes++;
    buffer_add_byte(out, (uint8_t)(prediction.tag | planes));
    buffer_add_varint(out, zigzag((int64_t)prediction.base));
    if (prediction.tag & TAG_DIFFERENCES)
        buffer_add_varint(out, zigzag((int64_t)prediction.step));
    for (unsigned p = 0; p < planes; p++) {
        for (size_t i = 0; i < count; i++)
            plane[i] = (uint8_t)(residual(prediction, values, i) >> 8 * p);
        packed_write(out, (struct bytes){plane, count});
    }
}

static int compare_steps(const void *a, const void *b)
{
    return (*(const int64_t *)a > *(const int64_t *)b) -
           (*(const int64_t *)a < *(const int64_t *)b);
}

/* The median of a few, since gaps and resets would spoil a mean. */
static uint64_t usual_step(const int64_t *values, size_t count)
{
    int64_t steps[STEP_SAMPLES];

    for (size_t i = 0; i < STEP_SAMPLES; i++) {
        size_t at = i * (count - 1) / STEP_SAMPLES;

        steps[i] = (int64_t)((uint64_t)values[at + 1] - (uint64_t)values[at]);
    }
    qsort(steps, STEP_SAMPLES, sizeof *steps, compare_steps);
    return (uint64_t)steps[STEP_SAMPLES / 2];
}

void column_write(struct buffer *out, const int64_t *values, size_t count)
{
    int64_t least = values[0];
    int64_t most = values[0];
    size_t start = out->size;

    for (size_t i = 1; i < count; i++) {
        least = LESSER(least, values[i]);
        most = GREATER(most, values[i]);
    }
    /* Noise around a level is shorter as it is, and what drifts is shorter as differences. */
    write_predicted(out, (struct prediction){0, (uint64_t)least}, values, count);
    if (least == most)
        return;

    size_t middle = out->size;
    uint64_t step = usual_step(values, count);

    write_predicted(out, (struct prediction){TAG_DIFFERENCES, (uint64_t)values[0] - step, step},
                    values, count);

    size_t size = out->size - middle;

    if (size < middle - start)
        memmove(out->data + start, out->data + middle, size);
    out->size = start + LESSER(size, middle - start);
}

static bool take_prediction(struct bytes *rest, struct prediction *prediction)
{
    struct bytes tag;

    *prediction = (struct prediction){0};
    if (!bytes_take(rest, 1, &tag) || (tag.data[0] & ~TAG_DIFFERENCES) > 8 ||
        !varint_take(rest, &prediction->base) ||
        (tag.data[0] & TAG_DIFFERENCES && !varint_take(rest, &prediction->step)))
        return false;
    *prediction = (struct prediction){tag.data[0], (uint64_t)unzigzag(prediction->base),
                                      (uint64_t)unzigzag(prediction->step)};
    return true;
}

bool column_skip(struct bytes *rest, struct bytes *column)
{
    struct bytes start = *rest;
    struct prediction prediction;
    bool taken = take_prediction(rest, &prediction);

    for (unsigned p = 0; taken && p < (prediction.tag & TAG_PLANES); p++)
        taken = packed_skip(rest, column);
    *column = (struct bytes){start.data, start.size - rest->size};
    return taken;
}

bool column_is_constant(struct bytes column, int64_t *value)
{
    struct prediction prediction;
    bool constant = take_prediction(&column, &prediction) && prediction.tag == 0;

    *value = (int64_t)prediction.base;
    return constant;
}

bool column_read(struct bytes column, int64_t *values, size_t count)
{
    static struct buffer scratch;
    uint8_t *restrict plane = buffer_reserve(&scratch, count);
    uint64_t *restrict numbers = (uint64_t *)values;
    struct prediction prediction;
    struct bytes packed;

    if (!take_prediction(&column, &prediction))
        return false;
    memset(numbers, 0, count * sizeof *numbers);
    for (unsigned p = 0; p < (prediction.tag & TAG_PLANES); p++) {
        if (!packed_skip(&column, &packed) || !packed_read(packed, plane, count))
            return false;
        for (size_t i = 0; i < count; i++)
            numbers[i] |= (uint64_t)plane[i] << 8 * p;
    }
    if (prediction.tag & TAG_DIFFERENCES)
        for (size_t i = 0; i < count; i++)
            numbers[i] = prediction.base += prediction.step + (uint64_t)unzigzag(numbers[i]);
    else
        for (size_t i = 0; i < count; i++)
            numbers[i] += prediction.base;
    return true;
}
