/* The simulated devices of a fleet, each with its registers in a libmodbus mapping. */
#ifndef SIMULATOR_WORLD_H
#define SIMULATOR_WORLD_H

#include <modbus.h>

#include "fleet/fleet.h"
#include "simulator/gauges.h"

struct simulated {
    const struct device *device;
    const struct profile *profile;
    struct world *world;
    struct plant *plant; /* its own for a genset, and else its site's first */
    modbus_mapping_t *mapping;
    const struct binding *bindings; /* shared by the devices of a profile */
    size_t binding_count;
    uint64_t seed;
    uint8_t unit; /* a write may change it */
    int64_t shown_age;
};

struct world {
    struct fleet *fleet;
    struct simulated *devices; /* as in the fleet */
    struct plant *plants;
    size_t plant_count;
    int64_t start; /* the wall time of age 0 */
};

struct world *world_create(struct fleet *fleet, uint64_t seed, int64_t start);

static inline struct simulated *world_device(const struct world *world, const struct device *device)
{
    return &world->devices[device - world->fleet->devices];
}

/* Brings the device's registers to this many seconds after the start. */
void simulated_update(struct simulated *simulated, int64_t age);

/* The RTU or TCP reply to a read that the profile's plan makes. */
size_t simulated_read(const struct simulated *simulated, const struct request *request,
                      uint8_t reply[FRAME_MAX]);

/* The exception that the device has for a request, or 0. */
int simulated_objection(const struct simulated *simulated, const struct request *request);

/* Carries out a command, if the request is one. */
bool simulated_obey(struct simulated *simulated, const struct request *request);

/* Lets the plant know of settings that were written. */
void simulated_take_settings(struct simulated *simulated);

#endif
