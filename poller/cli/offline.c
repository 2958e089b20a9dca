#include "cli/offline.h"

#include <stdlib.h>

#include "fleet/sources.h"

static struct named_profile *add_file(const struct invocation *invocation, struct fleet *fleet,
                                      const char *path)
{
    struct problem problem;
    struct profile *profile =
        profile_read_file(path, option_value(invocation, OPT_ENCODING), &problem);

    if (profile == NULL) {
        log_problem(EXIT_BAD_INPUT, path, &problem);
        return NULL;
    }

    char *name = profile_name_of_file(path);

    fleet_add_profile(fleet, *name ? name : "profile", profile);

    struct named_profile *added = fleet_profile(fleet, *name ? name : "profile", &problem);

    free(name);
    return added;
}

bool offline_add_profiles(const struct invocation *invocation, struct fleet *fleet,
                          struct named_profile **last)
{
    struct problem problem;

    *last = NULL;
    if (!fleet_add_builtin_profiles(fleet, &problem))
        return !log_problem(EXIT_FAILED, NULL, &problem);
    for (size_t i = 0; i < invocation->counts[OPT_PROFILE]; i++) {
        const char *name = invocation->values[OPT_PROFILE][i];

        if (strpbrk(name, "/.") != NULL) {
            *last = add_file(invocation, fleet, name);
        } else if ((*last = fleet_profile(fleet, name, &problem)) == NULL) {
            if (strncmp(problem.hint, "did you mean", strlen("did you mean")) != 0)
                problem_hint(&problem,
                             "this command uses no database: give the profile's file, "
                             "which \"fleetlog profile export %s\" prints.",
                             name);
            option_refuse(invocation, OPT_PROFILE, &problem);
        }
        if (*last == NULL)
            return false;
    }
    return true;
}

bool offline_add_device(struct fleet *fleet, const char *profile, const char *link,
                        const char *unit)
{
    const char *cells[FLEET_COLUMN_COUNT] = {
        [FLEET_SITE] = "Simulated", [FLEET_DEVICE] = profile, [FLEET_PROFILE] = profile,
        [FLEET_LINK] = link,        [FLEET_UNIT] = unit,
    };
    struct problem problem;

    if (fleet_add_device(fleet, cells, 0, &problem))
        return true;
    problem_place(&problem, 0, NULL);
    return !log_problem(EXIT_BAD_INPUT, NULL, &problem);
}
