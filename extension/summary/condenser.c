#include "summary/condenser.h"

#include <math.h>

#include "core/value.h"
#include "summary/roles.h"
#include "unpacked.h"

#define SHAPES_MAX 64
#define NO_ROLE ROLE_COUNT
#define STRETCH 8 /* bytes that are compared at once */

/* A point as one kind of read sees it. Its value is counted only when it changes. */
struct watched {
    const struct point *point;
    uint32 place;
    enum role role;
    double value; /* as the statistics want it; NaN for none */
    double input; /* for its role */
    int64 since;  /* the shape's count of reads when it took this value */
};

/* One range of one table. From one read of it to the next, most bytes stay the same. */
struct shape {
    struct block block; /* with the last read's data */
    int64 reads;
    struct watched *watched;
    size_t watched_count;
    List *by_stretch[FRAME_MAX / STRETCH + 1];
    List *with_role;
    List *sticky; /* alarms and settings */
    bool overlaps;
    bool sticky_noted; /* in this hour */
    uint8 data[FRAME_MAX + STRETCH];
};

struct sticky {
    bool known;
    double number;
    char *text;
};

struct condenser {
    const struct profile *profile;
    struct roles roles;
    int64 gap;
    MemoryContext memory;
    struct shape *shapes[SHAPES_MAX];
    size_t shape_count;
    size_t next_evicted;

    TimestampTz hour;
    struct statistic *statistics;
    struct sticky *sticky; /* by point */
    struct trace_writer writer;
    struct sample sample;
    size_t change_room;
};

struct bytes statistics_encode(const struct statistic *statistics, size_t count)
{
    StringInfoData blob;
    int64 previous = 0;

    initStringInfo(&blob);
    for (const struct statistic *one = statistics; one < statistics + count;
         previous = one++->count) {
        bool varies = one->most != one->least;

        blob_put(&blob, zigzag(one->count - previous) << 1 | varies);
        if (one->count > 0)
            blob_put_double(&blob, one->least);
        if (varies) {
            blob_put_double(&blob, one->most);
            blob_put_double(&blob, one->sum);
        }
    }
    return blob_bytes(&blob);
}

void statistics_decode(struct bytes blob, struct statistic *statistics, size_t count)
{
    int64 previous = 0;

    for (struct statistic *one = statistics; one < statistics + count; previous = one++->count) {
        uint64 head = blob_take(&blob);

        one->count = previous + unzigzag(head >> 1);
        one->least = one->count > 0 ? blob_take_double(&blob) : 0;
        one->most = head & 1 ? blob_take_double(&blob) : one->least;
        one->sum = head & 1 ? blob_take_double(&blob) : one->least * (double)one->count;
    }
}

struct condenser *condenser_create(const struct known_profile *known, int64 gap)
{
    const struct profile *profile = known->profile;
    struct condenser *condenser = palloc(sizeof *condenser);

    *condenser = (struct condenser){profile, *roles_of(known), gap, CurrentMemoryContext};
    condenser->statistics = palloc(profile->point_count * sizeof *condenser->statistics);
    condenser->sticky = palloc(profile->point_count * sizeof *condenser->sticky);
    condenser->change_room = profile->point_count;
    condenser->sample.changes = palloc(condenser->change_room * sizeof(struct change));
    return condenser;
}

static inline void count_value(struct condenser *condenser, struct watched *watched, int64 reads)
{
    int64 count = reads - watched->since;

    if (!isnan(watched->value))
        statistic_merge(&condenser->statistics[watched->place],
                        (struct statistic){count, watched->value, watched->value,
                                           watched->value * (double)count});
    watched->since = reads;
}

static void count_shape(struct condenser *condenser, struct shape *shape)
{
    for (size_t i = 0; i < shape->watched_count; i++)
        count_value(condenser, &shape->watched[i], shape->reads);
}

const struct statistic *condenser_statistics(struct condenser *condenser)
{
    for (size_t i = 0; i < condenser->shape_count; i++)
        count_shape(condenser, condenser->shapes[i]);
    return condenser->statistics;
}

