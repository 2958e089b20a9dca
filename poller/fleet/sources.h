/* Profiles and fleets that need no database: the built-in ones, and files. */
#ifndef FLEET_SOURCES_H
#define FLEET_SOURCES_H

#include "fleet/fleet.h"

struct builtin_profile {
    const char *name;
    const unsigned char *source;
};

extern const struct builtin_profile builtin_profiles[];
extern const size_t builtin_profile_count;

bool fleet_add_builtin_profiles(struct fleet *fleet, struct problem *problem);

/* Prints its warnings. `encoding` may be NULL. Returns NULL with a problem. */
struct profile *profile_read_file(const char *path, const char *encoding, struct problem *problem);

/* A file's name without folder or endings. Free it. */
char *profile_name_of_file(const char *path);

/* Reads and checks a fleet file, and prints its warnings. */
bool fleet_read_file(struct fleet *fleet, const char *path, const char *encoding,
                     struct problem *problem);

#endif
