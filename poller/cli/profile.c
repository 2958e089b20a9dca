#include <stdlib.h>

#include "cli/commands.h"
#include "cli/table.h"
#include "core/text.h"
#include "fleet/sources.h"

static enum exit_code save(struct db *db, const char *name, const struct profile *profile)
{
    db->writes = true;
    /* The file's warnings have been shown, with its own line numbers. */
    if (!db_open(db) || !db_execute(db, "SET client_min_messages = error") ||
        !db_run(db, "SELECT fleetlog.load_profile($1, $2)", name, profile->source))
        return db_report(db);
    printf("profile %s: %zu point%s loaded; its view has the same name\n", name,
           profile->point_count, profile->point_count == 1 ? "" : "s");
    return EXIT_OK;
}

static enum exit_code load(struct invocation *invocation)
{
    const char *path = invocation->arguments[1];
    const char *given = option_value(invocation, OPT_NAME);
    struct problem problem;

    if (given == NULL && strcmp(path, "-") == 0)
        return usage_error(invocation, "a profile from standard input needs --name");

    struct profile *profile =
        profile_read_file(path, option_value(invocation, OPT_ENCODING), &problem);

    if (profile == NULL)
        return log_problem(EXIT_BAD_INPUT, path, &problem);

    char *name = given ? memory_copy_text(given) : profile_name_of_file(path);
    enum exit_code code = save(&invocation->db, name, profile);

    free(name);
    profile_free(profile);
    return code;
}

static enum exit_code list(struct invocation *invocation)
{
    struct printer table;

    if (!table_for(invocation, &table))
        return EXIT_BAD_INPUT;
    return table_print_query(
        &table, &invocation->db,
        "SELECT name, kind, (SELECT count(*) FROM fleetlog.point WHERE profile = name) AS points,"
        " (SELECT count(*) FROM fleetlog.fleet WHERE profile = name) AS devices,"
        " CASE WHEN builtin_source IS NULL THEN 'own' WHEN builtin_source = source THEN 'built-in'"
        " ELSE 'changed' END AS origin, description FROM fleetlog.profile ORDER BY name",
        0, NULL);
}

static enum exit_code export(struct invocation *invocation) {
    const char *name = invocation->arguments[1]; struct db *db = &invocation->db;

        for (size_t i = 0; i < builtin_profile_count && option_value(invocation, OPT_BUILT_IN);
             i++){if (strcmp(builtin_profiles[i].name, name) ==
                      0){fputs((const char *)builtin_profiles[i].source, stdout); return EXIT_OK;
}
}
if (option_value(invocation, OPT_BUILT_IN) != NULL)
    return usage_error(invocation, "there is no built-in profile \"%s\"", name);

PGresult *result = db_open(db) ? db_query(db, "SELECT fleetlog.export_profile($1)", name) : NULL;

if (result == NULL)
    return db_report(db);
fputs(db_cell(result, 0, 0), stdout);
PQclear(result);
return EXIT_OK;
}

static enum exit_code run(struct invocation *invocation)
{
    static const char *const actions[] = {"list", "load", "export"};
    static enum exit_code (*const handlers[])(struct invocation *) = {list, load, export};
    struct problem problem;
    int action =
        keyword_find(invocation->arguments[0], actions, COUNT_OF(actions), "action", &problem);

    if (action < 0)
        return log_problem(EXIT_BAD_INPUT, NULL, &problem);
    if (invocation->argument_count != (action == 0 ? 1U : 2U))
        return usage_error(invocation, "\"profile\" takes %s", invocation->command->arguments);
    return handlers[action](invocation);
}

const struct command profile_command = {
    .name = "profile",
    .arguments = "load FILE | list | export NAME",
    .fewest_arguments = 1,
    .most_arguments = 2,
    .summary = "Load, list or export device profiles",
    .details = "A profile file has one point a row, or is in modpoll's format:\n\n"
               "  name,table,address,type,scale,unit\n"
               "  battery_voltage,holding,24,u16,0.1,V\n\n"
               "Loading a corrected profile corrects all history at once.\n",
    .options = {{.id = OPT_NAME},
                {.id = OPT_ENCODING},
                {.id = OPT_BUILT_IN},
                {.id = OPT_FORMAT},
                {.id = OPT_DATABASE}},
    .run = run,
};