void condenser_start(struct condenser *condenser, TimestampTz hour)
{
    size_t count = condenser->profile->point_count;

    condenser_statistics(condenser);
    memset(condenser->statistics, 0, count * sizeof *condenser->statistics);
    memset(condenser->sticky, 0, count * sizeof *condenser->sticky);
    for (size_t i = 0; i < condenser->shape_count; i++)
        condenser->shapes[i]->sticky_noted = false;
    condenser->hour = hour;
    trace_writer_start(&condenser->writer, hour, condenser->gap);
}

void condenser_resume(struct condenser *condenser, struct bytes trace, struct bytes statistics)
{
    struct trace_reader reader = trace_read(trace, condenser->hour, condenser->profile);
    size_t count = condenser->profile->point_count;
    struct statistic *stored = palloc(count * sizeof *stored);

    statistics_decode(statistics, stored, count);
    for (size_t i = 0; i < count; i++)
        statistic_merge(&condenser->statistics[i], stored[i]);
    for (size_t i = 0; i < condenser->shape_count; i++)
        condenser->shapes[i]->sticky_noted = false;
    while (trace_next(&reader)) {
        const struct change *changes = reader.sample.changes;

        for (size_t i = 0; i < reader.sample.change_count; i++)
            condenser->sticky[changes[i].point] =
                (struct sticky){true, changes[i].number, (char *)changes[i].text};
        trace_writer_add(&condenser->writer, &reader.sample);
    }
}

struct bytes condenser_trace(struct condenser *condenser)
{
    return trace_writer_finish(&condenser->writer);
}

static bool is_setting(const struct point *point)
{
    return point->writable || (point->every > 0 && !isnan(point->most));
}

static void watch_point(const struct condenser *condenser, struct shape *shape, uint32 place)
{
    const struct point *point = &condenser->profile->points[place];
    struct watched *watched = &shape->watched[shape->watched_count++];
    size_t index = point->address - shape->block.address;
    size_t first = point->table <= TABLE_DISCRETE ? index / 8 : index * 2;
    size_t last = point->table <= TABLE_DISCRETE ? first : first + (size_t)point->span * 2 - 1;

    *watched = (struct watched){point, place, NO_ROLE, NAN, NAN, 0};
    for (enum role role = 0; role < ROLE_COUNT; role++)
        watched->role = condenser->roles.points[role] == point ? role : watched->role;
    if (watched->role != NO_ROLE)
        shape->with_role = lappend(shape->with_role, watched);
    if (*point->severity != '\0' || is_setting(point))
        shape->sticky = lappend(shape->sticky, watched);
    for (size_t stretch = first / STRETCH; stretch <= last / STRETCH && point_is_number(point);
         stretch++)
        shape->by_stretch[stretch] = lappend(shape->by_stretch[stretch], watched);
}

static void free_shape(struct shape *shape)
{
    for (size_t i = 0; i < COUNT_OF(shape->by_stretch); i++)
        list_free(shape->by_stretch[i]);
    list_free(shape->with_role);
    list_free(shape->sticky);
    pfree(shape->watched);
    pfree(shape);
}

static pg_noinline struct shape *add_shape(struct condenser *condenser, const struct block *block)
{
    MemoryContext caller = MemoryContextSwitchTo(condenser->memory);
    const struct profile *profile = condenser->profile;
    struct shape *shape = palloc0(sizeof *shape);
    size_t slot = condenser->shape_count < SHAPES_MAX ? condenser->shape_count++
                                                      : condenser->next_evicted++ % SHAPES_MAX;

    shape->block = (struct block){block->table, block->address, block->count, shape->data};
    shape->watched = palloc(profile->point_count * sizeof *shape->watched);
    for (uint32 place = 0; place < profile->point_count; place++)
        if (block_covers(block, &profile->points[place]))
            watch_point(condenser, shape, place);
    if (condenser->shapes[slot] != NULL) {
        count_shape(condenser, condenser->shapes[slot]);
        free_shape(condenser->shapes[slot]);
    }
    condenser->shapes[slot] = shape;
    for (size_t i = 0; i < condenser->shape_count; i++) {
        struct shape *other = condenser->shapes[i];

        if (other != shape && other->block.table == block->table &&
            other->block.address < block->address + block->count &&
            block->address < other->block.address + other->block.count)
            other->overlaps = shape->overlaps = true;
    }
    MemoryContextSwitchTo(caller);
    return shape;
}

