#include <stdlib.h>

#include "core/profile_builder.h"
#include "core/sheet.h"
#include "core/text.h"

const char *const profile_columns[CELL_COUNT] = {
    "name",    "table",  "address", "type",        "address_1based", "address_40001", "scale",
    "offset",  "unit",   "order",   "no_data",     "severity",       "role",          "every",
    "bits",    "length", "layout",  "value",       "writable",       "min",           "max",
    "default", "below",  "confirm", "description", "labels",         "states",
};

/* Only two are required here, since any one of three address columns will do. */
static const struct sheet_format profile_format = {
    profile_columns, CELL_COUNT, 2, 0,
    1U << CELL_SCALE | 1U << CELL_OFFSET | 1U << CELL_MIN | 1U << CELL_MAX | 1U << CELL_DEFAULT};

char *profile_keep(struct profile *profile, const char *text)
{
    char **slot = APPEND(profile->texts, profile->text_count);

    return *slot = memory_copy_text(text);
}

bool row_blame(const struct profile_row *row, enum profile_column column, struct problem *problem)
{
    return problem_place(problem, row->line, profile_columns[column]);
}

static bool add_point(struct profile *profile, const struct profile_row *row,
                      struct problem *problem)
{
    struct point point = {0};

    if (!point_read_shape(row, &point, problem))
        return false;

    struct point *slot;

    if (point.kind == KIND_COMMAND)
        slot = APPEND(profile->commands, profile->command_count);
    else if (point.kind == KIND_FORBIDDEN)
        slot = APPEND(profile->forbidden, profile->forbidden_count);
    else
        slot = APPEND(profile->points, profile->point_count);
    *slot = point;
    return point_read_meaning(profile, row, slot, problem);
}

bool builder_add(struct profile_builder *builder, const struct profile_row *row,
                 struct problem *problem)
{
    if (builder->row_count == PROFILE_ROWS_MAX) {
        problem_set(problem, "the profile has more rows than the limit of %d", PROFILE_ROWS_MAX);
        return problem_place(problem, row->line, NULL);
    }

    struct profile_row *kept = APPEND(builder->rows, builder->row_count);

    kept->line = row->line;
    for (size_t i = 0; i < CELL_COUNT; i++) {
        const char *cell = row->cells[i];

        kept->cells[i] = cell && *cell ? profile_keep(builder->profile, cell) : "";
    }
    if (text_is_keyword(kept->cells[CELL_TABLE], "option"))
        return profile_read_option(builder, kept, problem);
    return add_point(builder->profile, kept, problem);
}

static bool check_columns(const struct sheet *sheet, struct problem *problem)
{
    if (sheet_has(sheet, CELL_ADDRESS) + sheet_has(sheet, CELL_ADDRESS_1BASED) +
            sheet_has(sheet, CELL_ADDRESS_40001) !=
        1) {
        problem_set(problem, "the header needs exactly one address column");
        problem_hint(problem, "\"address\" counts from 0 as on the wire, \"address_1based\" from "
                              "1, and \"address_40001\" takes numbers like 40001.");
        return sheet_blame(sheet, CELL_ADDRESS, problem);
    }
    if (!sheet_has(sheet, CELL_TYPE)) {
        problem_set(problem, "the header lacks this column");
        problem_hint(problem, "the header needs at least these columns: name,table,address,type");
        return sheet_blame(sheet, CELL_TYPE, problem);
    }
    return true;
}

static bool read_sheet(struct profile_builder *builder, struct lines *lines,
                       struct problem *problem)
{
    struct sheet sheet;
    bool sound = sheet_open(&sheet, lines, &profile_format, builder->warnings, problem) &&
                 check_columns(&sheet, problem);

    for (enum next next; sound && (next = sheet_next(&sheet, problem)) != NEXT_END;) {
        struct profile_row row = {.line = sheet.row.line};

        for (size_t i = 0; i < CELL_COUNT && next == NEXT_ITEM; i++)
            row.cells[i] = sheet_cell(&sheet, i);
        sound = next == NEXT_ITEM && builder_add(builder, &row, problem);
    }
    sheet_close(&sheet);
    return sound;
}

/* The first line that is a header, or the start of a modpoll file, tells the format. */
static bool read_either_format(struct profile_builder *builder, struct lines *lines,
                               struct problem *problem)
{
    struct line line = {0};
    enum next next = NEXT_ITEM;

    while (line.number < 200 && (next = lines_next(lines, &line, problem)) == NEXT_ITEM) {
        char separator = modpoll_separator(&line);

        if (separator == '\0' && !sheet_is_header(&profile_format, &line))
            continue;
        lines_unread(lines);
        return separator ? modpoll_read(builder, lines, separator, problem)
                         : read_sheet(builder, lines, problem);
    }
    if (next == NEXT_FAILED)
        return false;
    problem_set(problem, line.number == 0 ? "the file is empty" : "there is no header row");
    problem_hint(problem, "the header needs at least these columns: name,table,address,type");
    return problem_place(problem, 1, NULL);
}

static void write_row(struct buffer *out, const char *const *cells, const bool *used)
{
    for (size_t i = 0; i < CELL_COUNT; i++) {
        if (!used[i])
            continue;
        if (i > 0)
            buffer_add_byte(out, ',');
        csv_add_cell(out, cells[i]);
    }
    buffer_add_byte(out, '\n');
}

static char *standard_source(const struct profile_builder *builder)
{
    bool used[CELL_COUNT] = {false};
    struct buffer out = {0};

    for (size_t row = 0; row < builder->row_count; row++)
        for (size_t i = 0; i < CELL_COUNT; i++)
            used[i] |= *builder->rows[row].cells[i] != '\0';
    write_row(&out, profile_columns, used);
    for (size_t row = 0; row < builder->row_count; row++)
        write_row(&out, builder->rows[row].cells, used);
    return buffer_text(&out);
}

struct profile *profile_read(struct lines *lines, struct warnings warnings, struct problem *problem)
{
    struct profile *profile = memory_zeroed(1, sizeof *profile);
    struct profile_builder builder = {.profile = profile, .warnings = warnings};

    *profile = (struct profile){
        .description = "",
        .default_unit = 1,
        .max_registers = READ_REGISTERS_MAX,
        .max_bits = READ_BITS_MAX,
        .max_gap = READ_BITS_MAX,
        .write_multiple = true,
    };
    if (read_either_format(&builder, lines, problem) && profile_check(&builder, problem)) {
        profile->source = standard_source(&builder);
    } else {
        profile_free(profile);
        profile = NULL;
    }
    free(builder.rows);
    return profile;
}

struct profile *profile_parse(struct bytes text, struct warnings warnings, struct problem *problem)
{
    struct lines *lines = lines_open(source_of_bytes(&text), NULL);
    struct profile *profile = profile_read(lines, warnings, problem);

    lines_close(lines);
    return profile;
}
