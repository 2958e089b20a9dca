/* What a point's number means: its name, scale, no-data markers, labels and limits. */
#include <math.h>

#include "core/parse.h"
#include "core/profile_builder.h"
#include "core/text.h"
#include "core/value.h"

#define LABELS_MAX 2000

struct cell {
    struct profile *profile;
    const char *text;
    struct point *point;
    struct problem *problem;
};

static bool is_number(const struct point *point)
{
    return point->kind >= KIND_UNSIGNED && point->kind <= KIND_FLOAT;
}

static bool refuse_for_type(struct cell cell)
{
    return problem_set(cell.problem, "a %s takes nothing in this column", cell.point->type);
}

static bool read_scale(struct cell cell)
{
    double scale;

    if (!parse_number(cell.text, &scale, cell.problem))
        return false;
    if (scale != 1 && !is_number(cell.point))
        return refuse_for_type(cell);
    if (fabs(scale) < 1e-15 || fabs(scale) > 1e15)
        return problem_set(cell.problem, "a scale must lie between 1e-15 and 1e15, of either sign");
    cell.point->scaling = scaling_prepare(scale, 0);
    return true;
}

static bool read_offset(struct cell cell)
{
    double offset;

    if (!parse_number(cell.text, &offset, cell.problem))
        return false;
    if (offset != 0 && !is_number(cell.point))
        return refuse_for_type(cell);
    if (fabs(offset) > 1e20)
        return problem_set(cell.problem, "an offset must lie between -1e20 and 1e20");
    cell.point->scaling = scaling_prepare(cell.point->scaling.scale, offset);
    return true;
}

/* Cuts the next item off a list, in place. A backslash keeps the character after it. */
static char *next_item(char **list, const char *separators)
{
    char *item = *list;
    char *to = item;
    char *from = item;

    for (; *from != '\0' && strchr(separators, *from) == NULL; from++) {
        from += *from == '\\' && from[1] != '\0' && strchr(";|\\", from[1]) != NULL;
        *to++ = *from;
    }
    *list = *from == '\0' ? NULL : from + 1;
    *to = '\0';
    return text_trim(item);
}

static bool read_float_pattern(struct cell cell, const char *text, uint64_t *pattern)
{
    double wide;

    if (!parse_number(text, &wide, cell.problem))
        return false;

    float narrow = (float)wide;
    uint32_t narrow_pattern;

    memcpy(pattern, &wide, sizeof wide);
    memcpy(&narrow_pattern, &narrow, sizeof narrow);
    if (cell.point->bits == 32)
        *pattern = narrow_pattern;
    return true;
}

/* A raw value as its bit pattern, so that -1 and 0xFFFF are the same for 16 bits. */
static bool read_pattern(struct cell cell, const char *text, uint64_t *pattern)
{
    uint64_t mask = low_bits(cell.point->bits);
    bool negative;

    if (cell.point->kind == KIND_FLOAT && strpbrk(text, "xX") == NULL)
        return read_float_pattern(cell, text, pattern);
    if (!parse_magnitude(text, &negative, pattern, cell.problem))
        return false;
    if (*pattern > (negative ? mask / 2 + 1 : mask))
        return problem_set(cell.problem, "%s does not fit in %d bits", text, cell.point->bits);
    *pattern = (negative ? 0 - *pattern : *pattern) & mask;
    return true;
}

static bool read_range(struct cell cell, char *text, struct raw_range *range)
{
    char *dots = strstr(text, "..");
    uint64_t last = 0;

    if (dots != NULL)
        *dots = '\0';

    const char *first_text = text_trim(text);
    const char *last_text = dots ? text_trim(dots + 2) : first_text;

    if (!read_pattern(cell, first_text, &range->first) || !read_pattern(cell, last_text, &last))
        return problem_hint(cell.problem, "write raw values and ranges like 65535;32764..32767.");

    bool crosses_zero = *first_text == '-' && *last_text != '-';

    if (cell.point->kind == KIND_FLOAT && crosses_zero)
        return problem_set(cell.problem, "a range of floats cannot cross zero; write two");
    /* The bit patterns of negative floats grow with their size, so they run the other way. */
    if (cell.point->kind == KIND_FLOAT && *first_text == '-') {
        uint64_t first = range->first;

        range->first = last;
        last = first;
    }
    range->extent = (last - range->first) & low_bits(cell.point->bits);
    if ((last < range->first && !crosses_zero) || (*first_text != '-' && *last_text == '-'))
        return problem_set(cell.problem, "the range %s..%s runs backwards", first_text, last_text);
    return true;
}

static bool read_no_data(struct cell cell)
{
    struct point *point = cell.point;

    if (point->kind > KIND_FLOAT || point->table <= TABLE_DISCRETE)
        return refuse_for_type(cell);
    for (char *list = profile_keep(cell.profile, cell.text); list != NULL;) {
        /* "0,65535" is a list too, except for floats, where a comma may mark decimals. */
        char *item = next_item(&list, point->kind == KIND_FLOAT ? ";|" : ";|,");

        if (*item == '\0')
            continue;
        if (point->no_data_count == NO_DATA_MAX)
            return problem_set(cell.problem, "at most %d values or ranges fit", NO_DATA_MAX);
        if (!read_range(cell, item, &point->no_data[point->no_data_count++]))
            return false;
    }
    return true;
}

