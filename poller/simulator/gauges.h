/* What a simulated device reads off its plant. A point finds its gauge by its role. */
#ifndef SIMULATOR_GAUGES_H
#define SIMULATOR_GAUGES_H

#include "core/profile.h"
#include "simulator/plant.h"

struct gauge;

/* NULL if the plant has nothing for this role. */
const struct gauge *gauge_for(const char *role);

/* All that the gauges read, worked out once for a moment. */
struct panel {
    double values[64];
    const char *engine_state;
    const char *charge_state;
};

void panel_update(struct panel *panel, const struct plant *plant, bool of_bank);

/* `noise` is any number that differs from one reading to the next. */
double gauge_read(const struct gauge *gauge, const struct panel *panel, const struct point *point,
                  uint64_t noise);

#endif
