#include <stdlib.h>

#include "cli/commands.h"
#include "core/text.h"
#include "service/service.h"

#define SMALLEST_SPOOL 4096

static bool parse_size(const char *text, int64_t *bytes, struct problem *problem)
{
    static const char *const units[] = {"B", "kB", "MB", "GB", "TB"};
    char *unit;
    double size = strtod(text, &unit);
    int power = *unit == '\0' ? 0
                              : keyword_find(unit + (*unit == ' '), units, COUNT_OF(units),
                                             "unit of size", problem);

    if (power < 0)
        return false;
    size *= (double)(INT64_C(1) << (10 * power));
    if (!(size >= SMALLEST_SPOOL && size <= 1e15))
        return problem_set(problem, "write a size of at least 4kB, such as 500MB");
    *bytes = (int64_t)size;
    return true;
}

static bool parse_address(const char *text, struct link_spec *address, struct problem *problem)
{
    struct buffer link = {0};

    buffer_printf(&link, "rtu+tcp://%s%s",
                  text[strspn(text, "0123456789")] == '\0' ? "127.0.0.1:" : "", text);

    bool parsed = link_spec_parse(buffer_text(&link), address, problem);

    buffer_free(&link);
    return parsed || problem_set(problem, "write an address and port, such as 127.0.0.1:9502");
}

static enum exit_code run(struct invocation *invocation)
{
    const char *limit = option_value(invocation, OPT_SPOOL_LIMIT);
    const char *metrics = option_value(invocation, OPT_METRICS);
    const char *poller = option_value(invocation, OPT_POLLER);
    struct link_spec address;
    struct problem problem;
    struct service_options options = {
        .conninfo = invocation->db.conninfo,
        .state_dir = option_value(invocation, OPT_STATE_DIR),
        .poller = poller ? poller : "default",
        .metrics = metrics ? &address : NULL,
        .spool_capacity = INT64_C(1) << 30,
        .once = option_value(invocation, OPT_ONCE) != NULL,
        .allow_commands = option_value(invocation, OPT_ALLOW_COMMANDS) != NULL,
    };

    if (limit != NULL && !parse_size(limit, &options.spool_capacity, &problem))
        return option_refuse(invocation, OPT_SPOOL_LIMIT, &problem);
    if (metrics != NULL && !parse_address(metrics, &address, &problem))
        return option_refuse(invocation, OPT_METRICS, &problem);
    if (!options.once)
        log_with_times();
    return service_run(&options);
}

const struct command run_command = {
    .name = "run",
    .arguments = "",
    .summary = "Poll the fleet into the database until stopped",
    .details =
        "Polls go through a spool on disk, so none is lost while the database is away. The first\n"
        "SIGTERM or Ctrl-C stores what is under way; a second one ends at once. A second process\n"
        "with the same --poller name stands by, and takes over if the first one dies.\n",
    .options = {{.id = OPT_ONCE},
                {.id = OPT_STATE_DIR},
                {.id = OPT_POLLER},
                {.id = OPT_SPOOL_LIMIT},
                {.id = OPT_METRICS},
                {.id = OPT_ALLOW_COMMANDS},
                {.id = OPT_DATABASE}},
    .run = run,
};
