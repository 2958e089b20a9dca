/*
 * Profiles and status tables, cached for the session. A change to their tables reaches every
 * session through the relation cache. What these functions return lasts until the transaction
 * ends; keep it longer only together with catalog_generation, and drop it when that moves.
 */
#ifndef CATALOG_H
#define CATALOG_H

#include "glue.h"

#include "core/profile.h"

extern __attribute__((visibility("hidden"))) uint64 catalog_generation;

struct status_table;

struct known_profile {
    struct profile *profile;
    const struct point **by_name;
    int64 version;       /* a hash of its source */
    struct roles *roles; /* summary/roles.c fills this in on demand */
    char name[];
};

/* Each returns NULL if there is none. */
const struct known_profile *catalog_profile(struct bytes name);
const struct known_profile *catalog_profile_version(int64 version);
const struct point *catalog_point(const struct known_profile *known, struct bytes name);
const struct status_table *catalog_status_table(struct bytes name);
const struct status_table *catalog_point_labels(const struct known_profile *known,
                                                const struct point *point);

/* The profile, or an error that says how to list them. */
const struct known_profile *catalog_require_profile(struct bytes name);

/* A text: the code's label, or "Unknown (code)". The table may be NULL. */
Datum status_label(const struct status_table *table, int64 code);

#endif
