#include <errno.h>

#include "cli/commands.h"
#include "core/text.h"

static const struct command *const commands[] = {
    &init_command,   &load_command,   &profile_command,  &run_command,       &probe_command,
    &status_command, &import_command, &export_command,   &reprocess_command, &report_command,
    &send_command,   &region_command, &simulate_command,
};

static void print_overview(FILE *to)
{
    fprintf(to, "Usage: fleetlog COMMAND [ARGUMENT...] [OPTION...]\n\n"
                "Logs Modbus devices into PostgreSQL.\n\nCommands:\n");
    for (size_t i = 0; i < COUNT_OF(commands); i++)
        fprintf(to, "  %-11s%s\n", commands[i]->name, commands[i]->summary);
    fprintf(to,
            "\n\"fleetlog COMMAND --help\" describes one. The database comes from -d CONNINFO, or\n"
            "from PGHOST, PGUSER, PGDATABASE and the rest of libpq's environment.\n");
}

static enum exit_code invoke(const char *name, char **words)
{
    const char *names[COUNT_OF(commands)];
    struct problem problem;

    for (size_t i = 0; i < COUNT_OF(commands); i++)
        names[i] = commands[i]->name;

    int index = keyword_find(name, names, COUNT_OF(names), "command", &problem);

    return index < 0 ? log_problem(EXIT_BAD_INPUT, NULL, &problem)
                     : command_invoke(commands[index], words);
}

static enum exit_code dispatch(char **words)
{
    static char help[] = "--help";

    if (words[0] == NULL) {
        print_overview(stderr);
        return EXIT_BAD_INPUT;
    }
    if (strcmp(words[0], "--version") == 0) {
        printf("fleetlog %s\n", FLEETLOG_VERSION);
        return EXIT_OK;
    }
    if (strcmp(words[0], help) == 0 || strcmp(words[0], "-h") == 0 ||
        strcmp(words[0], "help") == 0) {
        if (words[1] != NULL)
            return invoke(words[1], (char *[]){help, NULL});
        print_overview(stdout);
        return EXIT_OK;
    }

    /* The database may also be named before the command. */
    size_t before = strcmp(words[0], "-d") == 0 || strcmp(words[0], "--database") == 0 ? 2
                    : strncmp(words[0], "--database=", strlen("--database=")) == 0     ? 1
                                                                                       : 0;

    if (before > 0 && (words[1] == NULL || words[before] == NULL)) {
        print_overview(stderr);
        return EXIT_BAD_INPUT;
    }

    const char *name = words[before];

    memmove(words + 1, words, before * sizeof *words);
    return invoke(name, words + 1);
}

int main(int count, char **words)
{
    enum exit_code code = count > 0 ? dispatch(words + 1) : EXIT_BAD_INPUT;
    struct problem problem;

    if (fflush(stdout) != 0 || ferror(stdout)) {
        problem_set(&problem, "cannot write the output: %s", strerror(errno));
        code = log_problem(EXIT_FAILED, NULL, &problem);
    }
    return (int)code;
}
