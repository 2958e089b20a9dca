/* Fleets for the commands that work without a database. */
#ifndef CLI_OFFLINE_H
#define CLI_OFFLINE_H

#include "cli/options.h"
#include "fleet/fleet.h"

/*
 * Gives the fleet the built-in profiles and each --profile that is a file. `last` is set to the
 * last one named, or NULL. Prints any problem.
 */
bool offline_add_profiles(const struct invocation *invocation, struct fleet *fleet,
                          struct named_profile **last);

/* Adds a device that is named after its profile. `unit` may be NULL. Prints any problem. */
bool offline_add_device(struct fleet *fleet, const char *profile, const char *link,
                        const char *unit);

#endif
