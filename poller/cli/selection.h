/* --device, --site, --from and --to, for the commands that take a part of the history. */
#ifndef CLI_SELECTION_H
#define CLI_SELECTION_H

#include "cli/options.h"

struct selection {
    bool has_from;
    bool has_to;
    struct timestamp from;
    struct timestamp to;
    const char *zone; /* --time-zone, or NULL */
    char *devices;    /* the names as an array literal; NULL for all */
};

/* Connects, and checks that the names exist. Prints any problem. */
enum exit_code selection_read(struct invocation *invocation, struct selection *selection);
/* The same, but a time without a zone stays what the clock on the wall shows. */
enum exit_code selection_read_local(struct invocation *invocation, struct selection *selection);

/* An end of the period as PostgreSQL takes it, with UTC for a time that has no zone. */
struct time_text selection_from(const struct selection *selection);
struct time_text selection_to(const struct selection *selection);

/* Every use of an option as an array literal, or NULL if there is none. Free it. */
char *option_array(const struct invocation *invocation, enum option_id id);

#endif