static bool read_code_name(struct cell cell, char *item, struct code_table *table)
{
    char *mark = strpbrk(item, "=:");
    int64_t code;

    if (mark == NULL || *text_trim(mark + 1) == '\0') {
        problem_set(cell.problem, "\"%s\" is not a code with its name", item);
        return problem_hint(cell.problem, "write them like 0=Off;1=On.");
    }
    *mark = '\0';
    if (!parse_integer(text_trim(item), -INT64_MAX, INT64_MAX, &code, cell.problem))
        return false;
    if (code_table_name(table, code) != NULL)
        return problem_set(cell.problem, "the code %lld stands twice", (long long)code);
    if (table->count == LABELS_MAX)
        return problem_set(cell.problem, "there are more codes than the limit of %d", LABELS_MAX);
    *APPEND(table->entries, table->count) = (struct code_name){code, text_trim(mark + 1)};
    return true;
}

static bool read_code_table(struct cell cell, struct code_table *table)
{
    const struct point *point = cell.point;

    if (point->kind > KIND_BASE_10000)
        return refuse_for_type(cell);
    if (!scaling_is_identity(&point->scaling) || point->span > point->words)
        return problem_set(cell.problem, "a point with codes cannot also be scaled");
    for (char *list = profile_keep(cell.profile, cell.text); list != NULL;) {
        char *item = next_item(&list, ";|\n");

        if (*item != '\0' && !read_code_name(cell, item, table))
            return false;
    }
    return true;
}

static bool read_labels(struct cell cell)
{
    return read_code_table(cell, &cell.point->labels);
}

static bool read_states(struct cell cell)
{
    static const char *const states[] = {
        "stopped",  "preheat", "cranking", "crank_rest", "warming",    "running", "cooling",
        "stopping", "idle",    "trickle",  "bulk",       "absorption", "float",   "fault"};
    struct code_table *table = &cell.point->states;

    if (!read_code_table(cell, table))
        return false;
    for (size_t i = 0; i < table->count; i++) {
        int state =
            keyword_find(table->entries[i].name, states, COUNT_OF(states), "state", cell.problem);

        if (state < 0)
            return false;
        table->entries[i].name = states[state];
    }
    return true;
}

static bool read_severity(struct cell cell)
{
    static const char *const severities[] = {"warning", "shutdown"};
    int index = keyword_find(cell.text, severities, COUNT_OF(severities), "severity", cell.problem);

    if (index < 0)
        return false;
    cell.point->severity = severities[index];
    if (cell.point->kind == KIND_BOOL)
        return true;
    problem_set(cell.problem, "an alarm must be a bool");
    return problem_hint(cell.problem, "a bool can test a register: see \"bits\" and \"value\".");
}

static bool read_every(struct cell cell)
{
    return parse_duration(cell.text, 0, 30 * DAY, &cell.point->every, cell.problem);
}

static bool read_value(struct cell cell)
{
    if (cell.point->kind != KIND_BOOL && cell.point->kind != KIND_COMMAND)
        return refuse_for_type(cell);
    cell.point->has_value = true;
    return read_pattern(cell, cell.text, &cell.point->value);
}

static bool read_writable(struct cell cell)
{
    struct point *point = cell.point;

    if (!parse_boolean(cell.text, &point->writable, cell.problem))
        return false;

    bool whole = point->bits == 16 * point->words && !point->has_value &&
                 point->kind <= KIND_TEXT &&
                 (point->kind == KIND_TEXT || point->span == point->words);

    if (point->writable &&
        (!whole || (point->table != TABLE_COIL && point->table != TABLE_HOLDING)))
        return problem_set(cell.problem, "only a coil or whole holding registers can be written");
    return true;
}

static bool read_least(struct cell cell)
{
    return parse_number(cell.text, &cell.point->least, cell.problem);
}

static bool read_most(struct cell cell)
{
    if (!parse_number(cell.text, &cell.point->most, cell.problem))
        return false;
    return !(cell.point->most < cell.point->least) || problem_set(cell.problem, "it is below min");
}

static bool read_preset(struct cell cell)
{
    return parse_number(cell.text, &cell.point->preset, cell.problem);
}

static void take_texts(const struct profile_row *row, struct point *point)
{
    point->name = row->cells[CELL_NAME];
    point->role = *row->cells[CELL_ROLE] ? row->cells[CELL_ROLE] : point->name;
    point->unit = row->cells[CELL_UNIT];
    point->description = row->cells[CELL_DESCRIPTION];
    point->below = row->cells[CELL_BELOW];
    point->confirm = row->cells[CELL_CONFIRM];
    point->severity = "";
}

bool point_read_meaning(struct profile *profile, const struct profile_row *row, struct point *point,
                        struct problem *problem)
{
    static const struct {
        enum profile_column column;
        bool (*read)(struct cell cell);
    } steps[] = {
        {CELL_SCALE, read_scale},   {CELL_OFFSET, read_offset}, {CELL_NO_DATA, read_no_data},
        {CELL_LABELS, read_labels}, {CELL_STATES, read_states}, {CELL_SEVERITY, read_severity},
        {CELL_EVERY, read_every},   {CELL_VALUE, read_value},   {CELL_WRITABLE, read_writable},
        {CELL_MIN, read_least},     {CELL_MAX, read_most},      {CELL_DEFAULT, read_preset},
    };

    take_texts(row, point);
    point->scaling = scaling_prepare(1, 0);
    point->least = point->most = point->preset = NAN;
    for (size_t i = 0; i < COUNT_OF(steps); i++) {
        struct cell cell = {profile, row->cells[steps[i].column], point, problem};

        if (*cell.text != '\0' && !steps[i].read(cell))
            return row_blame(row, steps[i].column, problem);
    }
    if (point->kind == KIND_COMMAND && !point->has_value) {
        problem_set(problem, "a command needs the value that it writes");
        problem_hint(problem, "0xFF00 turns a coil on.");
        return row_blame(row, CELL_VALUE, problem);
    }
    point->form = value_form(point);
    return true;
}
