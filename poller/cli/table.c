#include "cli/table.h"

#include <locale.h>
#include <stdlib.h>
#include <wchar.h>

#include "base/json.h"
#include "core/csv_row.h"
#include "core/text.h"

bool table_for(const struct invocation *invocation, struct printer *table)
{
    static const char *const formats[] = {"table", "csv", "json"};
    int format = FORMAT_TABLE;
    bool known = option_choice(invocation, OPT_FORMAT, formats, COUNT_OF(formats), &format);

    *table = (struct printer){.format = (enum table_format)format};
    return known;
}

static size_t width_on_screen(const char *text)
{
    static bool has_locale;
    mbstate_t state = {0};
    size_t width = 0;
    wchar_t character;

    if (!has_locale)
        setlocale(LC_CTYPE, "C.UTF-8");
    has_locale = true;
    for (size_t left = strlen(text), size; left > 0; left -= size, text += size) {
        size = mbrtowc(&character, text, left, &state);
        if (size == 0 || size > left)
            return width + left;
        width += (size_t)GREATER(wcwidth(character), 0);
    }
    return width;
}

static void keep_cell(struct printer *table, size_t column, const char *text)
{
    size_t start = table->text.size;

    buffer_add_escaped(&table->text, bytes_of_text(text));

    size_t width = width_on_screen(buffer_text(&table->text) + start);

    table->columns[column].width = GREATER(table->columns[column].width, width);
    buffer_add_byte(&table->text, '\0');
}

void table_add_column(struct printer *table, const char *name, enum cell_type type)
{
    *APPEND(table->columns, table->column_count) =
        (struct table_column){memory_copy_text(name), type, 0};
    if (table->format == FORMAT_TABLE)
        keep_cell(table, table->column_count - 1, name);
}

static void write_out(struct printer *table)
{
    fwrite(buffer_text(&table->text), 1, table->text.size, stdout);
    table->text.size = 0;
}

static void start_output(struct printer *table)
{
    for (size_t i = 0; i < table->column_count && table->format == FORMAT_CSV; i++) {
        csv_add_cell(&table->text, table->columns[i].name);
        buffer_add_byte(&table->text, i + 1 < table->column_count ? ',' : '\n');
    }
    if (table->format == FORMAT_JSON)
        buffer_add_byte(&table->text, '[');
}

/* PostgreSQL writes "2026-03-04 15:30:00+00", and ISO 8601 wants a T and the offset's minutes. */
static const char *iso_time(const char *cell, char text[64])
{
    size_t size = strlen(cell);

    if (size < 19 || size > 50 || cell[10] != ' ')
        return cell;
    snprintf(text, 64, "%.10sT%s%s", cell, cell + 11, strchr("+-", cell[size - 3]) ? ":00" : "");
    return text;
}

static void add_json_cell(struct buffer *out, const struct table_column *column, const char *cell)
{
    json_add_string(out, column->name);
    buffer_add_text(out, ": ");
    if (cell == NULL || (column->type == CELL_NUMBER && strpbrk(cell, "NI") != NULL))
        buffer_add_text(out, "null");
    else if (column->type == CELL_NUMBER || column->type == CELL_BOOLEAN)
        buffer_add_text(out, cell);
    else
        json_add_string(out, cell);
}

void table_add_row(struct printer *table, const char *const *cells)
{
    struct buffer *out = &table->text;
    char time[64];

    if (table->row_count++ == 0)
        start_output(table);
    for (size_t i = 0; i < table->column_count; i++) {
        const struct table_column *column = &table->columns[i];
        const char *cell = cells[i];
        bool last = i + 1 == table->column_count;

        if (cell != NULL && column->type == CELL_BOOLEAN)
            cell = *cell == 't' ? "true" : "false";
        if (cell != NULL && column->type == CELL_TIME && table->format != FORMAT_TABLE)
            cell = iso_time(cell, time);
        if (table->format == FORMAT_TABLE) {
            keep_cell(table, i, cell ? cell : table->absent ? table->absent : "");
        } else if (table->format == FORMAT_CSV) {
            csv_add_cell(out, cell ? cell : "");
            buffer_add_byte(out, last ? '\n' : ',');
        } else {
            buffer_add_text(out, i > 0 ? ", " : table->row_count > 1 ? ",\n  {" : "\n  {");
            add_json_cell(out, column, cell);
            buffer_add_text(out, last ? "}" : "");
        }
    }
    if (table->format != FORMAT_TABLE)
        write_out(table);
}

static enum cell_type type_of(Oid type)
{
    enum {
        BOOL = 16,
        INT8 = 20,
        INT2 = 21,
        INT4 = 23,
        FLOAT4 = 700,
        FLOAT8 = 701,
        TIMESTAMP = 1114,
        TIMESTAMPTZ = 1184,
        NUMERIC = 1700
    };

    if (type == INT8 || type == INT2 || type == INT4 || type == FLOAT4 || type == FLOAT8 ||
        type == NUMERIC)
        return CELL_NUMBER;
    return type == BOOL                               ? CELL_BOOLEAN
           : type == TIMESTAMP || type == TIMESTAMPTZ ? CELL_TIME
                                                      : CELL_TEXT;
}

void table_add_result(struct printer *table, const PGresult *result)
{
    int count = PQnfields(result);
    const char **cells = memory_zeroed((size_t)count, sizeof *cells);

    for (int i = (int)table->column_count; i < count; i++)
        table_add_column(table, PQfname(result, i), type_of(PQftype(result, i)));
    for (int row = 0; row < PQntuples(result); row++) {
        for (int i = 0; i < count; i++)
            cells[i] = db_cell(result, row, i);
        table_add_row(table, cells);
    }
    free(cells);
}

static void print_aligned(const struct printer *table)
{
    const char *cell = (const char *)table->text.data;
    struct buffer line = {0};

    for (size_t row = 0; row <= table->row_count && table->column_count > 0; row++) {
        for (size_t i = 0; i < table->column_count; i++, cell += strlen(cell) + 1) {
            int padding = (int)(table->columns[i].width - width_on_screen(cell));
            bool right = table->columns[i].type == CELL_NUMBER;

            buffer_printf(&line, "%*s%s%*s  ", right ? padding : 0, "", cell, right ? 0 : padding,
                          "");
        }
        while (line.size > 0 && line.data[line.size - 1] == ' ')
            line.size--;
        puts(buffer_text(&line));
        line.size = 0;
    }
    buffer_free(&line);
}

void table_finish(struct printer *table)
{
    if (table->format == FORMAT_TABLE) {
        print_aligned(table);
    } else {
        if (table->row_count == 0)
            start_output(table);
        if (table->format == FORMAT_JSON)
            buffer_add_text(&table->text, table->row_count > 0 ? "\n]\n" : "]\n");
        write_out(table);
    }
    for (size_t i = 0; i < table->column_count; i++)
        free(table->columns[i].name);
    free(table->columns);
    buffer_free(&table->text);
    *table = (struct printer){.format = table->format, .absent = table->absent};
}

static bool take_row(void *table, const PGresult *row)
{
    table_add_result(table, row);
    return !ferror(stdout);
}

enum exit_code table_print_query(struct printer *table, struct db *db, const char *sql, int count,
                                 const char *const *values)
{
    if (!db_open(db) || !db_stream(db, sql, count, values, false, take_row, table))
        return db_report(db);
    table_finish(table);
    return EXIT_OK;
}
