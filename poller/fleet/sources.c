#include "fleet/sources.h"

#include "base/input.h"
#include "base/log.h"
#include "fleet/review.h"

const struct builtin_profile builtin_profiles[] = {
#include "builtin_profiles.inc"
};
const size_t builtin_profile_count = COUNT_OF(builtin_profiles);

bool fleet_add_builtin_profiles(struct fleet *fleet, struct problem *problem)
{
    for (size_t i = 0; i < builtin_profile_count; i++)
        if (!fleet_add_profile_source(fleet, builtin_profiles[i].name,
                                      (const char *)builtin_profiles[i].source, problem))
            return false;
    return true;
}

struct profile *profile_read_file(const char *path, const char *encoding, struct problem *problem)
{
    struct input *input = input_open(path, problem);

    if (input == NULL)
        return NULL;

    struct lines *lines = lines_open(input_source(input), encoding);
    struct profile *profile = profile_read(lines, log_warnings_of(path), problem);

    lines_close(lines);
    input_close(input);
    return profile;
}

char *profile_name_of_file(const char *path)
{
    const char *slash = strrchr(path, '/');
    char *name = memory_copy_text(slash ? slash + 1 : path);

    name[strcspn(name, ".")] = '\0';
    return name;
}

bool fleet_read_file(struct fleet *fleet, const char *path, const char *encoding,
                     struct problem *problem)
{
    struct input *input = input_open(path, problem);

    if (input == NULL)
        return false;

    struct lines *lines = lines_open(input_source(input), encoding);
    bool sound = fleet_read(fleet, lines, false, log_warnings_of(path), problem) &&
                 fleet_check_rows(fleet, problem);

    lines_close(lines);
    input_close(input);
    return sound;
}
