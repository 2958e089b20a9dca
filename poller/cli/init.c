#include "cli/commands.h"
#include "core/text.h"
#include "fleet/sources.h"

struct version {
    char text[32]; /* empty if there is no extension */
    bool is_newer; /* than this program */
};

static bool read_version(struct db *db, struct version *version)
{
    PGresult *result = db_query(db,
                                "SELECT extversion, string_to_array(extversion, '.')::int[] >"
                                " string_to_array($1, '.')::int[]"
                                " FROM pg_extension WHERE extname = 'fleetlog'",
                                FLEETLOG_VERSION);

    *version = (struct version){0};
    if (result != NULL && PQntuples(result) > 0) {
        text_copy(version->text, sizeof version->text, db_cell(result, 0, 0));
        version->is_newer = *db_cell(result, 0, 1) == 't';
    }
    return db_succeeded(result);
}

/* An older program may poll, but here it would put its older built-in profiles back. */
static bool refuse_newer(struct db *db, const char *what, const struct version *version)
{
    problem_set(&db->problem, "this program is version %s, and %s is already %s", FLEETLOG_VERSION,
                what, version->text);
    return problem_hint(&db->problem, "run the init of that version. Nothing was changed.");
}

static bool ask_for_files(struct db *db)
{
    if (strstr(db->problem.message, "undefined symbol") != NULL)
        return problem_hint(&db->problem,
                            "the extension was built for a later release of PostgreSQL: "
                            "upgrade and restart the server, or build the extension there.");
    return problem_hint(&db->problem,
                        "the server needs the extension's files of version %s: run "
                        "\"sudo make install\" in the source tree there, or install the package "
                        "postgresql-%d-fleetlog.",
                        FLEETLOG_VERSION, PQserverVersion(db->connection) / 10000);
}

static bool run_scripts(struct db *db)
{
    if (db_execute(db, "CREATE EXTENSION IF NOT EXISTS fleetlog") &&
        db_execute(db, "ALTER EXTENSION fleetlog UPDATE"))
        return true;
    if (strcmp(db->sqlstate, "58P01") == 0 || strcmp(db->sqlstate, "0A000") == 0 ||
        strcmp(db->sqlstate, "22023") == 0)
        ask_for_files(db);
    return false;
}

/* The files' version shows only afterwards: pg_available_extensions misses a staged build. */
static bool install_extension(struct db *db)
{
    struct version before;
    struct version after;

    if (!read_version(db, &before))
        return false;
    if (before.is_newer)
        return refuse_newer(db, "the database", &before);
    if (!run_scripts(db) || !read_version(db, &after))
        return false;
    if (after.is_newer)
        return refuse_newer(db, "the server's extension", &after);
    if (strcmp(after.text, FLEETLOG_VERSION) != 0) {
        problem_set(&db->problem, "this program is version %s, and the server's extension only %s",
                    FLEETLOG_VERSION, after.text);
        return ask_for_files(db);
    }
    if (*before.text == '\0' || strcmp(before.text, after.text) == 0)
        return true;
    printf("upgrading the extension from %s to %s\n", before.text, after.text);
    /* The profiles' views must not become members, so no upgrade script can make them. */
    return db_execute(db, "SELECT fleetlog._make_profile_view(name) FROM fleetlog.profile");
}

static bool offer_profiles(struct db *db)
{
    for (size_t i = 0; i < builtin_profile_count; i++) {
        const char *name = builtin_profiles[i].name;
        PGresult *result = db_query(db, "SELECT fleetlog._offer_builtin($1, $2)", name,
                                    (const char *)builtin_profiles[i].source);

        if (result == NULL)
            return false;
        if (strcmp(db_cell(result, 0, 0), "kept") == 0)
            printf("profile %s: your own version is kept\n", name);
        else if (strcmp(db_cell(result, 0, 0), "current") != 0)
            printf("profile %s: %s\n", name, db_cell(result, 0, 0));
        PQclear(result);
    }
    return true;
}

static enum exit_code run(struct invocation *invocation)
{
    struct db *db = &invocation->db;

    db->writes = true;
    if (!db_connect(db))
        return db_report(db);
    if (!db_execute(db, "BEGIN") ||
        !db_execute(db, "SELECT pg_advisory_xact_lock(hashtext('fleetlog init'))") ||
        !install_extension(db) || !db_check_fit(db) ||
        !db_execute(db, "SELECT fleetlog._set_up(), fleetlog._grant_regions()") ||
        !offer_profiles(db) || !db_execute(db, "COMMIT")) {
        if (strcmp(db->sqlstate, "42501") == 0)
            problem_hint(&db->problem,
                         "init needs a database superuser, such as: sudo -u postgres "
                         "fleetlog init -d %s",
                         PQdb(db->connection));
        return log_problem(EXIT_FAILED, NULL, &db->problem);
    }
    printf("the database \"%s\" is ready\n", PQdb(db->connection));
    return EXIT_OK;
}

const struct command init_command = {
    .name = "init",
    .arguments = "",
    .summary = "Set up or upgrade a database: extension, roles and built-in profiles",
    .details =
        "It needs a superuser, and is safe to repeat. A built-in profile that you have changed\n"
        "is kept.\n",
    .options = {{.id = OPT_DATABASE}},
    .run = run,
};
