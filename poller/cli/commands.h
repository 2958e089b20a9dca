/* Each command lives in the file of its name. */
#ifndef CLI_COMMANDS_H
#define CLI_COMMANDS_H

#include "cli/options.h"

extern const struct command init_command;
extern const struct command load_command;
extern const struct command profile_command;
extern const struct command run_command;
extern const struct command probe_command;
extern const struct command status_command;
extern const struct command import_command;
extern const struct command export_command;
extern const struct command simulate_command;
extern const struct command reprocess_command;
extern const struct command report_command;
extern const struct command send_command;
extern const struct command region_command;

#endif
