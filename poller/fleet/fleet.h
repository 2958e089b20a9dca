/* A fleet in memory, from a file, the database or a poller's cache. */
#ifndef FLEET_FLEET_H
#define FLEET_FLEET_H

#include "core/link_spec.h"
#include "core/profile.h"
#include "protocol/plan.h"

#define FLEET_ROWS_MAX 100000

enum fleet_column {
    FLEET_SITE,
    FLEET_DEVICE,
    FLEET_PROFILE,
    FLEET_LINK,
    FLEET_UNIT,
    FLEET_INTERVAL,
    FLEET_TIMEOUT, /* from here to FLEET_REPLY_UNIT, in the order of enum link_setting */
    FLEET_RETRIES,
    FLEET_GAP,
    FLEET_CONNECT_DELAY,
    FLEET_MAX_REGISTERS,
    FLEET_REPLY_UNIT,
    FLEET_POLLER,
    FLEET_ENABLED,
    FLEET_ALLOW_COMMANDS,
    FLEET_COIL_ON,
    FLEET_TANK_LITRES,
    FLEET_SERVICE_HOURS,
    FLEET_TIME_ZONE, /* this and the next two are the site's */
    FLEET_LATITUDE,
    FLEET_LONGITUDE,
    FLEET_UID, /* only in what a poller gets from the database */
    FLEET_COLUMN_COUNT
};

extern const char *const fleet_columns[FLEET_COLUMN_COUNT];

struct uid {
    uint8_t bytes[16];
};

struct named_profile {
    char *name;
    struct profile *profile;
    struct plan *plans[READ_REGISTERS_MAX + 1]; /* by read cap, made on demand */
};

struct device {
    char *cells[FLEET_COLUMN_COUNT]; /* checked, and as PostgreSQL takes them; NULL if empty */
    long line;
    const char *name;
    char *endpoint; /* NULL without a link */
    struct named_profile *model;
    struct uid uid;
    bool enabled;
    uint8_t unit;
    int64_t interval;
    /* From the device's own column, else its link, else the default. */
    int64_t timeout;
    int retries;
    int64_t gap;
    int64_t connect_delay;
    unsigned max_registers;
    int reply_unit;
};

struct fleet {
    struct device *devices;
    size_t device_count;
    struct named_profile **profiles;
    size_t profile_count;
    bool has_column[FLEET_COLUMN_COUNT];
    const struct device **by_link; /* made on demand */
    size_t linked_count;
    unsigned references;
};

struct fleet *fleet_create(void);
struct fleet *fleet_hold(struct fleet *fleet);
void fleet_release(struct fleet *fleet); /* NULL is allowed */

/* Takes over `profile`, in place of any of that name. Add profiles before devices. */
void fleet_add_profile(struct fleet *fleet, const char *name, struct profile *profile);
bool fleet_add_profile_source(struct fleet *fleet, const char *name, const char *source,
                              struct problem *problem);
struct named_profile *fleet_profile(const struct fleet *fleet, const char *name,
                                    struct problem *problem);

/* Checks and adds one row. A cell may be NULL or empty. */
bool fleet_add_device(struct fleet *fleet, const char *const cells[FLEET_COLUMN_COUNT], long line,
                      struct problem *problem);

/* Reads a fleet file. `with_uid` allows that column. */
bool fleet_read(struct fleet *fleet, struct lines *lines, bool with_uid, struct warnings warnings,
                struct problem *problem);

/* The enabled devices that have a link, those of one bus next to each other. */
const struct device *const *fleet_by_link(struct fleet *fleet, size_t *count);
/* How many devices at the start of such an array share a bus. */
size_t fleet_bus_size(const struct device *const *devices, size_t count);

struct link_spec device_link(const struct device *device);
const struct plan *device_plan(const struct device *device);
struct reply_rules device_reply_rules(const struct device *device);
bool device_allows_commands(const struct device *device);
/* Whether the two would be polled in the same way. */
bool device_same(const struct device *a, const struct device *b);

bool uid_parse(const char *text, struct uid *uid);

#endif
