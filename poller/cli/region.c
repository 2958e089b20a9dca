/* Any argument here may hold a password, even one in the wrong place, so none is ever quoted. */
#include <stdlib.h>

#include "base/json.h"
#include "cli/commands.h"
#include "cli/table.h"
#include "core/text.h"

/* It becomes part of the names of tables, which hold 63 bytes. */
#define LONGEST_NAME 40

/* Whatever the server's own settings, these keep a statement's parameters out of its records. */
static const char discreet_sql[] =
    "SELECT set_config(name, value, false) FROM (VALUES ('log_parameter_max_length', '0'),"
    " ('log_parameter_max_length_on_error', '0'), ('debug_print_parse', 'off'),"
    " ('debug_print_rewritten', 'off'), ('debug_print_plan', 'off'),"
    " ('auto_explain.log_min_duration', '-1'), ('pg_stat_statements.track', 'none')) s (name, "
    "value)";

static enum exit_code report(struct db *db)
{
    if (strcmp(db->sqlstate, "42501") == 0) {
        problem_set(&db->problem, "only a database superuser can add or remove a region");
        problem_hint(&db->problem, "run it as one, such as: sudo -u postgres fleetlog region ...");
    }
    if (strcmp(db->sqlstate, "HV00D") == 0)
        return log_problem(EXIT_BAD_INPUT, NULL, &db->problem);
    return db_report(db);
}

static char *take_conninfo(char *argument)
{
    struct buffer line = {0};

    if (strcmp(argument, "-") != 0) {
        char *copy = memory_copy_text(argument);

        memset(argument, '*', strlen(argument));
        return copy;
    }
    for (int byte; (byte = getchar()) != EOF && byte != '\n';)
        buffer_add_byte(&line, (uint8_t)byte);

    char *copy = memory_copy_text(text_trim(buffer_text(&line)));

    buffer_free(&line);
    return copy;
}

/* A bare "/" or "@" in a URL's password spills it into the parts that errors and lists show. */
static bool is_spilled(const PQconninfoOption *option, bool url)
{
    if (strcmp(option->keyword, "port") == 0)
        return option->val[strspn(option->val, "0123456789,")] != '\0';
    return url && strchr(option->val, '@') != NULL &&
           (strcmp(option->keyword, "host") == 0 || strcmp(option->keyword, "dbname") == 0);
}

static bool conninfo_to_json(const char *conninfo, struct buffer *json)
{
    PQconninfoOption *options = PQconninfoParse(conninfo, NULL);
    bool url = strncmp(conninfo, "postgres", strlen("postgres")) == 0;
    bool good = true;

    for (const PQconninfoOption *option = options; option && option->keyword; option++) {
        if (option->val == NULL)
            continue;
        good = good && !is_spilled(option, url);
        buffer_add_byte(json, json->size == 0 ? '{' : ',');
        json_add_string(json, option->keyword);
        buffer_add_byte(json, ':');
        json_add_string(json, option->val);
    }
    PQconninfoFree(options);
    buffer_add_byte(json, '}');
    return good && json->size > 1;
}

static enum exit_code refuse_conninfo(void)
{
    struct problem problem;

    problem_set(&problem, "the region's connection string is malformed");
    problem_hint(&problem, "write it like \"host=north user=hub dbname=fleetlog\", or as a "
                           "postgresql:// URL with %%2F for a \"/\" and %%40 for an \"@\".");
    return log_problem(EXIT_BAD_INPUT, NULL, &problem);
}

static enum exit_code add(struct db *db, const char *name, char *argument)
{
    char *conninfo = take_conninfo(argument);
    struct buffer options = {0};
    enum exit_code code = EXIT_OK;

    db->writes = true;
    if (!conninfo_to_json(conninfo, &options))
        code = refuse_conninfo();
    else if (!db_open(db) || !db_execute(db, discreet_sql) ||
             !db_run(db, "SELECT fleetlog._add_region($1, $2)", name, buffer_text(&options)))
        code = report(db);
    else
        printf("region %s: added to fleet_hours, fleet_usage, fleet_alarm and fleet_active_alarm\n",
               name);
    buffer_free(&options);
    free(conninfo);
    return code;
}

static enum exit_code drop(struct db *db, const char *name)
{
    db->writes = true;
    if (!db_open(db) || !db_run(db, "SELECT fleetlog._remove_region($1)", name))
        return report(db);
    printf("region %s: removed; its own database is unchanged\n", name);
    return EXIT_OK;
}

static enum exit_code list(struct invocation *invocation)
{
    struct printer table;

    if (!table_for(invocation, &table))
        return EXIT_BAD_INPUT;
    return table_print_query(&table, &invocation->db,
                             "SELECT * FROM fleetlog.region ORDER BY region", 0, NULL);
}

static bool is_name(const char *name)
{
    for (const unsigned char *at = (const unsigned char *)name; *at != '\0'; at++)
        if (*at < ' ' || strchr("=:@", *at) != NULL)
            return false;
    return *name != '\0' && strlen(name) <= LONGEST_NAME;
}

static bool asks(const struct invocation *invocation, const char *action, size_t count)
{
    return strcmp(invocation->arguments[0], action) == 0 && invocation->argument_count == count;
}

static enum exit_code run(struct invocation *invocation)
{
    char **arguments = invocation->arguments;

    if (asks(invocation, "list", 1))
        return list(invocation);
    if (!asks(invocation, "add", 3) && !asks(invocation, "remove", 2))
        return usage_error(invocation, "\"region\" takes %s, with CONNINFO as one quoted argument",
                           invocation->command->arguments);
    if (!is_name(arguments[1]))
        return usage_error(invocation, "a region's name has 1 to %d bytes, and no =, : or @",
                           LONGEST_NAME);
    return asks(invocation, "add", 3) ? add(&invocation->db, arguments[1], arguments[2])
                                      : drop(&invocation->db, arguments[1]);
}

const struct command region_command = {
    .name = "region",
    .arguments = "add NAME CONNINFO | list | remove NAME",
    .fewest_arguments = 1,
    .most_arguments = SIZE_MAX,
    .summary = "Join regional databases into fleet-wide hours, usage and alarms",
    .details =
        "Adding and removing need a superuser. CONNINFO says how this database's server reaches\n"
        "the region, as a member of fleetlog_reader there. Give \"-\" to read it from standard\n"
        "input, which keeps a password out of the shell's history.\n",
    .options = {{.id = OPT_FORMAT}, {.id = OPT_DATABASE}},
    .run = run,
};