static struct shape *shape_of(struct condenser *condenser, const struct block *block)
{
    for (size_t i = 0; i < condenser->shape_count; i++) {
        const struct block *known = &condenser->shapes[i]->block;

        if (known->address == block->address && known->count == block->count &&
            known->table == block->table)
            return condenser->shapes[i];
    }
    return add_shape(condenser, block);
}

static inline void read_point(struct condenser *condenser, struct shape *shape,
                              struct watched *watched)
{
    const struct point *point = watched->point;
    bool unscaled = statistic_is_unscaled(point);
    double value = NAN;
    int64_t raw = 0;

    if (unscaled ? value_raw(point, &shape->block, &raw)
                 : value_number(point, &shape->block, &value))
        value = unscaled ? (double)raw : value;
    else
        value = NAN;
    if (value == watched->value)
        return;
    count_value(condenser, watched, shape->reads);
    watched->value = value;
    if (watched->role != NO_ROLE)
        watched->input =
            role_input(&condenser->roles, watched->role,
                       unscaled && !isnan(value) ? scaling_apply_32(&point->scaling, raw) : value);
}

/* Returns whether any byte changed. */
static bool read_block(struct condenser *condenser, struct shape *shape, const struct block *block)
{
    size_t size = data_size(block->table, block->count);
    uint8 fresh[FRAME_MAX + STRETCH];
    uint64 changed = 0;
    ListCell *cell;

    memcpy(fresh, block->data, size);
    memset(fresh + size, 0, STRETCH);
    for (size_t at = 0; at < size; at += STRETCH)
        changed |= (uint64)(shape->reads == 0 || memcmp(fresh + at, shape->data + at, STRETCH) != 0)
                   << at / STRETCH;
    memcpy(shape->data, block->data, size);
    for (uint64 left = changed; left != 0; left &= left - 1)
        foreach (cell, shape->by_stretch[__builtin_ctzll(left)])
            read_point(condenser, shape, lfirst(cell));
    shape->reads++;
    return changed != 0;
}

static void note_sticky(struct condenser *condenser, const struct shape *shape,
                        const struct watched *watched)
{
    struct sticky *last = &condenser->sticky[watched->place];
    struct sample *sample = &condenser->sample;
    char text[VALUE_TEXT_MAX];

    if (point_is_number(watched->point)) {
        if (isnan(watched->value) || (last->known && last->number == watched->value))
            return;
        *last = (struct sticky){true, watched->value};
    } else {
        if (!value_text(watched->point, &shape->block, text) ||
            (last->known && strcmp(last->text, text) == 0))
            return;
        *last = (struct sticky){true, 0, pstrdup(text)};
    }
    if (sample->change_count == condenser->change_room)
        sample->changes =
            repalloc(sample->changes, (condenser->change_room *= 2) * sizeof(struct change));
    sample->changes[sample->change_count++] =
        (struct change){watched->place, last->number, last->text};
}

void condenser_add(struct condenser *condenser, TimestampTz time, struct bytes frames)
{
    const struct unpacked *poll = unpack_fresh_poll(condenser->profile, frames);
    struct sample *sample = &condenser->sample;
    double inputs[ROLE_COUNT];
    ListCell *cell;

    for (enum role role = 0; role < ROLE_COUNT; role++)
        inputs[role] = NAN;
    sample->change_count = 0;
    for (const struct block *block = poll->blocks; block < poll->blocks + poll->count; block++) {
        struct shape *shape = shape_of(condenser, block);

        if (read_block(condenser, shape, block) || shape->overlaps || !shape->sticky_noted)
            foreach (cell, shape->sticky)
                note_sticky(condenser, shape, lfirst(cell));
        shape->sticky_noted = true;
        foreach (cell, shape->with_role)
            inputs[((struct watched *)lfirst(cell))->role] =
                ((struct watched *)lfirst(cell))->input;
    }
    if (poll->count == 0)
        return;
    sample->time = time;
    roles_fill(inputs, sample);
    trace_writer_add(&condenser->writer, sample);
}
