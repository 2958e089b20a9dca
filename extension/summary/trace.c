#include "summary/trace.h"

enum {
    REPEATS = 1,
    NEW_PRESENCE = 2,
    HAS_CHANGES = 4,
    FLAG_BITS = 3
};

void trace_writer_start(struct trace_writer *writer, TimestampTz hour, int64 gap)
{
    *writer = (struct trace_writer){.gap = gap, .last = {.time = hour}};
    initStringInfo(&writer->blob);
}

static void write_repeat(struct trace_writer *writer)
{
    if (!writer->has_repeat)
        return;
    blob_put(&writer->blob, (uint64)(writer->repeated_until - writer->last.time));
    blob_put(&writer->blob, REPEATS);
    writer->last.time = writer->repeated_until;
    writer->has_repeat = false;
}

static void write_changes(StringInfo blob, const struct sample *sample)
{
    blob_put(blob, sample->change_count);
    for (const struct change *change = sample->changes;
         change < sample->changes + sample->change_count; change++) {
        blob_put(blob, change->point);
        if (change->text != NULL)
            blob_put_text(blob, change->text);
        else
            blob_put_double(blob, change->number);
    }
}

void trace_writer_add(struct trace_writer *writer, const struct sample *sample)
{
    struct sample *last = &writer->last;
    uint64 flags = (sample->present != last->present ? NEW_PRESENCE : 0) |
                   (sample->change_count > 0 ? HAS_CHANGES : 0);

    for (enum gauge gauge = 0; gauge < GAUGE_COUNT; gauge++)
        if (sample_has(sample, gauge) && sample->gauges[gauge] != last->gauges[gauge])
            flags |= UINT64_C(1) << (gauge + FLAG_BITS);
    if (flags == 0 && writer->has_last &&
        (sample->repeats || sample->time - writer->repeated_until <= writer->gap)) {
        writer->has_repeat = true;
        writer->repeated_until = sample->time;
        return;
    }
    write_repeat(writer);
    blob_put(&writer->blob, (uint64)(sample->time - last->time));
    blob_put(&writer->blob, flags);
    if (flags & NEW_PRESENCE)
        blob_put(&writer->blob, sample->present);
    for (enum gauge gauge = 0; gauge < GAUGE_COUNT; gauge++) {
        if (flags >> (gauge + FLAG_BITS) & 1) {
            blob_put_signed(&writer->blob, sample->gauges[gauge] - last->gauges[gauge]);
            last->gauges[gauge] = sample->gauges[gauge];
        }
    }
    if (flags & HAS_CHANGES)
        write_changes(&writer->blob, sample);
    last->time = writer->repeated_until = sample->time;
    last->present = sample->present;
    writer->has_last = true;
}

struct bytes trace_writer_finish(struct trace_writer *writer)
{
    write_repeat(writer);
    return blob_bytes(&writer->blob);
}

struct trace_reader trace_read(struct bytes trace, TimestampTz hour, const struct profile *profile)
{
    return (struct trace_reader){trace, profile, {.time = hour}};
}

static void read_changes(struct trace_reader *reader)
{
    struct sample *sample = &reader->sample;

    sample->change_count = blob_take(&reader->rest);
    if (sample->change_count > reader->rest.size)
        raise_damaged_summary();
    sample->changes = palloc0(sample->change_count * sizeof *sample->changes);
    for (struct change *change = sample->changes; change < sample->changes + sample->change_count;
         change++) {
        change->point = (uint32)blob_take(&reader->rest);
        if (change->point >= reader->profile->point_count)
            raise_damaged_summary();
        if (point_is_number(&reader->profile->points[change->point]))
            change->number = blob_take_double(&reader->rest);
        else
            change->text = blob_take_text(&reader->rest);
    }
}

bool trace_next(struct trace_reader *reader)
{
    struct sample *sample = &reader->sample;

    if (reader->rest.size == 0)
        return false;
    sample->time += (int64)(blob_take(&reader->rest) % USECS_PER_HOUR);

    uint64 flags = blob_take(&reader->rest);

    sample->repeats = flags & REPEATS;
    if (flags & NEW_PRESENCE)
        sample->present = (uint32)blob_take(&reader->rest);
    for (enum gauge gauge = 0; gauge < GAUGE_COUNT; gauge++)
        if (flags >> (gauge + FLAG_BITS) & 1)
            sample->gauges[gauge] += blob_take_signed(&reader->rest);
    sample->change_count = 0;
    if (flags & HAS_CHANGES)
        read_changes(reader);
    return true;
}
