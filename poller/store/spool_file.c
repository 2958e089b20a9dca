#include "store/spool_file.h"

#include "core/poll.h"

#define FORMAT_VERSION 1

static const char settings[] =
    "PRAGMA page_size = 16384; PRAGMA auto_vacuum = INCREMENTAL; PRAGMA secure_delete = OFF;"
    "PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; PRAGMA wal_autocheckpoint = 256;"
    "PRAGMA journal_size_limit = 8388608;";

static const char schema[] =
    "BEGIN;"
    "CREATE TABLE batch (id INTEGER PRIMARY KEY AUTOINCREMENT, polls INTEGER NOT NULL,"
    " digest INTEGER NOT NULL, data BLOB NOT NULL);"
    "CREATE TABLE set_aside (id INTEGER PRIMARY KEY, polls INTEGER NOT NULL, digest INTEGER NOT "
    "NULL,"
    " reason TEXT NOT NULL, data BLOB NOT NULL);"
    "CREATE TABLE device (uid BLOB PRIMARY KEY, name TEXT NOT NULL) WITHOUT ROWID;"
    "CREATE TABLE counter (name TEXT PRIMARY KEY, value INTEGER NOT NULL) WITHOUT ROWID;"
    "PRAGMA user_version = 1;"
    "COMMIT";

#define DAMAGED "damaged in the spool"

static int execute(struct spool_file *file, const char *sql)
{
    return sqlite3_exec(file->handle, sql, NULL, NULL, NULL);
}

static sqlite3_stmt *prepare(struct spool_file *file, const char *sql, int64_t first)
{
    sqlite3_stmt *statement = NULL;

    if (sqlite3_prepare_v2(file->handle, sql, -1, &statement, NULL) == SQLITE_OK &&
        sqlite3_bind_parameter_count(statement) > 0)
        sqlite3_bind_int64(statement, 1, first);
    return statement;
}

/* Runs a statement to its end, and puts the columns of its first row in `results`. */
static int finish(struct spool_file *file, sqlite3_stmt *statement, int64_t *results)
{
    if (statement == NULL)
        return sqlite3_errcode(file->handle);

    int status = sqlite3_step(statement);

    for (int i = 0; status == SQLITE_ROW && results && i < sqlite3_column_count(statement); i++)
        results[i] = sqlite3_column_int64(statement, i);
    while (status == SQLITE_ROW)
        status = sqlite3_step(statement);
    sqlite3_finalize(statement);
    return status == SQLITE_DONE ? SQLITE_OK : status;
}

static int query(struct spool_file *file, const char *sql, int64_t first, int64_t *results)
{
    return finish(file, prepare(file, sql, first), results);
}

static int end_transaction(struct spool_file *file, int status)
{
    if (status == SQLITE_OK)
        status = execute(file, "COMMIT");
    if (status != SQLITE_OK)
        execute(file, "ROLLBACK");
    return status;
}

static int recount(struct spool_file *file)
{
    int64_t totals[3] = {0};
    int status = query(file,
                       "SELECT sum(polls), sum(length(data)), (SELECT sum(polls) FROM set_aside)"
                       " FROM batch WHERE id > ?",
                       file->taken_through, totals);

    file->polls = totals[0];
    file->bytes = totals[1];
    file->set_aside = totals[2];
    return status;
}

int spool_file_open(struct spool_file *file, const char *path)
{
    int64_t version = 0;

    *file = (struct spool_file){0};

    int status = sqlite3_open(path, &file->handle);

    if (status == SQLITE_OK)
        status = sqlite3_busy_timeout(file->handle, 500);
    if (status == SQLITE_OK)
        status = query(file, "PRAGMA user_version", 0, &version);
    if (status == SQLITE_OK)
        status = version > FORMAT_VERSION ? SPOOL_TOO_NEW : execute(file, settings);
    if (status == SQLITE_OK && version == 0)
        status = execute(file, schema);
    if (status == SQLITE_OK)
        status = recount(file);
    if (status != SQLITE_OK)
        spool_file_close(file);
    return status;
}

