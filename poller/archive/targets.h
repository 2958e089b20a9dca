/* Which device each imported frame belongs to. */
#ifndef ARCHIVE_TARGETS_H
#define ARCHIVE_TARGETS_H

#include "archive/parcel.h"
#include "archive/reader.h"
#include "protocol/grouper.h"

/* A device that frames go to, with the poll that is being put together for it. */
struct target {
    int32_t id;
    char *name;
    char *zone; /* of its site, or NULL */
    struct reply_rules rules;
    struct group group;
    enum poll_source source;
    int64_t last_number;
    int64_t source_time; /* of the last poll's first frame, as the file gave it */
    int64_t shift;       /* added to that */
    int64_t polls;       /* in this file */
};

/* What the user has said. Each text may be NULL. */
struct target_options {
    const char *device;
    const char *profile;
    const char *site;
    const char *endpoint;
    int unit; /* -1 for any */
};

struct route {
    char *key;
    struct target *targets[4]; /* one unit may be several devices, each with its own profile */
    size_t target_count;
    bool left_out; /* by --link or --unit */
    int64_t frames;
};

/* Set the first two members and zero the rest. */
struct targets {
    struct db *db;
    struct target_options options;
    struct target **all;
    size_t count;
    void *routes; /* a tree of them by key */
    size_t route_count;
    struct route *last_route;
    struct buffer key;
};

/* A route with no target is for frames that belong to no device. NULL with db->problem. */
struct route *targets_route(struct targets *targets, const struct origin *origin);

/* Warns of frames that found no device, and of sources that were merged. Forgets the counts. */
void targets_report(struct targets *targets, const char *file);

void targets_free(struct targets *targets);

#endif
