/* Where a point lies and how its bits are laid out. */
#include "core/parse.h"
#include "core/profile_builder.h"
#include "core/text.h"

static const struct point_type {
    const char *name;
    const char *alias;
    enum point_kind kind;
    uint8_t words;
    uint8_t first_bit;
    uint8_t bits;
} point_types[] = {
    {"bool", "boolean", KIND_BOOL, 1, 0, 16},
    {"u16", "uint16", KIND_UNSIGNED, 1, 0, 16},
    {"i16", "int16", KIND_SIGNED, 1, 0, 16},
    {"u32", "uint32", KIND_UNSIGNED, 2, 0, 32},
    {"i32", "int32", KIND_SIGNED, 2, 0, 32},
    {"u48", "uint48", KIND_UNSIGNED, 3, 0, 48},
    {"i48", "int48", KIND_SIGNED, 3, 0, 48},
    {"u64", "uint64", KIND_UNSIGNED, 4, 0, 64},
    {"i64", "int64", KIND_SIGNED, 4, 0, 64},
    {"f32", "float32", KIND_FLOAT, 2, 0, 32},
    {"f64", "float64", KIND_FLOAT, 4, 0, 64},
    {"u8_high", "uint8_high", KIND_UNSIGNED, 1, 8, 8},
    {"u8_low", "uint8_low", KIND_UNSIGNED, 1, 0, 8},
    {"i8_high", "int8_high", KIND_SIGNED, 1, 8, 8},
    {"i8_low", "int8_low", KIND_SIGNED, 1, 0, 8},
    {"bcd16", "bcd", KIND_BCD, 1, 0, 16},
    {"bcd32", "", KIND_BCD, 2, 0, 32},
    {"bcd48", "", KIND_BCD, 3, 0, 48},
    {"bcd64", "", KIND_BCD, 4, 0, 64},
    {"base10000", "mod10k", KIND_BASE_10000, 2, 0, 32},
    {"text", "string", KIND_TEXT, 1, 0, 16},
    {"date", "", KIND_DATE, 1, 0, 16},
    {"datetime", "", KIND_DATETIME, 1, 0, 16},
    {"command", "", KIND_COMMAND, 1, 0, 16},
    {"never_read", "", KIND_FORBIDDEN, 1, 0, 16},
};

static bool read_table(const char *text, struct point *point, struct problem *problem)
{
    static const char *const long_names[] = {"coils", "discrete_input", "holding_register",
                                             "input_register"};

    for (size_t i = 0; i < COUNT_OF(long_names); i++)
        if (text_is_keyword(text, long_names[i]))
            text = table_names[i];

    int index = keyword_find(text, table_names, COUNT_OF(table_names), "table", problem);

    point->table = (enum table)(index + 1);
    return index >= 0;
}

static bool read_type(const char *text, struct point *point, struct problem *problem)
{
    const char *names[COUNT_OF(point_types)];

    for (size_t i = 0; i < COUNT_OF(point_types); i++) {
        names[i] = point_types[i].name;
        if (*text != '\0' && text_is_keyword(text, point_types[i].alias))
            text = names[i];
    }

    int index = keyword_find(text, names, COUNT_OF(names), "type", problem);

    if (index < 0)
        return false;

    const struct point_type *type = &point_types[index];

    point->type = type->name;
    point->kind = type->kind;
    point->span = point->words = type->words;
    point->first_bit = type->first_bit;
    point->bits = type->bits;
    if (point->table <= TABLE_DISCRETE && point->kind != KIND_BOOL && point->kind < KIND_COMMAND) {
        problem_set(problem, "a %s holds one bit, not a %s", table_names[point->table - 1], text);
        return problem_hint(problem, "use the type bool, or the table holding or input.");
    }
    if (point->kind == KIND_COMMAND && point->table != TABLE_COIL && point->table != TABLE_HOLDING)
        return problem_set(problem, "a command needs the table coil or holding");
    return true;
}

/* 40001 to 49999, or 400001 to 465536; the first digit names the table. */
static bool read_plc_address(const char *text, enum table table, int64_t *address,
                             struct problem *problem)
{
    static const int first_digits[] = {0, 1, 4, 3};
    int64_t digit = first_digits[table - 1];
    int64_t number;

    if (!parse_integer(text, 1, 465536, &number, problem))
        return false;
    *address = number - 1 - digit * (number > 99999 ? 100000 : 10000);
    if (*address >= 0 && *address <= (number > 99999 || digit == 0 ? 0xFFFF : 9998))
        return true;
    problem_set(problem, "%s is not in the %s table", text, table_names[table - 1]);
    return problem_hint(problem, "coils start at 00001, discrete inputs at 10001, input registers "
                                 "at 30001 and holding registers at 40001.");
}

static bool read_address(const struct profile_row *row, struct point *point,
                         struct problem *problem)
{
    enum profile_column column = *row->cells[CELL_ADDRESS_1BASED]  ? CELL_ADDRESS_1BASED
                                 : *row->cells[CELL_ADDRESS_40001] ? CELL_ADDRESS_40001
                                                                   : CELL_ADDRESS;
    const char *text = row->cells[column];
    int64_t first = column == CELL_ADDRESS_1BASED;
    int64_t address = 0;
    bool read;

