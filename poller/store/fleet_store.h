/* The fleet in the database. */
#ifndef STORE_FLEET_STORE_H
#define STORE_FLEET_STORE_H

#include "fleet/fleet.h"
#include "store/db.h"

bool fleet_store_fetch_profiles(struct db *db, struct fleet *fleet);

/*
 * A snapshot is what one poller needs, as a series of zero-terminated texts: a version, a name and
 * source for each profile, an empty text, and a fleet file. The poller also keeps it on disk.
 */
bool fleet_store_fetch_snapshot(struct db *db, const char *poller, struct buffer *snapshot);
struct fleet *fleet_of_snapshot(struct bytes snapshot, struct problem *problem);

/* Every device, as the caller's transaction sees it. NULL with db->problem. */
struct fleet *fleet_store_fetch(struct db *db);

struct load_counts {
    size_t added;
    size_t changed;
    size_t unchanged;
};

/*
 * Adds or updates every device and its site, in the caller's transaction. A column that the file
 * lacks is left as it is. After a failure, db->problem has the line at fault if there is one.
 */
bool fleet_store_save(struct db *db, const struct fleet *fleet, struct load_counts *counts,
                      void (*on_change)(const struct device *device, bool added));

#endif
