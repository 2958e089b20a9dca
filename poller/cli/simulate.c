#include <errno.h>

#include "cli/commands.h"
#include "cli/offline.h"
#include "cli/table.h"
#include "fleet/sources.h"
#include "simulator/history.h"
#include "simulator/server.h"

#define DEFAULT_LINK "tcp://127.0.0.1:5502"

static bool add_one_of_each(struct fleet *fleet, const char *link)
{
    bool taken[256] = {false};

    /* Gensets first, so that the usual unit 1 is one. */
    for (int gensets = 1; gensets >= 0; gensets--) {
        for (size_t i = 0; i < fleet->profile_count; i++) {
            const struct named_profile *model = fleet->profiles[i];
            unsigned unit = model->profile->default_unit;

            if ((strcmp(model->profile->kind, "genset") == 0) != gensets)
                continue;
            while (taken[unit])
                unit++;
            taken[unit] = true;
            if (!offline_add_device(fleet, model->name, link, integer_text(unit).text))
                return false;
        }
    }
    return true;
}

static bool build_fleet(const struct invocation *invocation, struct fleet *fleet)
{
    const char *argument = invocation->argument_count > 0 ? invocation->arguments[0] : DEFAULT_LINK;
    struct named_profile *model;
    struct problem problem;

    if (!offline_add_profiles(invocation, fleet, &model))
        return false;
    if (strstr(argument, "://") == NULL)
        return fleet_read_file(fleet, argument, option_value(invocation, OPT_ENCODING), &problem) ||
               !log_problem(EXIT_BAD_INPUT, argument, &problem);
    return model ? offline_add_device(fleet, model->name, argument,
                                      option_value(invocation, OPT_UNIT))
                 : add_one_of_each(fleet, argument);
}

/* What is served, as a file that "fleetlog load" takes. */
static void print_fleet(const struct world *world)
{
    struct printer table = {.format = FORMAT_CSV};

    for (size_t i = 0; i <= FLEET_INTERVAL; i++)
        table_add_column(&table, fleet_columns[i], CELL_TEXT);
    for (size_t i = 0; i < world->fleet->device_count; i++) {
        const struct device *device = &world->fleet->devices[i];

        table_add_row(&table,
                      (const char *[]){device->cells[FLEET_SITE], device->name, device->model->name,
                                       device->cells[FLEET_LINK], integer_text(device->unit).text,
                                       duration_format(device->interval).text});
    }
    table_finish(&table);
    fflush(stdout);
    log_info("simulating %zu device%s until interrupted", world->fleet->device_count,
             world->fleet->device_count == 1 ? "" : "s");
}

static enum exit_code write_history(const struct invocation *invocation, struct world *world,
                                    int64_t end)
{
    const char *path = option_value(invocation, OPT_RECORD);
    FILE *record = path ? fopen(path, "we") : NULL;
    struct problem problem;

    if (path == NULL || record != NULL)
        history_write(world, end, stdout, record);
    if (path == NULL || (record != NULL && fclose(record) == 0))
        return EXIT_OK;
    problem_set(&problem, "cannot write it: %s", strerror(errno));
    return log_problem(EXIT_FAILED, path, &problem);
}

static enum exit_code run(struct invocation *invocation)
{
    static struct world *world;
    int64_t now = clock_wall() / SECOND * SECOND;
    int64_t seed = 1;
    int64_t speed = 1;
    int64_t history = 0;
    struct timestamp from = {.time = now};
    struct timestamp to = {.time = now};
    struct fleet *fleet = fleet_create();
    struct problem problem;

    if (!option_integer(invocation, OPT_SEED, 0, INT64_MAX, &seed) ||
        !option_integer(invocation, OPT_SPEED, 0, 100000, &speed) ||
        !option_duration(invocation, OPT_HISTORY, SECOND, 3660 * DAY, &history) ||
        !option_timestamp(invocation, OPT_FROM, &from) ||
        !option_timestamp(invocation, OPT_TO, &to) || !build_fleet(invocation, fleet)) {
        fleet_release(fleet);
        return EXIT_BAD_INPUT;
    }

    bool has_from = option_value(invocation, OPT_FROM) != NULL;
    bool has_to = option_value(invocation, OPT_TO) != NULL;

    world = world_create(fleet, (uint64_t)seed, has_from ? from.time : to.time - history);
    if (history > 0 ? has_from && has_to : has_to && (!has_from || to.time <= from.time))
        return usage_error(invocation, "give two of --from, a later --to, and --history");
    if (history > 0 || has_to)
        return write_history(invocation, world, history > 0 ? world->start + history : to.time);

    struct server_options options = {(double)speed, GREATER(now - world->start, 0) / SECOND,
                                     option_value(invocation, OPT_ANY_ADDRESS) != NULL,
                                     print_fleet};

    return server_run(world, options, &problem) ? EXIT_OK
                                                : log_problem(EXIT_FAILED, NULL, &problem);
}

const struct command simulate_command = {
    .name = "simulate",
    .arguments = "[FLEET.csv | LINK]",
    .most_arguments = 1,
    .summary = "Serve simulated devices, or print their past",
    .details = "It serves every device of a fleet file, or one --profile on a link, or else all\n"
               "built-in profiles on " DEFAULT_LINK ". For rtu:///PATH it makes a pty and\n"
               "links PATH to it. Once ready, it prints a fleet file of what it serves.\n",
    .options = {{.id = OPT_PROFILE},
                {.id = OPT_UNIT},
                {.id = OPT_SEED},
                {OPT_SPEED, "simulated seconds for each real one (1); 0 holds still"},
                {.id = OPT_HISTORY},
                {OPT_FROM,
                 "when the sites came to life (UTC); serving then carries on their history"},
                {OPT_TO, "when the history ends (now)"},
                {.id = OPT_RECORD},
                {.id = OPT_ANY_ADDRESS},
                {.id = OPT_ENCODING}},
    .run = run,
};
