/* Stores raw rows by binary COPY, each exactly once however often it is offered. */
#ifndef STORE_RAW_ROWS_H
#define STORE_RAW_ROWS_H

#include "store/db.h"

struct raw_row {
    int64_t time;
    int32_t device;
    struct bytes frames;
};

/* All zeros is empty. */
struct raw_rows {
    struct buffer data; /* as COPY takes it */
    size_t *starts;
    size_t count;
};

void raw_rows_add(struct raw_rows *rows, struct raw_row row);
struct raw_row raw_rows_get(const struct raw_rows *rows, size_t index);
void raw_rows_clear(struct raw_rows *rows);
void raw_rows_free(struct raw_rows *rows);

/* Told of a row that the database will never take, while db->problem says why. */
typedef void (*refusal_sink)(void *context, size_t index);

/*
 * With no `refused`, such a row fails the call. After a failure some rows may be stored, and
 * offering them all again is safe.
 */
bool raw_rows_store(struct db *db, const struct raw_rows *rows, refusal_sink refused,
                    void *context);

#endif
