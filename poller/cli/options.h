/* Every command-line option, declared once, and the parser for them. */
#ifndef CLI_OPTIONS_H
#define CLI_OPTIONS_H

#include "base/log.h"
#include "base/timestamp.h"
#include "store/db.h"

enum option_id {
    OPT_END,
    OPT_DATABASE,
    OPT_FORMAT,
    OPT_ENCODING,
    OPT_DRY_RUN,
    OPT_NAME,
    OPT_BUILT_IN,
    OPT_ONCE,
    OPT_STATE_DIR,
    OPT_POLLER,
    OPT_POLLERS,
    OPT_SPOOL_LIMIT,
    OPT_METRICS,
    OPT_ALLOW_COMMANDS,
    OPT_PROFILE,
    OPT_UNIT,
    OPT_FRAMES,
    OPT_DEVICE,
    OPT_FROM,
    OPT_TO,
    OPT_SITE,
    OPT_LINK,
    OPT_START,
    OPT_INTERVAL,
    OPT_TIME_ZONE,
    OPT_DATE_ORDER,
    OPT_VALUES,
    OPT_POINT,
    OPT_SEED,
    OPT_SPEED,
    OPT_HISTORY,
    OPT_RECORD,
    OPT_ANY_ADDRESS,
    OPT_JOBS,
    OPT_YES,
    OPT_OVERRIDE,
    OPT_COUNT
};

struct invocation {
    const struct command *command;
    const char **values[OPT_COUNT]; /* every use of each option, in order */
    size_t counts[OPT_COUNT];
    char **arguments;
    size_t argument_count;
    struct db db; /* not connected yet */
};

struct command_option {
    enum option_id id;
    const char *help; /* NULL for the option's usual one */
};

struct command {
    const char *name;
    const char *arguments; /* as the help shows them */
    size_t fewest_arguments;
    size_t most_arguments;
    const char *summary;
    const char *details;
    struct command_option options[16];
    enum exit_code (*run)(struct invocation *invocation);
};

/* Parses what follows the command's name, and runs the command or prints its help. */
enum exit_code command_invoke(const struct command *command, char **words);

/* The last value given, "" for a switch that is on, or NULL. */
const char *option_value(const struct invocation *invocation, enum option_id id);

/* Each prints the problem with the option, points to the help, and gives EXIT_BAD_INPUT. */
enum exit_code option_refuse(const struct invocation *invocation, enum option_id id,
                             struct problem *problem);
enum exit_code usage_error(const struct invocation *invocation, const char *format, ...)
    __attribute__((format(printf, 2, 3)));

/* Each leaves `result` alone if the option is absent, and prints the problem if it is bad. */
bool option_integer(const struct invocation *invocation, enum option_id id, int64_t least,
                    int64_t most, int64_t *result);
bool option_duration(const struct invocation *invocation, enum option_id id, int64_t least,
                     int64_t most, int64_t *result);
bool option_timestamp(const struct invocation *invocation, enum option_id id,
                      struct timestamp *result);
bool option_zone(const struct invocation *invocation, const char **zone);
bool option_choice(const struct invocation *invocation, enum option_id id,
                   const char *const *choices, size_t count, int *result);

#endif
