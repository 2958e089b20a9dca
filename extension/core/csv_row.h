/* One row of CSV: splitting it into cells, and writing a cell. */
#ifndef CORE_CSV_ROW_H
#define CORE_CSV_ROW_H

#include "core/lines.h"

#define CSV_CELLS_MAX 256

/* All zeros is an empty row. Cells are trimmed, and last until the row or its line changes. */
struct csv_row {
    const char *cells[CSV_CELLS_MAX];
    size_t sizes[CSV_CELLS_MAX];
    size_t count; /* without the empty cells at the end */
    long line;
    struct buffer storage;
};

/* Splits one line, and leaves it as it is. An open quote ends with the line. */
void csv_row_split(struct csv_row *row, const struct line *line, char separator);

/* Reads the next row that has any content. A quoted cell may run over several lines. */
enum next csv_row_read(struct csv_row *row, struct lines *lines, char separator,
                       struct problem *problem);
void csv_row_free(struct csv_row *row);

/*
 * Appends a cell, quoted if need be. Text that a spreadsheet would run as a formula gets an
 * apostrophe in front, which the readers above take off again.
 */
void csv_add_cell(struct buffer *out, const char *text);

#endif
