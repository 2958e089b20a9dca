/* Serves a world on its fleet's links until a signal comes. */
#ifndef SIMULATOR_SERVER_H
#define SIMULATOR_SERVER_H

#include "simulator/world.h"

struct server_options {
    double speed; /* simulated seconds for each real one */
    int64_t first_age;
    bool any_address; /* allows links that are not on loopback */
    void (*on_ready)(const struct world *world);
};

bool server_run(struct world *world, struct server_options options, struct problem *problem);

#endif