void spool_file_close(struct spool_file *file)
{
    sqlite3_close(file->handle);
    *file = (struct spool_file){0};
}

static int insert(struct spool_file *file, const char *sql, const struct batch *batch,
                  const char *reason)
{
    sqlite3_stmt *statement = prepare(file, sql, batch->polls);

    if (statement != NULL) {
        sqlite3_bind_int(statement, 2, poll_digest(buffer_bytes(&batch->data)));
        sqlite3_bind_blob64(statement, 3, batch->data.data, batch->data.size, SQLITE_STATIC);
        if (reason != NULL)
            sqlite3_bind_text(statement, 4, reason, -1, SQLITE_STATIC);
    }
    return finish(file, statement, NULL);
}

int spool_file_append(struct spool_file *file, const struct batch *batch)
{
    int status =
        insert(file, "INSERT INTO batch (polls, digest, data) VALUES (?, ?, ?)", batch, NULL);

    if (status == SQLITE_OK) {
        file->polls += batch->polls;
        file->bytes += (int64_t)batch->data.size;
    }
    return status;
}

static int move_damaged_aside(struct spool_file *file, int64_t id)
{
    int status = execute(file, "BEGIN");

    if (status == SQLITE_OK)
        status = query(file,
                       "INSERT INTO set_aside SELECT NULL, polls, digest, '" DAMAGED "', data"
                       " FROM batch WHERE id = ?",
                       id, NULL);
    if (status == SQLITE_OK)
        status = query(file, "DELETE FROM batch WHERE id = ?", id, NULL);
    status = end_transaction(file, status);
    return status == SQLITE_OK ? recount(file) : status;
}

int spool_file_read(struct spool_file *file, size_t enough, struct batch *into,
                    struct spool_extent *extent)
{
    sqlite3_stmt *rows =
        prepare(file, "SELECT id, polls, digest, data FROM batch WHERE id > ? ORDER BY id",
                file->taken_through);
    int status = rows ? SQLITE_ROW : sqlite3_errcode(file->handle);
    int64_t damaged_id = 0;

    *extent = (struct spool_extent){0};
    while (status == SQLITE_ROW && into->data.size < enough && damaged_id == 0 &&
           (status = sqlite3_step(rows)) == SQLITE_ROW) {
        struct bytes data = {sqlite3_column_blob(rows, 3), 0};

        data.size = (size_t)sqlite3_column_bytes(rows, 3);
        /* SQLite checks its own structure, and not what is stored in it. */
        if (poll_digest(data) != sqlite3_column_int(rows, 2)) {
            damaged_id = sqlite3_column_int64(rows, 0);
            extent->damaged = sqlite3_column_int64(rows, 1);
            continue;
        }
        buffer_add(&into->data, data);
        into->polls += sqlite3_column_int64(rows, 1);
        extent->last_id = sqlite3_column_int64(rows, 0);
    }
    sqlite3_finalize(rows);
    if (status != SQLITE_ROW && status != SQLITE_DONE)
        return status;
    return damaged_id != 0 ? move_damaged_aside(file, damaged_id) : SQLITE_OK;
}

/* Takes batches out of the totals for good, whether or not deleting them works. */
static int pass_over(struct spool_file *file, int64_t last_id)
{
    int64_t totals[2] = {0};
    sqlite3_stmt *sum = prepare(
        file, "SELECT sum(polls), sum(length(data)) FROM batch WHERE id <= ? AND id > ?", last_id);

    if (sum != NULL)
        sqlite3_bind_int64(sum, 2, file->taken_through);

    int status = finish(file, sum, totals);

    file->polls -= totals[0];
    file->bytes -= totals[1];
    file->taken_through = GREATER(file->taken_through, last_id);
    return status;
}

