/* The one wrapper around libpq. A call that fails returns NULL or false, and sets `problem`. */
#ifndef STORE_DB_H
#define STORE_DB_H

#include <libpq-fe.h>
#include <pthread.h>

#include "base/log.h"
#include "core/memory.h"

struct db {
    const char *conninfo; /* may be NULL */
    bool writes;          /* among several hosts, takes the one that accepts writes */
    PGconn *connection;
    struct problem problem;
    char sqlstate[6]; /* empty if the server sent none */
    char constraint[256];
    bool misfit; /* reached, but the extension is missing or of the wrong version */

    pthread_mutex_t lock; /* for the two below, which another thread may use */
    int socket;
    int64_t busy_since;
};

void db_init(struct db *db, const char *conninfo, bool writes);
bool db_connect(struct db *db);
/* Whether the extension is there, in a version that fits this program. */
bool db_check_fit(struct db *db);
/* Connects and checks that, unless it is connected. */
bool db_open(struct db *db);
void db_close(struct db *db);

/* Text parameters, of which any may be NULL. The caller clears the result. */
PGresult *db_query_array(struct db *db, const char *sql, int count, const char *const *values);
bool db_succeeded(PGresult *result);

#define DB_VALUES(...) \
    (int)COUNT_OF(((const char *const[]){__VA_ARGS__})), ((const char *const[]){__VA_ARGS__})
#define db_query(db, sql, ...) db_query_array(db, sql, DB_VALUES(__VA_ARGS__))
#define db_run(db, sql, ...) db_succeeded(db_query(db, sql, __VA_ARGS__))
#define db_select(db, sql) db_query_array(db, sql, 0, NULL)
#define db_execute(db, sql) db_succeeded(db_select(db, sql))

/* Binary parameters and binary results. */
PGresult *db_query_binary(struct db *db, const char *sql, int count, const struct bytes *values);

/* Runs a COPY ... FROM STDIN with this data. */
bool db_copy(struct db *db, const char *sql, const struct bytes *parts, size_t count);

/* Gives each row as a result of its own, so that memory stays flat. `take` may end it early. */
bool db_stream(struct db *db, const char *sql, int count, const char *const *values, bool binary,
               bool (*take)(void *context, const PGresult *row), void *context);

/* The text of a cell, or NULL. */
const char *db_cell(const PGresult *result, int row, int column);
int64_t db_integer(const PGresult *result, int row, int column);

/* For another thread: breaks the connection if a call has taken longer than `patience`. */
void db_break_if_stuck(struct db *db, int64_t patience);

/* Whether the last failure was the fault of the data sent, so that trying again cannot help. */
bool db_refused_data(const struct db *db);

/* Prints the last failure, and returns the exit code for it. */
enum exit_code db_report(const struct db *db);

struct integer_text {
    char text[24];
};

struct integer_text integer_text(int64_t value);

#endif
