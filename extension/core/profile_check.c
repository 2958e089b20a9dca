/* Checks that need the whole profile. */
#include <stdlib.h>
#include <strings.h>

#include "core/profile_builder.h"
#include "core/text.h"

static bool blame(const struct point *point, enum profile_column column, struct problem *problem)
{
    return problem_place(problem, point->line, profile_columns[column]);
}

static bool check_name(const struct point *point, struct problem *problem)
{
    static const char *const taken[] = {"time", "site", "device"};
    struct bytes name = bytes_of_text(point->name);

    if (name.size == 0)
        return problem_set(problem, "the name is missing");
    if (name.size > POINT_NAME_MAX)
        return problem_set(problem, "the name is longer than %d bytes", POINT_NAME_MAX);
    if (!is_plain_name(name))
        return problem_set(problem, "the name holds a control character");
    for (size_t i = 0; i < COUNT_OF(taken); i++) {
        if (strcasecmp(point->name, taken[i]) == 0) {
            problem_set(problem, "every view already has a column \"%s\"", taken[i]);
            return problem_hint(problem, "choose another name, such as \"reported_%s\".", taken[i]);
        }
    }
    return true;
}

struct name_use {
    char name[POINT_NAME_MAX + 8];
    const struct point *point;
};

static int compare_uses(const void *left, const void *right)
{
    const struct name_use *a = left;
    const struct name_use *b = right;
    int order = strcasecmp(a->name, b->name);

    return order != 0 ? order
                      : (a->point->line > b->point->line) - (a->point->line < b->point->line);
}

static bool check_names(const struct point *points, size_t count, struct problem *problem)
{
    for (size_t i = 0; i < count; i++)
        if (!check_name(&points[i], problem))
            return blame(&points[i], CELL_NAME, problem);

    struct name_use *uses = memory_zeroed(count * 2, sizeof *uses);
    size_t use_count = 0;
    bool unique = true;

    for (size_t i = 0; i < count; i++) {
        for (int coded = 0; coded <= (points[i].labels.count > 0); coded++) {
            struct name_use *use = &uses[use_count++];

            use->point = &points[i];
            text_copy(use->name, sizeof use->name, points[i].name);
            text_copy(use->name + strlen(use->name), sizeof "_code", coded ? "_code" : "");
        }
    }
    qsort(uses, use_count, sizeof *uses, compare_uses);
    for (size_t i = 1; i < use_count && unique; i++) {
        if (strcasecmp(uses[i - 1].name, uses[i].name) == 0) {
            problem_set(problem, "line %ld already uses the name \"%s\"", uses[i - 1].point->line,
                        uses[i].name);
            unique = blame(uses[i].point, CELL_NAME, problem);
        }
    }
    free(uses);
    return unique;
}

static bool check_readable(const struct profile *profile, const struct point *point,
                           struct problem *problem)
{
    if (point->table >= TABLE_HOLDING && point->span > profile->max_registers)
        return problem_set(problem, "the point takes %d registers, and max_registers is %u",
                           point->span, profile->max_registers);
    for (size_t i = 0; i < profile->forbidden_count; i++) {
        const struct point *never = &profile->forbidden[i];

        if (never->table == point->table && never->address < point->address + point->span &&
            point->address < never->address + never->span)
            return problem_set(problem, "line %ld says never to read this address", never->line);
    }
    return true;
}

static bool find_named(const struct profile *profile, const char *name, const struct point **found,
                       struct problem *problem)
{
    struct suggestion suggestion = {.word = name};

    *found = profile_point(profile, name);
    if (*found != NULL)
        return true;
    for (size_t i = 0; i < profile->point_count; i++)
        suggestion_offer(&suggestion, profile->points[i].name);
    problem_set(problem, "the profile has no point \"%s\"", name);
    return suggestion.best && problem_hint(problem, "did you mean \"%s\"?", suggestion.best);
}

static bool check_references(struct profile_builder *builder, struct problem *problem)
{
    struct profile *profile = builder->profile;
    const char *zero_name = builder->zero_option.cells[CELL_VALUE];
    const struct point *other;

    if (zero_name != NULL && !find_named(profile, zero_name, &profile->zero_point, problem))
        return row_blame(&builder->zero_option, CELL_VALUE, problem);
    for (size_t i = 0; i < profile->point_count; i++) {
        const struct point *point = &profile->points[i];

        if (*point->below != '\0' && !find_named(profile, point->below, &other, problem))
            return blame(point, CELL_BELOW, problem);
    }
    for (size_t i = 0; i < profile->command_count; i++) {
        const struct point *command = &profile->commands[i];

        if (*command->confirm == '\0')
            continue;
        if (!find_named(profile, command->confirm, &other, problem) ||
            (other->kind != KIND_BOOL && !problem_set(problem, "it must name a bool")))
            return blame(command, CELL_CONFIRM, problem);
    }
    return true;
}

/* 40001 is a legal wire address, so this can only be a warning. */
static void warn_of_plc_addresses(const struct profile_builder *builder)
{
    const struct profile *profile = builder->profile;
    struct problem warning;

    for (size_t i = 0; i < builder->row_count; i++)
        if (*builder->rows[i].cells[CELL_ADDRESS_1BASED] ||
            *builder->rows[i].cells[CELL_ADDRESS_40001])
            return;
    for (size_t i = 0; i < profile->point_count; i++) {
        const struct point *point = &profile->points[i];

        if (point->table < TABLE_HOLDING ||
            point->address / 10000 != (point->table == TABLE_HOLDING ? 4 : 3))
            continue;
        problem_set(&warning, "%d goes on the wire as it stands", point->address);
        problem_hint(&warning, "if the vendor numbers registers from 30001 or 40001, name the "
                               "column \"address_40001\".");
        blame(point, CELL_ADDRESS, &warning);
        warnings_report(builder->warnings, &warning);
        return;
    }
}

bool profile_check(struct profile_builder *builder, struct problem *problem)
{
    struct profile *profile = builder->profile;

    if (profile->point_count == 0) {
        problem_set(problem, "the profile has no point to read");
        return problem_hint(problem, "add a row such as: battery_voltage,holding,24,u16");
    }
    if (!check_names(profile->points, profile->point_count, problem) ||
        !check_names(profile->commands, profile->command_count, problem) ||
        !check_references(builder, problem))
        return false;
    for (size_t i = 0; i < profile->point_count; i++)
        if (!check_readable(profile, &profile->points[i], problem))
            return blame(&profile->points[i], CELL_ADDRESS, problem);
    if (profile->kind == NULL)
        profile->kind = profile_role(profile, "run_hours") ? "genset" : "other";
    warn_of_plc_addresses(builder);
    return true;
}