int spool_file_remove(struct spool_file *file, int64_t last_id, const struct batch *refused,
                      const char *reason)
{
    int status = SQLITE_OK;

    if (refused != NULL && refused->polls > 0) {
        status =
            insert(file, "INSERT INTO set_aside (polls, digest, data, reason) VALUES (?, ?, ?, ?)",
                   refused, reason);
        if (status != SQLITE_OK)
            return status;
        file->set_aside += refused->polls;
    }
    status = pass_over(file, last_id);
    /* Without a sync of its own: a deletion that a power cut undoes only repeats an upload. */
    execute(file, "PRAGMA synchronous = NORMAL");
    if (status == SQLITE_OK)
        status = query(file, "DELETE FROM batch WHERE id <= ?", last_id, NULL);

    int64_t free_pages = 0;

    if (status == SQLITE_OK && file->polls == 0)
        status = query(file, "PRAGMA freelist_count", 0, &free_pages);
    if (free_pages > 1024)
        status = execute(file, "PRAGMA incremental_vacuum(256)");
    execute(file, "PRAGMA synchronous = FULL");
    return status;
}

int spool_file_trim(struct spool_file *file, int64_t bytes, int64_t *dropped)
{
    int status = SQLITE_OK;

    while (status == SQLITE_OK && file->bytes > bytes) {
        int64_t oldest = 0;
        int64_t before = file->polls;

        status =
            query(file, "SELECT min(id) FROM batch WHERE id > ?", file->taken_through, &oldest);
        if (status != SQLITE_OK || oldest == 0)
            break;
        status = spool_file_remove(file, oldest, NULL, NULL);
        *dropped += before - file->polls;
    }
    return status;
}

int spool_file_retry_refused(struct spool_file *file)
{
    if (file->set_aside == 0)
        return SQLITE_OK;

    int status = end_transaction(
        file,
        execute(file, "BEGIN; INSERT INTO batch (polls, digest, data) SELECT polls, digest, data"
                      " FROM set_aside WHERE reason <> '" DAMAGED "' ORDER BY id;"
                      "DELETE FROM set_aside WHERE reason <> '" DAMAGED "'"));

    return status == SQLITE_OK ? recount(file) : status;
}

int spool_file_save_names(struct spool_file *file, const struct fleet *fleet)
{
    int status = execute(file, "BEGIN");

    for (size_t i = 0; i < fleet->device_count && status == SQLITE_OK; i++) {
        const struct device *device = &fleet->devices[i];
        sqlite3_stmt *save = prepare(file,
                                     "INSERT INTO device VALUES (?1, ?2) ON CONFLICT DO UPDATE"
                                     " SET name = ?2 WHERE name <> ?2",
                                     0);

        if (save != NULL) {
            sqlite3_bind_blob(save, 1, &device->uid, sizeof device->uid, SQLITE_STATIC);
            sqlite3_bind_text(save, 2, device->name, -1, SQLITE_STATIC);
        }
        status = finish(file, save, NULL);
    }
    return end_transaction(file, status);
}

char *spool_file_name_of(struct spool_file *file, struct uid device)
{
    sqlite3_stmt *find = prepare(file, "SELECT name FROM device WHERE uid = ?", 0);
    const unsigned char *name = NULL;

    if (find != NULL &&
        sqlite3_bind_blob(find, 1, &device, sizeof device, SQLITE_STATIC) == SQLITE_OK &&
        sqlite3_step(find) == SQLITE_ROW)
        name = sqlite3_column_text(find, 0);

    char *copy = name ? memory_copy_text((const char *)name) : NULL;

    sqlite3_finalize(find);
    return copy;
}

int spool_file_count_dropped(struct spool_file *file, int64_t more, int64_t *total)
{
    if (more == 0)
        return query(file, "SELECT value FROM counter WHERE name = 'dropped'", 0, total);
    return query(file,
                 "INSERT INTO counter VALUES ('dropped', ?1) ON CONFLICT DO UPDATE"
                 " SET value = value + ?1 RETURNING value",
                 more, total);
}
