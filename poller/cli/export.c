#include <stdlib.h>

#include "cli/commands.h"
#include "cli/selection.h"
#include "cli/table.h"

#define SELECTED " WHERE time >= $1 AND time < $2 AND ($3::text[] IS NULL OR device = ANY($3))"

static const char frames_sql[] =
    "SELECT time, device, upper(encode(request, 'hex')) AS request,"
    " upper(encode(response, 'hex')) AS response, site, profile, frame_number, sent_at, latency_ms,"
    " framing, outcome, upper(encode(stray, 'hex')) AS stray, stray_count, note"
    " FROM fleetlog._poll_frame" SELECTED
    " AND ($4::text IS NULL OR profile = $4) ORDER BY time, device, digest, frame_number";

static const char values_sql[] =
    "SELECT time, site, device, point, value, label, unit FROM fleetlog.reading" SELECTED
    " AND ($4::text[] IS NULL OR point = ANY($4)) ORDER BY time, device, point";

/* The query over a profile's own view. NULL with db->problem. */
static PGresult *wide_query(struct db *db, const char *profile, const char *points)
{
    return db_query(
        db,
        "SELECT format('SELECT %s FROM fleetlog.%I%s AND $4::text IS NULL ORDER BY time, device',"
        " coalesce('time, site, device, ' || (SELECT string_agg(quote_ident(name), ', ')"
        " FROM unnest($2::text[]) name), '*'), $1::text, $3::text), fleetlog.export_profile($1)",
        profile, points, SELECTED);
}

static enum exit_code check_points(struct db *db, const char *profile, const char *points)
{
    PGresult *result =
        db_query(db,
                 "SELECT name FROM unnest($1::text[]) name WHERE NOT EXISTS (SELECT FROM"
                 " fleetlog.point WHERE point = name AND profile = coalesce($2, profile))",
                 points, profile);
    struct problem problem;

    if (result == NULL)
        return db_report(db);

    bool known = PQntuples(result) == 0;

    if (!known) {
        problem_set(&problem, "there is no point \"%s\"", db_cell(result, 0, 0));
        problem_hint(&problem, "the view fleetlog.point lists them all.");
    }
    PQclear(result);
    return known ? EXIT_OK : log_problem(EXIT_BAD_INPUT, NULL, &problem);
}

static enum exit_code print_selection(struct invocation *invocation,
                                      const struct selection *selection, struct printer *table,
                                      const char *points)
{
    struct db *db = &invocation->db;
    const char *profile = option_value(invocation, OPT_PROFILE);
    bool as_values = points != NULL || option_value(invocation, OPT_VALUES) != NULL;
    PGresult *wide = profile ? wide_query(db, profile, points) : NULL;
    enum exit_code code = (profile && wide == NULL) || !db_execute(db, "SET timezone = 'UTC'")
                              ? db_report(db)
                              : check_points(db, profile, points);

    if (code == EXIT_OK)
        code = table_print_query(table, db,
                                 !as_values ? frames_sql
                                 : wide     ? db_cell(wide, 0, 0)
                                            : values_sql,
                                 DB_VALUES(selection_from(selection).text,
                                           selection_to(selection).text, selection->devices,
                                           !as_values ? profile
                                           : wide     ? NULL
                                                      : points));
    PQclear(wide);
    return code;
}

static enum exit_code run(struct invocation *invocation)
{
    struct selection selection = {0};
    struct printer table;
    char *points = option_array(invocation, OPT_POINT);
    enum exit_code code =
        table_for(invocation, &table) ? selection_read(invocation, &selection) : EXIT_BAD_INPUT;

    if (option_value(invocation, OPT_FORMAT) == NULL)
        table.format = FORMAT_CSV;
    if (code == EXIT_OK)
        code = print_selection(invocation, &selection, &table, points);
    free(selection.devices);
    free(points);
    return code;
}

const struct command export_command = {
    .name = "export",
    .arguments = "",
    .summary = "Print raw frames, or decoded values",
    .details =
        "Frames come in the exchange format, which \"fleetlog import\" takes back without loss.\n",
    .options = {{.id = OPT_DEVICE},
                {.id = OPT_SITE},
                {.id = OPT_FROM},
                {.id = OPT_TO},
                {OPT_TIME_ZONE, "of --from and --to, if they name none (UTC)"},
                {.id = OPT_VALUES},
                {.id = OPT_POINT},
                {OPT_PROFILE, "only this profile; with --values, one row per poll"},
                {OPT_FORMAT, "csv (the default), json or table"},
                {.id = OPT_DATABASE}},
    .run = run,
};
