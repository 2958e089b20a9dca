#include "core/profile.h"

#include <stdlib.h>

const char *const column_type_names[] = {"boolean", "integer", "bigint", "numeric",
                                         "float8",  "text",    "date",   "timestamp"};
const char *const table_names[4] = {"coil", "discrete", "holding", "input"};

static void free_points(struct point *points, size_t count)
{
    for (size_t i = 0; i < count; i++) {
        free(points[i].labels.entries);
        free(points[i].states.entries);
    }
    free(points);
}

void profile_free(struct profile *profile)
{
    if (profile == NULL)
        return;
    free_points(profile->points, profile->point_count);
    free_points(profile->commands, profile->command_count);
    free_points(profile->forbidden, profile->forbidden_count);
    for (size_t i = 0; i < profile->text_count; i++)
        free(profile->texts[i]);
    free(profile->texts);
    free(profile->source);
    free(profile);
}

const struct point *profile_point(const struct profile *profile, const char *name)
{
    for (size_t i = 0; i < profile->point_count; i++)
        if (strcmp(profile->points[i].name, name) == 0)
            return &profile->points[i];
    return NULL;
}

const struct point *profile_role(const struct profile *profile, const char *role)
{
    const struct point *by_name = NULL;

    for (size_t i = 0; i < profile->point_count; i++) {
        const struct point *point = &profile->points[i];

        if (strcmp(point->role, role) != 0)
            continue;
        if (point->role != point->name)
            return point;
        by_name = point;
    }
    return by_name;
}

const char *code_table_name(const struct code_table *table, int64_t code)
{
    for (size_t i = 0; i < table->count; i++)
        if (table->entries[i].code == code)
            return table->entries[i].name;
    return NULL;
}

static enum column_type whole_number_type(const struct point *point)
{
    bool plain = scaling_is_identity(&point->scaling) && point->span == point->words;
    int magnitude_bits = point->bits - (point->kind == KIND_SIGNED);

    if (point->bits > 32)
        return plain && magnitude_bits < 64 ? COLUMN_BIGINT : COLUMN_NUMERIC;
    /* A quantity is float8 even at scale 1, so that correcting its scale changes no type. */
    if (!plain || (*point->unit != '\0' && point->labels.count == 0))
        return COLUMN_FLOAT8;
    return magnitude_bits < 32 ? COLUMN_INTEGER : COLUMN_BIGINT;
}

enum column_type point_column_type(const struct point *point)
{
    switch (point->kind) {
    case KIND_BOOL:
        return COLUMN_BOOLEAN;
    case KIND_FLOAT:
        return COLUMN_FLOAT8;
    case KIND_TEXT:
        return COLUMN_TEXT;
    case KIND_DATE:
        return COLUMN_DATE;
    case KIND_DATETIME:
        return COLUMN_TIMESTAMP;
    default:
        return whole_number_type(point);
    }
}
