#include "store/db.h"

#include <stdlib.h>
#include <sys/socket.h>

#include "base/clock.h"
#include "core/text.h"

#define RUN_INIT "run \"fleetlog init\" as a database superuser."

void db_init(struct db *db, const char *conninfo, bool writes)
{
    *db = (struct db){.conninfo = conninfo,
                      .writes = writes,
                      .lock = PTHREAD_MUTEX_INITIALIZER,
                      .socket = -1,
                      .busy_since = NEVER};
}

static void set_busy(struct db *db, bool busy)
{
    pthread_mutex_lock(&db->lock);
    db->busy_since = busy ? clock_steady() : NEVER;
    db->socket = busy ? PQsocket(db->connection) : -1;
    pthread_mutex_unlock(&db->lock);
}

void db_break_if_stuck(struct db *db, int64_t patience)
{
    pthread_mutex_lock(&db->lock);
    if (db->socket >= 0 && clock_steady() - db->busy_since >= patience)
        shutdown(db->socket, SHUT_RDWR);
    pthread_mutex_unlock(&db->lock);
}

void db_close(struct db *db)
{
    PQfinish(db->connection);
    db->connection = NULL;
}

/* libpq's messages run over several lines. */
static void set_one_line(struct problem *problem, const char *prefix, const char *message)
{
    struct buffer line = {0};

    for (const char *at = message; *at != '\0'; at++)
        if (*at != '\t')
            buffer_add_byte(&line, *at == '\n' ? ' ' : (uint8_t)*at);
    problem_set(problem, "%s%s", prefix, text_trim(buffer_text(&line)));
    buffer_free(&line);
}

static void note_failure(struct db *db, const PGresult *result)
{
    const char *state = PQresultErrorField(result, PG_DIAG_SQLSTATE);
    const char *message = PQresultErrorField(result, PG_DIAG_MESSAGE_PRIMARY);
    const char *hint = PQresultErrorField(result, PG_DIAG_MESSAGE_HINT);
    const char *constraint = PQresultErrorField(result, PG_DIAG_CONSTRAINT_NAME);

    set_one_line(&db->problem, message ? "" : "the database connection failed: ",
                 message ? message : PQerrorMessage(db->connection));
    problem_place(&db->problem, 0, PQresultErrorField(result, PG_DIAG_COLUMN_NAME));
    text_copy(db->sqlstate, sizeof db->sqlstate, state ? state : "");
    text_copy(db->constraint, sizeof db->constraint, constraint ? constraint : "");
    if (hint != NULL)
        problem_hint(&db->problem, "%s", hint);
    else if (strcmp(db->sqlstate, "42501") == 0)
        problem_hint(&db->problem,
                     "grant \"%s\" the role that this needs: fleetlog_reader, "
                     "fleetlog_poller, fleetlog_operator or fleetlog_admin.",
                     PQuser(db->connection));
}

static PGresult *checked(struct db *db, PGresult *result)
{
    ExecStatusType status = PQresultStatus(result);

    set_busy(db, false);
    if (status == PGRES_COMMAND_OK || status == PGRES_TUPLES_OK)
        return result;
    note_failure(db, result);
    PQclear(result);
    if (PQstatus(db->connection) != CONNECTION_OK)
        db_close(db);
    return NULL;
}

static void on_notice(void *context, const PGresult *notice)
{
    const char *severity = PQresultErrorField(notice, PG_DIAG_SEVERITY_NONLOCALIZED);

    (void)context;
    if (severity != NULL && strcmp(severity, "WARNING") == 0)
        log_warning("%s", PQresultErrorField(notice, PG_DIAG_MESSAGE_PRIMARY));
}

static bool explain_no_connection(struct db *db)
{
    const char *message = PQerrorMessage(db->connection);

    *db->sqlstate = '\0';
    set_one_line(&db->problem, "cannot connect to the database: ", message);
    if (strstr(message, "database \"") != NULL && strstr(message, "does not exist") != NULL)
        problem_hint(&db->problem,
                     "name the database with -d or PGDATABASE. To make a new one, run "
                     "\"createdb fleetlog\" and \"fleetlog init -d fleetlog\".");
    else
        problem_hint(&db->problem,
                     "start PostgreSQL and name it with -d CONNINFO, or with PGHOST, "
                     "PGUSER and PGDATABASE. In the source tree, \"make demo\" runs a "
                     "private one.");
    db_close(db);
    return false;
}

