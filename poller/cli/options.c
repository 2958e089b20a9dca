#include "cli/options.h"

#include <stdarg.h>
#include <stdlib.h>

#include "core/text.h"

static const struct option_spec {
    const char *name;
    const char *value; /* NULL for a switch */
    const char *help;
} specs[OPT_COUNT] = {
    [OPT_DATABASE] = {"database", "CONNINFO", "a database name, connection string or URL; also -d"},
    [OPT_FORMAT] = {"format", "FORMAT", "table (the default), csv or json"},
    [OPT_ENCODING] = {"encoding", "NAME", "the encoding of text files, such as GBK"},
    [OPT_DRY_RUN] = {"dry-run", NULL, "show what would change, and change nothing"},
    [OPT_NAME] = {"name", "NAME", "the profile's name; by default, the file's"},
    [OPT_BUILT_IN] = {"built-in", NULL, "export it as the program has it, with no database"},
    [OPT_ONCE] = {"once", NULL, "poll every device once, store that, and end"},
    [OPT_STATE_DIR] = {"state-dir", "DIR",
                       "for the spool; by default under ~/.local/state/fleetlog"},
    [OPT_POLLER] = {"poller", "NAME", "poll the devices with this poller name (\"default\")"},
    [OPT_POLLERS] = {"pollers", NULL, "show only the pollers"},
    [OPT_SPOOL_LIMIT] = {"spool-limit", "SIZE", "past this, the oldest polls are dropped (1GB)"},
    [OPT_METRICS] = {"metrics", "ADDRESS:PORT", "serve Prometheus metrics there"},
    [OPT_ALLOW_COMMANDS] = {"allow-commands", NULL,
                            "send queued writes to devices that allow them"},
    [OPT_PROFILE] = {"profile", "NAME", "a built-in profile, or a profile file"},
    [OPT_UNIT] = {"unit", "N", "the unit id; by default, the profile's"},
    [OPT_FRAMES] = {"frames", NULL, "show the frames instead of the values"},
    [OPT_DEVICE] = {"device", "NAME", "only this device; may be repeated"},
    [OPT_FROM] = {"from", "TIME", "from this time, such as 2026-03-01 or \"30d ago\""},
    [OPT_TO] = {"to", "TIME", "up to, and not including, this time"},
    [OPT_SITE] = {"site", "NAME", "only this site; may be repeated"},
    [OPT_LINK] = {"link", "LINK", "only this server of a capture, or the link of a log"},
    [OPT_START] = {"start", "TIME", "when a log without dates began"},
    [OPT_INTERVAL] = {"interval", "DURATION", "between the polls of a log without times (1s)"},
    [OPT_TIME_ZONE] = {"time-zone", "ZONE", "of times that name none; by default, the site's"},
    [OPT_DATE_ORDER] = {"date-order", "ORDER", "dmy or mdy, for dates such as 03/04/2026"},
    [OPT_VALUES] = {"values", NULL, "decoded values, one row per point, instead of frames"},
    [OPT_POINT] = {"point", "NAME", "only this point's values; may be repeated"},
    [OPT_SEED] = {"seed", "N", "the same seed gives the same events (1)"},
    [OPT_SPEED] = {"speed", "N", "simulated seconds for each real one (1)"},
    [OPT_HISTORY] = {"history", "DURATION", "print this much of the past in the exchange format"},
    [OPT_RECORD] = {"record", "FILE", "with --history, also write what really happened"},
    [OPT_ANY_ADDRESS] = {"any-address", NULL, "allow links that are not on loopback"},
    [OPT_JOBS] = {"jobs", "N", "how many connections work at once (2)"},
    [OPT_YES] = {"yes", NULL, "do not ask for confirmation"},
    [OPT_OVERRIDE] = {"override", NULL, "allow a change of the device's address or baud rate"},
};

const char *option_value(const struct invocation *invocation, enum option_id id)
{
    return invocation->counts[id] > 0 ? invocation->values[id][invocation->counts[id] - 1] : NULL;
}

static void print_help(const struct command *command)
{
    printf("Usage: fleetlog %s %s%s[OPTION...]\n\n%s.\n", command->name, command->arguments,
           *command->arguments ? " " : "", command->summary);
    if (command->details != NULL)
        printf("\n%s", command->details);
    printf("\nOptions:\n");
    for (const struct command_option *option = command->options; option->id != OPT_END; option++) {
        const struct option_spec *spec = &specs[option->id];
        int width = printf("  --%s %s", spec->name, spec->value ? spec->value : "");

        printf("%*s%s\n", GREATER(26 - width, 2), "", option->help ? option->help : spec->help);
    }
    printf("  --help                  show this help\n");
}

static enum exit_code refuse(const struct invocation *invocation, struct problem *problem)
{
    if (*problem->hint == '\0')
        problem_hint(problem, "see \"fleetlog %s --help\".", invocation->command->name);
    return log_problem(EXIT_BAD_INPUT, NULL, problem);
}

enum exit_code usage_error(const struct invocation *invocation, const char *format, ...)
{
    struct problem problem;
    char message[sizeof problem.message];
    va_list arguments;

    va_start(arguments, format);
    vsnprintf(message, sizeof message, format, arguments);
    va_end(arguments);
    problem_set(&problem, "%s", message);
    return refuse(invocation, &problem);
}

