#include "core/sheet.h"

#include "core/parse.h"
#include "core/text.h"

#define TITLE_LINES_MAX 50

static int column_named(const struct sheet_format *format, const char *name)
{
    for (size_t i = 0; i < format->column_count; i++)
        if (text_is_keyword(name, format->columns[i]))
            return (int)i;
    return -1;
}

/* The separator that shows the most known columns in a line, or 0 if it is no header. */
static char header_separator(const struct sheet_format *format, const struct line *line)
{
    struct csv_row row = {0};
    size_t most = 1;
    char best = '\0';

    for (const char *separator = SHEET_SEPARATORS; *separator != '\0'; separator++) {
        size_t known = 0;

        csv_row_split(&row, line, *separator);
        for (size_t i = 0; i < row.count; i++)
            known += column_named(format, row.cells[i]) >= 0;
        if (known > most) {
            most = known;
            best = *separator;
        }
    }
    csv_row_free(&row);
    return best;
}

bool sheet_is_header(const struct sheet_format *format, const struct line *line)
{
    return header_separator(format, line) != '\0';
}

static bool hint_required_columns(const struct sheet_format *format, struct problem *problem)
{
    struct buffer names = {0};

    for (size_t i = 0; i < format->required_count; i++)
        buffer_printf(&names, "%s%s", i == 0 ? "" : ",", format->columns[i]);
    problem_hint(problem, "the header needs at least these columns: %s", buffer_text(&names));
    buffer_free(&names);
    return false;
}

static bool find_header(struct sheet *sheet, struct problem *problem)
{
    struct line line = {0};
    enum next next = NEXT_ITEM;

    while (line.number < TITLE_LINES_MAX &&
           (next = lines_next(sheet->lines, &line, problem)) == NEXT_ITEM) {
        sheet->separator = header_separator(sheet->format, &line);
        if (sheet->separator != '\0') {
            lines_unread(sheet->lines);
            return csv_row_read(&sheet->row, sheet->lines, sheet->separator, problem) == NEXT_ITEM;
        }
    }
    if (next == NEXT_FAILED)
        return false;
    problem_set(problem, line.number == 0 ? "the file is empty" : "there is no header row");
    problem_place(problem, 1, NULL);
    return hint_required_columns(sheet->format, problem);
}

static bool place_known_columns(struct sheet *sheet, struct problem *problem)
{
    for (size_t i = 0; i < sheet->row.count; i++) {
        int column = column_named(sheet->format, sheet->row.cells[i]);

        if (column >= 0 && sheet_has(sheet, (size_t)column)) {
            problem_set(problem, "the header names this column twice");
            return sheet_blame(sheet, (size_t)column, problem);
        }
        if (column >= 0)
            sheet->position[column] = (int)i;
    }
    return true;
}

static bool check_unknown_column(const struct sheet *sheet, const char *name,
                                 struct warnings warnings, struct problem *problem)
{
    struct suggestion suggestion = {.word = name};

    for (size_t i = 0; i < sheet->format->column_count; i++)
        if (!sheet_has(sheet, i))
            suggestion_offer(&suggestion, sheet->format->columns[i]);
    problem_set(problem, suggestion.best ? "there is no such column"
                                         : "fleetlog has no such column, and ignores it");
    problem_place(problem, sheet->row.line, name);
    if (suggestion.best != NULL)
        return problem_hint(problem, "did you mean \"%s\"? If it is your own, rename it.",
                            suggestion.best);
    warnings_report(warnings, problem);
    return true;
}

bool sheet_open(struct sheet *sheet, struct lines *lines, const struct sheet_format *format,
                struct warnings warnings, struct problem *problem)
{
    *sheet = (struct sheet){.format = format, .lines = lines};
    memset(sheet->position, -1, sizeof sheet->position);
    if (!find_header(sheet, problem) || !place_known_columns(sheet, problem))
        return false;
    sheet->width = sheet->row.count;
    for (size_t i = 0; i < sheet->width; i++) {
        const char *name = sheet->row.cells[i];

        if (*name != '\0' && column_named(format, name) < 0 &&
            !check_unknown_column(sheet, name, warnings, problem))
            return false;
    }
    for (size_t i = 0; i < format->required_count; i++) {
        if (!sheet_has(sheet, i)) {
            problem_set(problem, "the header lacks this column");
            hint_required_columns(format, problem);
            return sheet_blame(sheet, i, problem);
        }
    }
    return true;
}

/* A comment, or the header again where files were joined. */
static bool is_furniture(const struct sheet *sheet)
{
    const char *const *columns = sheet->format->columns;

    return (sheet->row.count == 1 && sheet->row.cells[0][0] == '#') ||
           (text_is_keyword(sheet_cell(sheet, 0), columns[0]) &&
            text_is_keyword(sheet_cell(sheet, 1), columns[1]));
}

static bool check_row(struct sheet *sheet, struct problem *problem)
{
    long most = sheet->format->max_rows;

    if (sheet->row.count > sheet->width) {
        problem_set(problem, "the row has %zu cells, and the header only %zu", sheet->row.count,
                    sheet->width);
        problem_hint(problem, "put quotes around a cell that holds the separator.");
        return problem_place(problem, sheet->row.line, NULL);
    }
    if (++sheet->rows > most && most > 0) {
        problem_set(problem, "the file has more rows than the limit of %ld", most);
        return problem_place(problem, sheet->row.line, NULL);
    }
    return true;
}

/* Where semicolons part the cells, the comma is the decimal mark, and 1.200 may be 1200. */
static bool check_decimals(const struct sheet *sheet, struct problem *problem)
{
    for (size_t i = 0; sheet->separator == ';' && i < sheet->format->column_count; i++) {
        const char *cell = sheet_cell(sheet, i);

        if (sheet->format->decimal_columns >> i & 1 &&
            may_group_thousands(cell + (*cell == '-'), '.')) {
            problem_set(problem, "the point in \"%s\" may mark decimals or thousands", cell);
            problem_hint(problem, "use no mark for thousands, or add a 0 after the decimals.");
            return sheet_blame(sheet, i, problem);
        }
    }
    return true;
}

enum next sheet_next(struct sheet *sheet, struct problem *problem)
{
    enum next next;

    do
        next = csv_row_read(&sheet->row, sheet->lines, sheet->separator, problem);
    while (next == NEXT_ITEM && is_furniture(sheet));
    return next == NEXT_ITEM && !(check_row(sheet, problem) && check_decimals(sheet, problem))
               ? NEXT_FAILED
               : next;
}

void sheet_close(struct sheet *sheet)
{
    csv_row_free(&sheet->row);
}

bool sheet_blame(const struct sheet *sheet, size_t column, struct problem *problem)
{
    return problem_place(problem, sheet->row.line, sheet->format->columns[column]);
}
