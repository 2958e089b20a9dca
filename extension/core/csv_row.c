#include "core/csv_row.h"

#include <csv.h>
#include <stdlib.h>

#include "core/text.h"

static bool is_plain_number(const char *text)
{
    char *end;

    strtod(text, &end);
    return end != text && *end == '\0' && text[strspn(text, "+-.0123456789eE")] == '\0';
}

/* Apostrophes before a formula count too, so that adding and removing one is always undone. */
static bool needs_guard(const char *text)
{
    const char *start = text + strspn(text, "'");

    return *start != '\0' && strchr("=+-@\t\r", *start) != NULL && !is_plain_number(text);
}

void csv_add_cell(struct buffer *out, const char *text)
{
    bool quoted = strpbrk(text, ",\"\t\r\n") != NULL;

    if (quoted)
        buffer_add_byte(out, '"');
    if (needs_guard(text))
        buffer_add_byte(out, '\'');
    for (const char *quote; (quote = strchr(text, '"')) != NULL; text = quote + 1) {
        buffer_add(out, (struct bytes){(const uint8_t *)text, (size_t)(quote - text)});
        buffer_add_text(out, "\"\"");
    }
    buffer_add_text(out, text);
    if (quoted)
        buffer_add_byte(out, '"');
}

/* Cuts `text` into cells at each `separator`, in place. Returns false if there are too many. */
static bool cut_cells(struct csv_row *row, char *text, size_t size, char separator)
{
    const char *end = text + size;

    row->count = 0;
    for (size_t index = 0; text <= end; index++) {
        char *stop = memchr(text, separator, (size_t)(end - text));
        size_t whole = (size_t)((stop ? stop : end) - text);
        struct bytes kept = bytes_trim((struct bytes){(uint8_t *)text, whole});
        char *cell = text + (kept.data - (uint8_t *)text);

        text += whole + 1;
        if (index >= CSV_CELLS_MAX) {
            if (kept.size > 0)
                return false;
            continue;
        }
        cell[kept.size] = '\0';

        size_t guard = *cell == '\'' && needs_guard(cell);

        row->cells[index] = cell + guard;
        row->sizes[index] = kept.size - guard;
        if (kept.size > 0)
            row->count = index + 1;
    }
    return true;
}

struct quoted_row {
    struct csv_parser parser;
    struct buffer *cells; /* each followed by a zero byte */
    bool complete;
};

static void on_cell(void *text, size_t size, void *context)
{
    struct quoted_row *quoted = context;

    buffer_add(quoted->cells, (struct bytes){text, size});
    buffer_add_byte(quoted->cells, '\0');
}

static void on_row_end(int terminator, void *context)
{
    (void)terminator;
    ((struct quoted_row *)context)->complete = true;
}

static int is_blank(unsigned char character)
{
    return character == ' ';
}

static void quoted_start(struct quoted_row *quoted, struct csv_row *row, char separator)
{
    *quoted = (struct quoted_row){.cells = &row->storage};
    row->storage.size = 0;
    csv_init(&quoted->parser, CSV_REPALL_NL);
    csv_set_delim(&quoted->parser, (unsigned char)separator);
    csv_set_space_func(&quoted->parser, is_blank);
}

static void quoted_feed(struct quoted_row *quoted, const struct line *line)
{
    if (csv_parse(&quoted->parser, line->text, line->size, on_cell, on_row_end, quoted) !=
            line->size ||
        csv_parse(&quoted->parser, "\n", 1, on_cell, on_row_end, quoted) != 1)
        memory_exhausted();
}

static bool quoted_finish(struct quoted_row *quoted, struct csv_row *row)
{
    csv_fini(&quoted->parser, on_cell, NULL, quoted);
    csv_free(&quoted->parser);
    return cut_cells(row, buffer_text(&row->storage), row->storage.size, '\0');
}

void csv_row_split(struct csv_row *row, const struct line *line, char separator)
{
    struct quoted_row quoted;

    quoted_start(&quoted, row, separator);
    quoted_feed(&quoted, line);
    quoted_finish(&quoted, row);
    row->line = line->number;
}

static bool too_many_cells(struct problem *problem)
{
    return problem_set(problem, "the row has more cells than the limit of %d", CSV_CELLS_MAX);
}

static bool read_quoted(struct csv_row *row, struct lines *lines, struct line line, char separator,
                        struct problem *problem)
{
    struct quoted_row quoted;
    enum next next = NEXT_ITEM;

    quoted_start(&quoted, row, separator);
    for (size_t size = 0; next == NEXT_ITEM && size <= LINE_SIZE_MAX; size += line.size + 1) {
        quoted_feed(&quoted, &line);
        if (quoted.complete)
            break;
        next = lines_next(lines, &line, problem);
    }

    bool fits = quoted_finish(&quoted, row);

    if (next == NEXT_FAILED)
        return false;
    if (!quoted.complete) {
        problem_set(problem, "a quote opens here and never closes");
        return problem_hint(problem, "inside a quoted cell, write a quote twice.");
    }
    return fits || too_many_cells(problem);
}

enum next csv_row_read(struct csv_row *row, struct lines *lines, char separator,
                       struct problem *problem)
{
    struct line line;
    enum next next;

    while ((next = lines_next(lines, &line, problem)) == NEXT_ITEM) {
        /* Most lines have no quote, and cutting those in place is several times quicker. */
        bool read =
            memchr(line.text, '"', line.size) != NULL
                ? read_quoted(row, lines, line, separator, problem)
                : cut_cells(row, line.text, line.size, separator) || too_many_cells(problem);

        row->line = line.number;
        if (!read) {
            problem_place(problem, GREATER(problem->line, row->line), NULL);
            return NEXT_FAILED;
        }
        if (row->count > 0)
            break;
    }
    return next;
}

void csv_row_free(struct csv_row *row)
{
    buffer_free(&row->storage);
}