/* libpq quotes the part that it cannot parse, and that may be a password. */
static bool check_conninfo(struct db *db)
{
    if (db->conninfo == NULL || strpbrk(db->conninfo, "=:") == NULL)
        return true;

    PQconninfoOption *options = PQconninfoParse(db->conninfo, NULL);

    PQconninfoFree(options);
    if (options != NULL)
        return true;
    text_copy(db->sqlstate, sizeof db->sqlstate, "22023");
    problem_set(&db->problem, "the connection string is malformed");
    return problem_hint(&db->problem,
                        "write it like \"host=db user=me dbname=fleetlog\", with single "
                        "quotes around a value with spaces, or as a postgresql:// URL.");
}

bool db_connect(struct db *db)
{
    /* What comes before dbname is only a default: the user's own string overrides it. */
    const char *const keywords[] = {"fallback_application_name",
                                    "connect_timeout",
                                    "target_session_attrs",
                                    "keepalives_idle",
                                    "keepalives_interval",
                                    "keepalives_count",
                                    "dbname",
                                    "client_encoding",
                                    NULL};
    const char *const values[] = {"fleetlog",
                                  getenv("PGCONNECT_TIMEOUT") ? NULL : "5",
                                  db->writes && !getenv("PGTARGETSESSIONATTRS") ? "read-write"
                                                                                : NULL,
                                  "20",
                                  "5",
                                  "3",
                                  db->conninfo,
                                  "UTF8",
                                  NULL};

    db_close(db);
    if (!check_conninfo(db))
        return false;
    db->connection = PQconnectdbParams(keywords, values, 1);
    if (PQstatus(db->connection) != CONNECTION_OK)
        return explain_no_connection(db);
    PQsetNoticeReceiver(db->connection, on_notice, NULL);
    return db_execute(db, "SELECT set_config(name, value, false) FROM (VALUES ('datestyle', 'ISO'),"
                          " ('intervalstyle', 'postgres'), ('extra_float_digits', '1'),"
                          " ('jit', 'off'), ('bytea_output', 'hex'),"
                          " ('default_transaction_isolation', 'read committed')) s (name, value)");
}

static bool check_extension(struct db *db)
{
    PGresult *result = db_query(db,
                                "SELECT extversion, string_to_array(extversion, '.')::int[] <"
                                " string_to_array($1, '.')::int[]"
                                " FROM pg_extension WHERE extname = 'fleetlog'",
                                FLEETLOG_VERSION);

    if (result == NULL)
        return false;
    if (PQntuples(result) == 0) {
        db->misfit = true;
        problem_set(&db->problem, "the database \"%s\" has no fleetlog extension",
                    PQdb(db->connection));
        problem_hint(&db->problem, RUN_INIT);
    } else if (*db_cell(result, 0, 1) == 't') {
        db->misfit = true;
        problem_set(&db->problem, "this program is version %s, and the extension only %s",
                    FLEETLOG_VERSION, db_cell(result, 0, 0));
        problem_hint(&db->problem, "install the new extension on the server, then " RUN_INIT);
    }
    PQclear(result);
    return !db->misfit;
}

bool db_check_fit(struct db *db)
{
    if (!check_extension(db))
        return false;
    if (db_run(db, "SELECT fleetlog._check_program($1)", FLEETLOG_VERSION))
        return true;
    db->misfit = strcmp(db->sqlstate, "55000") == 0;
    return false;
}

bool db_open(struct db *db)
{
    if (db->connection != NULL)
        return true;
    db->misfit = false;
    if (db_connect(db) && db_check_fit(db))
        return true;
    db_close(db);
    return false;
}

PGresult *db_query_array(struct db *db, const char *sql, int count, const char *const *values)
{
    if (db->connection == NULL)
        return NULL;
    set_busy(db, true);
    return checked(db, PQexecParams(db->connection, sql, count, NULL, values, NULL, NULL, 0));
}

