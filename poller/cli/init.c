#include "cli/commands.h"
#include "fleet/sources.h"

static bool install_extension(struct db *db)
{
    if (db_execute(db, "CREATE EXTENSION IF NOT EXISTS fleetlog") &&
        db_execute(db, "ALTER EXTENSION fleetlog UPDATE"))
        return true;
    if (strcmp(db->sqlstate, "58P01") == 0 || strcmp(db->sqlstate, "0A000") == 0 ||
        strcmp(db->sqlstate, "22023") == 0)
        problem_hint(&db->problem,
                     "the server needs the extension's files of this version: run "
                     "\"sudo make install\" in the source tree there, or install the package "
                     "postgresql-%d-fleetlog.",
                     PQserverVersion(db->connection) / 10000);
    return false;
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
        !db_execute(db, "SELECT fleetlog._set_up()") || !offer_profiles(db) ||
        !db_execute(db, "COMMIT")) {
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
