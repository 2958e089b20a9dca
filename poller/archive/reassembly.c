#include "archive/reassembly.h"

#include <stdlib.h>

#include "core/memory.h"

#define HELD_MAX 32
#define HELD_SIZE_MAX 4096 /* Modbus segments are small, and other traffic is not worth holding */

struct held_segment {
    struct held_segment *next;
    struct segment segment;
    uint8_t data[];
};

/* Sequence numbers wrap. */
static int64_t distance(uint32_t from, uint32_t to)
{
    return (int32_t)(to - from);
}

static void deliver(struct reassembly *stream, const struct segment *segment, int64_t time,
                    struct byte_sink sink)
{
    int64_t seen = distance(segment->sequence, stream->next);
    size_t whole = segment->data.size + segment->missing;

    if (seen >= (int64_t)whole)
        return;
    if (seen < 0)
        sink.take(sink.context, (struct bytes){0}, time);
    if (seen < (int64_t)segment->data.size && segment->data.size > 0)
        sink.take(sink.context, bytes_from(segment->data, (size_t)GREATER(seen, 0)), time);
    if (segment->missing > 0)
        sink.take(sink.context, (struct bytes){0}, time);
    stream->next = segment->sequence + (uint32_t)whole;
}

static void deliver_first_held(struct reassembly *stream, int64_t not_before, struct byte_sink sink)
{
    struct held_segment *first = stream->held;

    stream->held = first->next;
    stream->held_count--;
    deliver(stream, &first->segment, GREATER(first->segment.time, not_before), sink);
    free(first);
}

static void hold(struct reassembly *stream, const struct segment *segment)
{
    struct held_segment *held = memory_zeroed(1, sizeof *held + segment->data.size);
    struct held_segment **place = &stream->held;

    held->segment = *segment;
    held->segment.data.data = memcpy(held->data, segment->data.data, segment->data.size);
    while (*place != NULL && distance((*place)->segment.sequence, segment->sequence) >= 0)
        place = &(*place)->next;
    held->next = *place;
    *place = held;
    stream->held_count++;
}

static void deliver_ready(struct reassembly *stream, int64_t time, struct byte_sink sink)
{
    while (stream->held != NULL && distance(stream->next, stream->held->segment.sequence) <= 0)
        deliver_first_held(stream, time, sink);
}

void reassembly_add(struct reassembly *stream, const struct segment *segment, struct byte_sink sink)
{
    if (!stream->started)
        stream->next = segment->sequence;
    stream->started = true;
    if (distance(stream->next, segment->sequence) <= 0) {
        deliver(stream, segment, segment->time, sink);
    } else if (segment->data.size > HELD_SIZE_MAX) {
        reassembly_skip_to(stream, segment->sequence, segment->time, sink);
        deliver(stream, segment, segment->time, sink);
    } else {
        hold(stream, segment);
        if (stream->held_count > HELD_MAX)
            deliver_first_held(stream, 0, sink);
    }
    deliver_ready(stream, segment->time, sink);
}

void reassembly_skip_to(struct reassembly *stream, uint32_t sequence, int64_t time,
                        struct byte_sink sink)
{
    while (stream->held != NULL && distance(stream->held->segment.sequence, sequence) > 0)
        deliver_first_held(stream, 0, sink);
    /* A FIN counts as one byte. */
    if (stream->started && distance(stream->next, sequence) > 1) {
        sink.take(sink.context, (struct bytes){0}, time);
        stream->next = sequence;
    }
    deliver_ready(stream, 0, sink);
}

void reassembly_finish(struct reassembly *stream, struct byte_sink sink)
{
    while (stream->held != NULL)
        deliver_first_held(stream, 0, sink);
    *stream = (struct reassembly){0};
}
