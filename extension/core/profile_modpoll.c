/* modpoll's CSV: a "device" row, then "poll" rows, each with the "ref" rows that it reads. */
#include <stdio.h>

#include "core/parse.h"
#include "core/profile_builder.h"
#include "core/sheet.h"
#include "core/text.h"

struct modpoll {
    struct profile_builder *builder;
    struct csv_row row;
    struct problem *problem;
    bool has_device;
    const char *table; /* of the last poll row; NULL before the first */
    const char *order;
    bool of_bits;
    int64_t start;
    int64_t largest_read;
};

struct number_text {
    char text[24];
};

static struct number_text number_text(int64_t number)
{
    struct number_text result;

    snprintf(result.text, sizeof result.text, "%lld", (long long)number);
    return result;
}

static const char *cell(const struct csv_row *row, size_t index)
{
    return index < row->count ? row->cells[index] : "";
}

char modpoll_separator(const struct line *line)
{
    struct csv_row row = {0};
    struct problem ignored;
    const char *separator = SHEET_SEPARATORS;

    for (int64_t unit; *separator != '\0'; separator++) {
        csv_row_split(&row, line, *separator);
        if (text_is_keyword(cell(&row, 0), "device") &&
            parse_integer(cell(&row, 2), 0, 255, &unit, &ignored))
            break;
    }
    csv_row_free(&row);
    return *separator;
}

static bool add_option(struct modpoll *file, const char *name, const char *value)
{
    struct profile_row row = {{[CELL_NAME] = name, [CELL_TABLE] = "option", [CELL_VALUE] = value},
                              file->row.line};

    return builder_add(file->builder, &row, file->problem);
}

static bool read_device(struct modpoll *file)
{
    if (file->has_device) {
        problem_set(file->problem, "a second device starts here");
        return problem_hint(file->problem, "a profile is one model: give each its own file.");
    }
    file->has_device = true;
    /* The file lists what may be read, so reads are never stretched over a gap. */
    return add_option(file, "description", cell(&file->row, 1)) &&
           add_option(file, "default_unit", cell(&file->row, 2)) &&
           add_option(file, "max_gap", "0");
}

static bool read_poll(struct modpoll *file)
{
    static const char *const tables[] = {"coil", "discrete_input", "holding_register",
                                         "input_register"};
    static const char *const endians[] = {"BE_BE", "BE_LE", "LE_BE", "LE_LE"};
    static const char *const orders[] = {"", "CDAB", "BADC", "DCBA"};
    int table = keyword_find(cell(&file->row, 1), tables, 4, "table", file->problem);
    int endian =
        table < 0 ? -1 : keyword_find(cell(&file->row, 4), endians, 4, "order", file->problem);
    int64_t size;

    if (endian < 0 || !parse_integer(cell(&file->row, 2), 0, 0xFFFF, &file->start, file->problem) ||
        !parse_integer(cell(&file->row, 3), 1, READ_BITS_MAX, &size, file->problem))
        return false;
    file->table = table_names[table];
    file->of_bits = table + 1 <= TABLE_DISCRETE;
    file->order = file->of_bits ? "" : orders[endian];
    if (!file->of_bits)
        file->largest_read = GREATER(file->largest_read, LESSER(size, READ_REGISTERS_MAX));
    return true;
}

/* bool8 and bool16 are lists of bits, and their addresses count bytes from the poll's start. */
static bool add_bit_group(struct modpoll *file, struct profile_row row, int64_t address, int count)
{
    const char *group = row.cells[CELL_NAME];

    if (!file->of_bits) {
        problem_set(file->problem, "a group of bits is only read from coils and discrete inputs");
        return problem_hint(file->problem, "write one bool for each bit, at an address like 19:3.");
    }
    for (int bit = 0; bit < count; bit++) {
        struct number_text at = number_text(file->start + (address - file->start) * 8 + bit);
        struct buffer name = {0};

        buffer_printf(&name, "%s_%d", group, bit);
        row.cells[CELL_NAME] = buffer_text(&name);
        row.cells[CELL_TYPE] = "bool";
        row.cells[CELL_ADDRESS] = at.text;
        row.cells[CELL_SCALE] = "";

        bool added = builder_add(file->builder, &row, file->problem);

        buffer_free(&name);
        if (!added)
            return false;
    }
    return true;
}

static bool add_reference(struct modpoll *file, struct profile_row row)
{
    const char *type = row.cells[CELL_TYPE];
    char prefix[sizeof "string"];
    struct number_text length;
    int64_t number;

    if (text_is_keyword(type, "bool8") || text_is_keyword(type, "bool16"))
        return parse_integer(row.cells[CELL_ADDRESS], 0, 0xFFFF, &number, file->problem) &&
               add_bit_group(file, row, number, type[4] == '8' ? 8 : 16);
    text_copy(prefix, sizeof prefix, type);
    if (text_is_keyword(prefix, "string")) {
        if (!parse_integer(type + strlen(prefix), 1, 250, &number, file->problem))
            return problem_hint(file->problem, "write the size in bytes, such as string16.");
        length = number_text((number + 1) / 2);
        row.cells[CELL_TYPE] = "text";
        row.cells[CELL_LENGTH] = length.text;
        row.cells[CELL_ORDER] = row.cells[CELL_SCALE] = "";
    }
    return builder_add(file->builder, &row, file->problem);
}

static bool read_reference(struct modpoll *file)
{
    const struct csv_row *row = &file->row;
    char name[256];
    char address[64];
    char *bit = address;

    if (file->table == NULL)
        return problem_set(file->problem, "a ref needs a poll row above it");
    text_copy(name, sizeof name, cell(row, 1));
    for (char *space; (space = strchr(name, ' ')) != NULL;)
        *space = '_';
    if (text_is_keyword(cell(row, 4), "w")) {
        problem_set(file->problem, "\"%s\" cannot be read, and is left out", name);
        problem_place(file->problem, row->line, NULL);
        warnings_report(file->builder->warnings, file->problem);
        return true;
    }
    text_copy(address, sizeof address, cell(row, 2));
    strsep(&bit, ":");
    return add_reference(file, (struct profile_row){{[CELL_NAME] = name,
                                                     [CELL_TABLE] = file->table,
                                                     [CELL_ADDRESS] = address,
                                                     [CELL_BITS] = bit,
                                                     [CELL_TYPE] = cell(row, 3),
                                                     [CELL_ORDER] = file->order,
                                                     [CELL_UNIT] = cell(row, 5),
                                                     [CELL_SCALE] = cell(row, 6)},
                                                    row->line});
}

static bool read_row(struct modpoll *file)
{
    static const char *const kinds[] = {"device", "poll", "ref"};
    static bool (*const readers[])(struct modpoll *) = {read_device, read_poll, read_reference};

    if (*cell(&file->row, 0) == '#')
        return true;

    int kind = keyword_find(cell(&file->row, 0), kinds, 3, "kind of modpoll row", file->problem);

    if (kind >= 0 && readers[kind](file))
        return true;
    file->problem->line = file->row.line;
    return false;
}

bool modpoll_read(struct profile_builder *builder, struct lines *lines, char separator,
                  struct problem *problem)
{
    struct modpoll file = {.builder = builder, .problem = problem};
    enum next next;

    while ((next = csv_row_read(&file.row, lines, separator, problem)) == NEXT_ITEM)
        if (!read_row(&file))
            break;

    bool sound = next == NEXT_END &&
                 (file.largest_read == 0 ||
                  add_option(&file, "max_registers", number_text(file.largest_read).text));

    csv_row_free(&file.row);
    return sound;
}
