/* Prints rows on standard output as an aligned table, CSV or JSON. */
#ifndef CLI_TABLE_H
#define CLI_TABLE_H

#include "cli/options.h"

enum table_format {
    FORMAT_TABLE,
    FORMAT_CSV,
    FORMAT_JSON
};
enum cell_type {
    CELL_TEXT,
    CELL_NUMBER,
    CELL_BOOLEAN,
    CELL_TIME
};

struct table_column {
    char *name;
    enum cell_type type;
    size_t width;
};

/* Zero all but the format. CSV and JSON go out row by row; a table waits for its widths. */
struct printer {
    enum table_format format;
    const char *absent; /* what a table shows for no value; nothing if NULL */
    struct table_column *columns;
    size_t column_count;
    size_t row_count;
    struct buffer text;
};

/* Reads --format. False if it was bad, and that is printed. */
bool table_for(const struct invocation *invocation, struct printer *table);

void table_add_column(struct printer *table, const char *name, enum cell_type type);
/* One cell for each column; NULL is no value. */
void table_add_row(struct printer *table, const char *const *cells);
/* Adds a result's rows, and its columns if there are none yet. */
void table_add_result(struct printer *table, const PGresult *result);
void table_finish(struct printer *table);

/* Prints the whole of a query, with flat memory for CSV and JSON. */
enum exit_code table_print_query(struct printer *table, struct db *db, const char *sql, int count,
                                 const char *const *values);

#endif
