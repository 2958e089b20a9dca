#include "store/fleet_store.h"

#include <stdlib.h>

#include "core/csv_row.h"

#define SNAPSHOT_VERSION "fleetlog fleet 1"

bool fleet_store_fetch_profiles(struct db *db, struct fleet *fleet)
{
    PGresult *result = db_select(db, "SELECT name, source FROM fleetlog.profile ORDER BY name");
    bool sound = result != NULL;

    for (int i = 0; sound && i < PQntuples(result); i++)
        sound = fleet_add_profile_source(fleet, db_cell(result, i, 0), db_cell(result, i, 1),
                                         &db->problem);
    PQclear(result);
    return sound;
}

static void add_terminated(struct buffer *snapshot, const char *text)
{
    buffer_add(snapshot, (struct bytes){(const uint8_t *)text, strlen(text) + 1});
}

static void add_csv(struct buffer *out, const PGresult *result)
{
    for (int row = -1; row < PQntuples(result); row++) {
        for (int column = 0; column < PQnfields(result); column++) {
            csv_add_cell(out, row < 0 ? PQfname(result, column) : PQgetvalue(result, row, column));
            buffer_add_byte(out, column + 1 < PQnfields(result) ? ',' : '\n');
        }
    }
}

#define MICROSECONDS(column) "(extract(epoch FROM " column ") * 1e6)::bigint || 'us' AS " column

/* With no poller, it takes every profile and device. */
static bool fetch(struct db *db, const char *poller, struct buffer *snapshot)
{
    static const char profiles_sql[] =
        "SELECT name, source FROM fleetlog.profile WHERE $1::text IS NULL OR name IN"
        " (SELECT profile FROM fleetlog.device WHERE poller = $1) ORDER BY name";
    /* clang-format off */
    static const char devices_sql[] =
        "SELECT site, name AS device, profile, link, unit, retries, max_registers, poller, enabled,"
        " allow_commands, coil_on, uid,"
        " CASE reply_unit WHEN 256 THEN 'any' ELSE reply_unit::text END AS reply_unit,"
        MICROSECONDS("\"interval\"") "," MICROSECONDS("timeout") ","
        MICROSECONDS("gap") "," MICROSECONDS("connect_delay")
        " FROM fleetlog.device"
        " WHERE $1::text IS NULL OR poller = $1 AND enabled AND link IS NOT NULL ORDER BY id";
    /* clang-format on */
    PGresult *profiles = db_query(db, profiles_sql, poller);
    PGresult *devices = profiles ? db_query(db, devices_sql, poller) : NULL;

    if (devices != NULL) {
        add_terminated(snapshot, SNAPSHOT_VERSION);
        for (int i = 0; i < PQntuples(profiles); i++) {
            add_terminated(snapshot, db_cell(profiles, i, 0));
            add_terminated(snapshot, db_cell(profiles, i, 1));
        }
        add_terminated(snapshot, "");
        add_csv(snapshot, devices);
        add_terminated(snapshot, "");
    }
    PQclear(profiles);
    return db_succeeded(devices);
}

bool fleet_store_fetch_snapshot(struct db *db, const char *poller, struct buffer *snapshot)
{
    if (db_execute(db, "BEGIN ISOLATION LEVEL REPEATABLE READ") && fetch(db, poller, snapshot) &&
        db_execute(db, "COMMIT"))
        return true;
    buffer_free(snapshot);
    db_close(db);
    return false;
}

struct fleet *fleet_store_fetch(struct db *db)
{
    struct buffer snapshot = {0};
    struct fleet *fleet = fetch(db, NULL, &snapshot)
                              ? fleet_of_snapshot(buffer_bytes(&snapshot), &db->problem)
                              : NULL;

    buffer_free(&snapshot);
    return fleet;
}

/* NULL at the end. */
static const char *next_text(struct bytes *rest)
{
    const uint8_t *start = rest->data;
    const uint8_t *end = rest->size > 0 ? memchr(start, '\0', rest->size) : NULL;

    if (end == NULL)
        return NULL;
    *rest = bytes_from(*rest, (size_t)(end - start) + 1);
    return (const char *)start;
}

static bool read_snapshot(struct fleet *fleet, struct bytes rest, struct problem *problem)
{
    const char *text = next_text(&rest);

    if (text == NULL || strcmp(text, SNAPSHOT_VERSION) != 0)
        return problem_set(problem, "it is no fleet that this version knows");
    for (const char *name; (name = next_text(&rest)) != NULL && *name != '\0';)
        if ((text = next_text(&rest)) != NULL &&
            !fleet_add_profile_source(fleet, name, text, problem))
            return false;
    if ((text = next_text(&rest)) == NULL)
        return problem_set(problem, "it is cut short");

    struct bytes file = bytes_of_text(text);
    struct lines *lines = lines_open(source_of_bytes(&file), NULL);
    bool sound = fleet_read(fleet, lines, true, (struct warnings){0}, problem);

    lines_close(lines);
    return sound;
}

