#include <strings.h>
#include <unistd.h>

#include "cli/commands.h"
#include "cli/table.h"

#define LOOK_EVERY_MICROSECONDS 100000

static bool user_agrees(const char *const write[4], const char *effect)
{
    char answer[16];

    if (effect != NULL)
        log_warning("%s", effect);
    if (write[2] == NULL)
        log_info("Send %s to %s? [y/N]", write[1], write[0]);
    else
        log_info("Set %s of %s to %s? [y/N]", write[1], write[0], write[2]);
    return fgets(answer, sizeof answer, stdin) != NULL &&
           (strcasecmp(answer, "y\n") == 0 || strcasecmp(answer, "yes\n") == 0);
}

static enum exit_code report_refusal(struct db *db)
{
    if (strcmp(db->sqlstate, "42501") == 0 && *db->problem.hint == '\0')
        problem_hint(&db->problem, "a write needs the role fleetlog_operator.");
    return db_report(db);
}

static enum exit_code await_outcome(struct printer *table, struct db *db, const char *id)
{
    PGresult *result;

    while (
        (result = db_query(db,
                           "SELECT outcome IN ('confirmed', 'acknowledged') FROM fleetlog.command"
                           " WHERE id = $1 AND outcome NOT IN ('queued', 'sending')",
                           id)) != NULL &&
        PQntuples(result) == 0) {
        PQclear(result);
        usleep(LOOK_EVERY_MICROSECONDS);
    }
    if (result == NULL) {
        problem_hint(&db->problem,
                     "it may have been sent. Look up id %s in fleetlog.command before "
                     "you send it again.",
                     id);
        return db_report(db);
    }

    bool done = *db_cell(result, 0, 0) == 't';
    enum exit_code code = table_print_query(
        table, db,
        "SELECT id, device, command, value, outcome, detail FROM fleetlog.command WHERE id = $1", 1,
        &id);

    PQclear(result);
    return done ? code : EXIT_FAILED;
}

static enum exit_code run(struct invocation *invocation)
{
    struct db *db = &invocation->db;
    const char *const write[] = {invocation->arguments[0], invocation->arguments[1],
                                 invocation->argument_count > 2 ? invocation->arguments[2] : NULL,
                                 option_value(invocation, OPT_OVERRIDE) ? "true" : "false"};
    struct printer table;

    if (!table_for(invocation, &table))
        return EXIT_BAD_INPUT;
    db->writes = true;

    PGresult *result =
        db_open(db) ? db_query_array(db, "SELECT fleetlog._review_write($1, $2, $3, $4)", 4, write)
                    : NULL;

    if (result == NULL)
        return report_refusal(db);

    bool agreed = option_value(invocation, OPT_YES) != NULL || !isatty(STDIN_FILENO) ||
                  user_agrees(write, db_cell(result, 0, 0));

    PQclear(result);
    if (!agreed) {
        log_info("nothing was sent");
        return EXIT_FAILED;
    }
    result =
        write[2] == NULL
            ? db_query_array(db, "SELECT fleetlog.send_command($1, $2)", 2, write)
            : db_query_array(db, "SELECT fleetlog.write_setting($1, $2, $3::text, $4)", 4, write);
    if (result == NULL)
        return report_refusal(db);

    enum exit_code code = await_outcome(&table, db, db_cell(result, 0, 0));

    PQclear(result);
    return code;
}

const struct command send_command = {
    .name = "send",
    .arguments = "DEVICE NAME [VALUE]",
    .fewest_arguments = 2,
    .most_arguments = 3,
    .summary = "Send a command to a device, or change one of its settings",
    .details =
        "This can start an engine. It needs the role fleetlog_operator, allow_commands on the\n"
        "device, and a poller with --allow-commands. On a terminal it asks first. It waits for "
        "the\n"
        "outcome, and ends with 0 only for \"confirmed\" or \"acknowledged\". Ctrl-C ends the\n"
        "waiting, not the write.\n",
    .options = {{.id = OPT_YES}, {.id = OPT_OVERRIDE}, {.id = OPT_FORMAT}, {.id = OPT_DATABASE}},
    .run = run,
};