    if (*text == '\0')
        read = problem_set(problem, "the address is missing");
    else if (column == CELL_ADDRESS_40001)
        read = read_plc_address(text, point->table, &address, problem);
    else
        read = parse_integer(text, first, 0xFFFF + first, &address, problem);
    point->address = (uint16_t)(address - first);
    if (read && address - first + point->span > 0x10000)
        read = problem_set(problem, "the point runs past the last address, 65535");
    return read || row_blame(row, column, problem);
}

static bool read_order(const char *text, struct point *point, struct problem *problem)
{
    static const char *const orders[] = {"ABCD", "CDAB", "BADC", "DCBA"};
    int order = *text ? keyword_find(text, orders, COUNT_OF(orders), "byte order", problem) : 0;

    point->swap_words = order & 1;
    point->swap_bytes = order & 2;
    return order >= 0;
}

static bool read_bits(const char *text, struct point *point, struct problem *problem)
{
    char first_text[16];
    size_t digits = strspn(text, "0123456789");
    const char *last_text = text[digits] ? text + digits + strspn(text + digits, " .-:") : text;
    int64_t first;
    int64_t last;

    if (*text == '\0')
        return true;
    if (point->table <= TABLE_DISCRETE || point->kind > KIND_BCD || point->bits % 16 != 0)
        return problem_set(problem, "only a bool or a whole-register integer has bit fields");
    text_copy(first_text, LESSER(sizeof first_text, digits + 1), text);
    if (!parse_integer(first_text, 0, point->bits - 1, &first, problem) ||
        !parse_integer(last_text, 0, point->bits - 1, &last, problem))
        return problem_hint(problem, "write one bit or a range, such as 4..7, from 0 to %d.",
                            point->bits - 1);
    point->first_bit = (uint8_t)LESSER(first, last);
    point->bits = (uint8_t)(GREATER(first, last) - point->first_bit + 1);
    return true;
}

static bool read_length(const char *text, struct point *point, struct problem *problem)
{
    int64_t length = point->span;

    if (*text == '\0' && point->kind == KIND_TEXT) {
        problem_set(problem, "a text needs a length");
        return problem_hint(problem, "give it in registers, of two characters each.");
    }
    if (*text != '\0' &&
        !parse_integer(text, 1, point->kind == KIND_FORBIDDEN ? 0xFFFF : READ_REGISTERS_MAX,
                       &length, problem))
        return false;
    if (point->kind != KIND_TEXT && point->kind != KIND_FORBIDDEN && length != point->span)
        return problem_set(problem, "this %s has the length %d", point->type, point->span);
    point->span = (uint16_t)length;
    return true;
}

static bool read_date_layout(const char *text, struct point *point, struct problem *problem)
{
    bool has_time = point->kind == KIND_DATETIME;
    const char *layout = *text ? text : has_time ? "YMDhms" : "YMD";
    bool sound = text_copy(point->layout, sizeof point->layout, layout) &&
                 layout[strspn(layout, has_time ? "YMDhms-" : "YMD-")] == '\0';

    for (const char *needed = has_time ? "YMDhm" : "YMD"; *needed != '\0'; needed++)
        sound &= strchr(layout, *needed) && strchr(layout, *needed) == strrchr(layout, *needed);
    point->span = (uint16_t)strlen(point->layout);
    if (sound)
        return true;
    problem_set(problem, "\"%s\" is not the layout of a %s", text, point->type);
    return problem_hint(problem, "write a letter for each register, and - for one to skip, such "
                                 "as YMD or YMD-hms.");
}

static bool read_layout(const char *text, struct point *point, struct problem *problem)
{
    static const char *const hour_layouts[] = {"hm", "hms"};

    if (point->kind == KIND_DATE || point->kind == KIND_DATETIME)
        return read_date_layout(text, point, problem);
    if (*text == '\0')
        return true;
    if (point->kind == KIND_BOOL || point->kind > KIND_BASE_10000 || point->bits > 32)
        return problem_set(problem, "only a date or a count of hours has a layout");

    int index = keyword_find(text, hour_layouts, COUNT_OF(hour_layouts), "layout", problem);

    point->span = (uint16_t)(point->span + index + 1);
    return index >= 0;
}

bool point_read_shape(const struct profile_row *row, struct point *point, struct problem *problem)
{
    static const struct {
        enum profile_column column;
        bool (*read)(const char *text, struct point *point, struct problem *problem);
    } steps[] = {
        {CELL_TABLE, read_table}, {CELL_TYPE, read_type},     {CELL_ORDER, read_order},
        {CELL_BITS, read_bits},   {CELL_LAYOUT, read_layout}, {CELL_LENGTH, read_length},
    };

    for (size_t i = 0; i < COUNT_OF(steps); i++)
        if (!steps[i].read(row->cells[steps[i].column], point, problem))
            return row_blame(row, steps[i].column, problem);
    point->line = row->line;
    return read_address(row, point, problem);
}