enum exit_code option_refuse(const struct invocation *invocation, enum option_id id,
                             struct problem *problem)
{
    struct problem named;

    problem_set(&named, "--%s: %s", specs[id].name, problem->message);
    problem_hint(&named, "%s", problem->hint);
    return refuse(invocation, &named);
}

static enum option_id find_option(const struct invocation *invocation, const char *word)
{
    char name[64];
    struct suggestion suggestion = {.word = name};
    struct problem problem;

    text_copy(name, sizeof name, word[1] == '-' ? word + 2 : word[1] == 'd' ? "database" : word);
    name[strcspn(name, "=")] = '\0';
    for (const struct command_option *option = invocation->command->options; option->id; option++) {
        if (strcmp(specs[option->id].name, name) == 0)
            return option->id;
        suggestion_offer(&suggestion, specs[option->id].name);
    }
    problem_set(&problem, "\"%s\" has no option %.*s", invocation->command->name,
                word[1] == '-' ? (int)strcspn(word, "=") : 2, word);
    if (suggestion.best != NULL)
        problem_hint(&problem, "did you mean --%s?", suggestion.best);
    refuse(invocation, &problem);
    return OPT_END;
}

/* A connection string may hold a password, which the process list would show to everyone. */
static char *hide_from_process_list(char *value)
{
    char *copy = memory_copy_text(value);

    if (strstr(value, "password") != NULL || strchr(value, '@') != NULL)
        memset(value, '*', strlen(value));
    return copy;
}

static bool take_option(struct invocation *invocation, char ***words)
{
    char *word = **words;
    enum option_id id = find_option(invocation, word);
    char *value = word[1] == '-' ? strchr(word, '=') : word[2] != '\0' ? word + 1 : NULL;

    if (id == OPT_END)
        return false;
    if (specs[id].value == NULL && value != NULL)
        return !usage_error(invocation, "--%s takes no value", specs[id].name);
    if (specs[id].value != NULL && (value = value ? value + 1 : *++*words) == NULL)
        return !usage_error(invocation, "--%s needs a value", specs[id].name);
    if (id == OPT_DATABASE && value != NULL)
        value = hide_from_process_list(value);
    *APPEND(invocation->values[id], invocation->counts[id]) = value ? value : "";
    return true;
}

static bool is_option(const char *word)
{
    return word[0] == '-' && word[1] != '\0' && (word[1] < '0' || word[1] > '9');
}

enum exit_code command_invoke(const struct command *command, char **words)
{
    static struct invocation invocation;
    bool options_over = false;

    invocation = (struct invocation){.command = command};
    for (; *words != NULL; words++) {
        if (options_over || !is_option(*words)) {
            *APPEND(invocation.arguments, invocation.argument_count) = *words;
        } else if (strcmp(*words, "--") == 0) {
            options_over = true;
        } else if (strcmp(*words, "--help") == 0 || strcmp(*words, "-h") == 0) {
            print_help(command);
            return EXIT_OK;
        } else if (!take_option(&invocation, &words)) {
            return EXIT_BAD_INPUT;
        }
    }
    if (invocation.argument_count < command->fewest_arguments)
        return usage_error(&invocation, "\"%s\" needs %s", command->name, command->arguments);
    if (invocation.argument_count > command->most_arguments)
        return usage_error(&invocation, "\"%s\" does not expect the argument \"%s\"", command->name,
                           invocation.arguments[command->most_arguments]);
    db_init(&invocation.db, option_value(&invocation, OPT_DATABASE), false);

    enum exit_code code = command->run(&invocation);

    db_close(&invocation.db);
    return code;
}

bool option_integer(const struct invocation *invocation, enum option_id id, int64_t least,
                    int64_t most, int64_t *result)
{
    const char *text = option_value(invocation, id);
    struct problem problem;

    return text == NULL || parse_integer(text, least, most, result, &problem) ||
           !option_refuse(invocation, id, &problem);
}

bool option_duration(const struct invocation *invocation, enum option_id id, int64_t least,
                     int64_t most, int64_t *result)
{
    const char *text = option_value(invocation, id);
    struct problem problem;

    return text == NULL || parse_duration(text, least, most, result, &problem) ||
           !option_refuse(invocation, id, &problem);
}

bool option_timestamp(const struct invocation *invocation, enum option_id id,
                      struct timestamp *result)
{
    const char *text = option_value(invocation, id);
    struct problem problem;

    return text == NULL || timestamp_parse_argument(text, result, &problem) ||
           !option_refuse(invocation, id, &problem);
}

bool option_zone(const struct invocation *invocation, const char **zone)
{
    struct problem problem;
    int64_t wall;

    *zone = option_value(invocation, OPT_TIME_ZONE);
    return *zone == NULL || zone_resolve(*zone, 0, &wall, &problem) ||
           !option_refuse(invocation, OPT_TIME_ZONE, &problem);
}

bool option_choice(const struct invocation *invocation, enum option_id id,
                   const char *const *choices, size_t count, int *result)
{
    const char *text = option_value(invocation, id);
    struct problem problem;

    return text == NULL ||
           (*result = keyword_find(text, choices, count, "choice", &problem)) >= 0 ||
           !option_refuse(invocation, id, &problem);
}