PGresult *db_query_binary(struct db *db, const char *sql, int count, const struct bytes *values)
{
    const char *data[8];
    int sizes[8];
    int formats[8];

    if (db->connection == NULL)
        return NULL;
    for (int i = 0; i < count; i++) {
        data[i] = (const char *)values[i].data;
        sizes[i] = (int)values[i].size;
        formats[i] = 1;
    }
    set_busy(db, true);
    return checked(db, PQexecParams(db->connection, sql, count, NULL, data, sizes, formats, 1));
}

bool db_succeeded(PGresult *result)
{
    bool succeeded = result != NULL;

    PQclear(result);
    return succeeded;
}

/* The statement's last result, read to the end so that a failed COMMIT is not missed. */
static bool finish_statement(struct db *db, PGresult *last)
{
    for (PGresult *next; PQstatus(db->connection) == CONNECTION_OK &&
                         (next = PQgetResult(db->connection)) != NULL;) {
        bool keep_last = last != NULL && PQresultStatus(last) == PGRES_FATAL_ERROR;

        PQclear(keep_last ? next : last);
        last = keep_last ? last : next;
    }
    if (PQstatus(db->connection) != CONNECTION_OK && PQresultStatus(last) != PGRES_FATAL_ERROR) {
        PQclear(last);
        last = NULL;
    }
    return db_succeeded(checked(db, last));
}

bool db_copy(struct db *db, const char *sql, const struct bytes *parts, size_t count)
{
    const size_t message_size = 65536;
    bool sent = true;

    if (db->connection == NULL)
        return false;
    set_busy(db, true);

    PGresult *result = PQexec(db->connection, sql);

    if (PQresultStatus(result) != PGRES_COPY_IN)
        return db_succeeded(checked(db, result));
    PQclear(result);
    for (size_t i = 0; i < count; i++)
        for (size_t at = 0; at < parts[i].size && sent; at += message_size)
            sent = PQputCopyData(db->connection, (const char *)parts[i].data + at,
                                 (int)LESSER(message_size, parts[i].size - at)) == 1;
    if (PQputCopyEnd(db->connection, sent ? NULL : "sending failed") == 1)
        return finish_statement(db, NULL);
    checked(db, NULL);
    db_close(db);
    return false;
}

bool db_stream(struct db *db, const char *sql, int count, const char *const *values, bool binary,
               bool (*take)(void *context, const PGresult *row), void *context)
{
    if (db->connection == NULL)
        return false;
    if (!PQsendQueryParams(db->connection, sql, count, NULL, values, NULL, NULL, binary) ||
        !PQsetSingleRowMode(db->connection))
        return db_succeeded(checked(db, NULL));
    for (;;) {
        PGresult *result = PQgetResult(db->connection);
        ExecStatusType status = PQresultStatus(result);

        /* The last result has no row, and still names the columns. */
        if ((status == PGRES_SINGLE_TUPLE || status == PGRES_TUPLES_OK) && !take(context, result)) {
            PQclear(result);
            db_close(db);
            return true;
        }
        if (status != PGRES_SINGLE_TUPLE)
            return finish_statement(db, result);
        PQclear(result);
    }
}

const char *db_cell(const PGresult *result, int row, int column)
{
    return PQgetisnull(result, row, column) ? NULL : PQgetvalue(result, row, column);
}

int64_t db_integer(const PGresult *result, int row, int column)
{
    return strtoll(PQgetvalue(result, row, column), NULL, 10);
}

bool db_refused_data(const struct db *db)
{
    static const char *const classes[] = {"22", "23", "54", "P0"};

    for (size_t i = 0; i < COUNT_OF(classes); i++)
        if (strncmp(db->sqlstate, classes[i], 2) == 0)
            return true;
    return false;
}

enum exit_code db_report(const struct db *db)
{
    static const char *const bad_names[] = {"42704", "42602", "42P07", "2BP01"};
    bool bad_input = db_refused_data(db);

    for (size_t i = 0; i < COUNT_OF(bad_names); i++)
        bad_input |= strcmp(db->sqlstate, bad_names[i]) == 0;
    return log_problem(bad_input ? EXIT_BAD_INPUT : EXIT_FAILED, NULL, &db->problem);
}

struct integer_text integer_text(int64_t value)
{
    struct integer_text result;

    snprintf(result.text, sizeof result.text, "%lld", (long long)value);
    return result;
}
