/* What the readers of the two profile formats share: both feed rows of cells to one builder. */
#ifndef CORE_PROFILE_BUILDER_H
#define CORE_PROFILE_BUILDER_H

#include "core/profile.h"

enum profile_column {
    CELL_NAME,
    CELL_TABLE,
    CELL_ADDRESS,
    CELL_TYPE,
    CELL_ADDRESS_1BASED,
    CELL_ADDRESS_40001,
    CELL_SCALE,
    CELL_OFFSET,
    CELL_UNIT,
    CELL_ORDER,
    CELL_NO_DATA,
    CELL_SEVERITY,
    CELL_ROLE,
    CELL_EVERY,
    CELL_BITS,
    CELL_LENGTH,
    CELL_LAYOUT,
    CELL_VALUE,
    CELL_WRITABLE,
    CELL_MIN,
    CELL_MAX,
    CELL_DEFAULT,
    CELL_BELOW,
    CELL_CONFIRM,
    CELL_DESCRIPTION,
    CELL_LABELS,
    CELL_STATES,
    CELL_COUNT
};

extern const char *const profile_columns[CELL_COUNT];

struct profile_row {
    const char *cells[CELL_COUNT]; /* NULL is empty */
    long line;
};

struct profile_builder {
    struct profile *profile;
    struct profile_row *rows; /* with cells that the profile owns */
    size_t row_count;
    struct profile_row zero_option;
    struct warnings warnings;
};

bool builder_add(struct profile_builder *builder, const struct profile_row *row,
                 struct problem *problem);

/* A copy of `text` that lives as long as the profile. */
char *profile_keep(struct profile *profile, const char *text);

/* Points the problem at a cell, and returns false. */
bool row_blame(const struct profile_row *row, enum profile_column column, struct problem *problem);

/* Each reads part of a row whose cells are all set and owned by the profile. */
bool point_read_shape(const struct profile_row *row, struct point *point, struct problem *problem);
bool point_read_meaning(struct profile *profile, const struct profile_row *row, struct point *point,
                        struct problem *problem);
bool profile_read_option(struct profile_builder *builder, const struct profile_row *row,
                         struct problem *problem);

/* Checks what only the whole profile can show. */
bool profile_check(struct profile_builder *builder, struct problem *problem);

/* The separator of a modpoll file that starts with this line, or 0. */
char modpoll_separator(const struct line *line);
bool modpoll_read(struct profile_builder *builder, struct lines *lines, char separator,
                  struct problem *problem);

#endif