struct fleet *fleet_of_snapshot(struct bytes snapshot, struct problem *problem)
{
    struct fleet *fleet = fleet_create();

    if (read_snapshot(fleet, snapshot, problem))
        return fleet;
    fleet_release(fleet);
    return NULL;
}

/* Returns a row only if something changed, which says whether the device is new. */
static char *device_statement(const struct fleet *fleet)
{
    static const char *const fallbacks[FLEET_TIME_ZONE] = {
        [FLEET_INTERVAL] = "interval '10s'",
        [FLEET_POLLER] = "'default'",
        [FLEET_ENABLED] = "true",
        [FLEET_ALLOW_COMMANDS] = "false",
    };
    struct buffer names = {0};
    struct buffer values = {0};
    struct buffer old = {0};
    struct buffer new = {0};
    struct buffer sql = {0};

    for (size_t i = 0; i < FLEET_TIME_ZONE; i++) {
        const char *name = i == FLEET_DEVICE ? "name" : fleet_columns[i];
        const char *comma = i == 0 ? "" : ", ";

        buffer_printf(&names, "%s\"%s\"", comma, name);
        buffer_printf(&values, fallbacks[i] ? "%scoalesce($%zu, %s)" : "%s$%zu", comma, i + 1,
                      fallbacks[i]);
        buffer_printf(&old, "%sd.\"%s\"", comma, name);
        buffer_printf(&new, "%s%s.\"%s\"", comma, fleet->has_column[i] ? "excluded" : "d", name);
    }
    buffer_printf(&sql,
                  "INSERT INTO fleetlog.device AS d (%s) VALUES (%s) ON CONFLICT (name) DO UPDATE"
                  " SET (%s) = (%s) WHERE (%s) IS DISTINCT FROM (%s) RETURNING xmax = 0",
                  buffer_text(&names), buffer_text(&values), buffer_text(&names), buffer_text(&new),
                  buffer_text(&old), buffer_text(&new));
    buffer_free(&names);
    buffer_free(&values);
    buffer_free(&old);
    buffer_free(&new);
    return buffer_text(&sql);
}

/* A site's cells may be filled on one of its rows only, so an empty one changes nothing. */
static PGresult *save_site(struct db *db, const struct device *device)
{
    char *const *cells = device->cells;

    return db_query(
        db,
        "UPDATE fleetlog.site SET time_zone = coalesce($2, time_zone),"
        " latitude = coalesce($3, latitude), longitude = coalesce($4, longitude)"
        " WHERE name = $1 AND (lower(time_zone), latitude, longitude) IS DISTINCT FROM"
        " (lower(coalesce($2, time_zone)), coalesce($3, latitude), coalesce($4, longitude))"
        " RETURNING false",
        cells[FLEET_SITE], cells[FLEET_TIME_ZONE], cells[FLEET_LATITUDE], cells[FLEET_LONGITUDE]);
}

enum change {
    SAVE_FAILED,
    UNCHANGED,
    CHANGED,
    ADDED
};

static enum change change_in(PGresult *result)
{
    enum change change = result == NULL                  ? SAVE_FAILED
                         : PQntuples(result) == 0        ? UNCHANGED
                         : *db_cell(result, 0, 0) == 't' ? ADDED
                                                         : CHANGED;

    PQclear(result);
    return change;
}

static enum change save_device(struct db *db, const char *statement, const struct device *device)
{
    char *const *cells = device->cells;
    enum change change =
        change_in(db_query_array(db, statement, FLEET_TIME_ZONE, (const char *const *)cells));

    if (change == SAVE_FAILED ||
        !(cells[FLEET_TIME_ZONE] || cells[FLEET_LATITUDE] || cells[FLEET_LONGITUDE]))
        return change;

    enum change site_change = change_in(save_site(db, device));

    return site_change == SAVE_FAILED ? SAVE_FAILED : GREATER(change, site_change);
}

static bool check_links(struct db *db, const struct fleet *fleet)
{
    if (db_execute(db, "SET CONSTRAINTS ALL IMMEDIATE"))
        return true;
    for (size_t i = 0; i < fleet->device_count; i++)
        if (strcmp(fleet->devices[i].name, db->constraint) == 0)
            db->problem.line = fleet->devices[i].line;
    return false;
}

bool fleet_store_save(struct db *db, const struct fleet *fleet, struct load_counts *counts,
                      void (*on_change)(const struct device *device, bool added))
{
    char *statement = device_statement(fleet);
    enum change change = UNCHANGED;

    *counts = (struct load_counts){0};
    for (size_t i = 0; i < fleet->device_count && change != SAVE_FAILED; i++) {
        const struct device *device = &fleet->devices[i];

        change = save_device(db, statement, device);
        counts->added += change == ADDED;
        counts->changed += change == CHANGED;
        counts->unchanged += change == UNCHANGED;
        if (change == SAVE_FAILED && db_refused_data(db))
            db->problem.line = device->line;
        if (change >= CHANGED && on_change != NULL)
            on_change(device, change == ADDED);
    }
    free(statement);
    return change != SAVE_FAILED && check_links(db, fleet);
}
