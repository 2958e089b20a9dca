/* The one reader of fleet, profile and exchange files: CSV with named columns, as people save it.
 */
#ifndef CORE_SHEET_H
#define CORE_SHEET_H

#include "core/csv_row.h"

#define SHEET_COLUMNS_MAX 32
#define SHEET_SEPARATORS ",;\t|"

struct sheet_format {
    const char *const *columns; /* the required ones first */
    size_t column_count;
    size_t required_count;
    long max_rows;            /* 0 for no limit */
    uint32_t decimal_columns; /* a bit for each one that holds numbers with fractions */
};

struct sheet {
    const struct sheet_format *format;
    struct lines *lines;
    char separator;
    int position[SHEET_COLUMNS_MAX]; /* of each column in the file, or -1 */
    size_t width;
    long rows;
    struct csv_row row;
};

/*
 * Finds the header, below any title. A column that looks like a misspelling is a problem, and
 * any other unknown column a warning. Call sheet_close whatever it returns.
 */
bool sheet_open(struct sheet *sheet, struct lines *lines, const struct sheet_format *format,
                struct warnings warnings, struct problem *problem);
enum next sheet_next(struct sheet *sheet, struct problem *problem);
void sheet_close(struct sheet *sheet);

/* Whether this line would be taken for the format's header. */
bool sheet_is_header(const struct sheet_format *format, const struct line *line);

static inline bool sheet_has(const struct sheet *sheet, size_t column)
{
    return sheet->position[column] >= 0;
}

/* The current row's cell, terminated; empty if the file lacks the column. */
static inline struct bytes sheet_bytes(const struct sheet *sheet, size_t column)
{
    size_t position = (size_t)sheet->position[column];

    if (position >= sheet->row.count)
        return bytes_of_text("");
    return (struct bytes){(const uint8_t *)sheet->row.cells[position], sheet->row.sizes[position]};
}

static inline const char *sheet_cell(const struct sheet *sheet, size_t column)
{
    return (const char *)sheet_bytes(sheet, column).data;
}

/* Points the problem at a cell of the current row, and returns false. */
bool sheet_blame(const struct sheet *sheet, size_t column, struct problem *problem);

#endif
