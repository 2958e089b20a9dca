/* What a poller would have stored, had it polled a world in the past. */
#ifndef SIMULATOR_HISTORY_H
#define SIMULATOR_HISTORY_H

#include <stdio.h>

#include "simulator/world.h"

/*
 * Writes the exchange format from the world's start up to `end`. `record`, which may be NULL, gets
 * the plants' own account of what happened.
 */
void history_write(struct world *world, int64_t end, FILE *out, FILE *record);

#endif
