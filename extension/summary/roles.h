/* The points that the reports look for in a genset's profile, and the gauges made from them. */
#ifndef SUMMARY_ROLES_H
#define SUMMARY_ROLES_H

#include "catalog.h"
#include "summary/trace.h"

/* The first ones are also the gauges of the same number. */
enum role {
    ROLE_RUN_HOURS,
    ROLE_START_COUNT,
    ROLE_ENERGY_KWH,
    ROLE_FUEL_USED,
    ROLE_ACTIVE_POWER,
    ROLE_FUEL_LEVEL,
    ROLE_ENGINE_STATUS,
    ROLE_RUNNING,
    ROLE_ENGINE_SPEED,
    ROLE_GEN_FREQUENCY,
    ROLE_MAINS_FAULT,
    ROLE_MAINS_BLACKOUT,
    ROLE_MAINS_NORMAL,
    ROLE_MAINS_VOLTAGE,
    ROLE_GEN_ON_LOAD,
    ROLE_IN_TEST_MODE,
    ROLE_IN_MANUAL_MODE,
    ROLE_CRANK_FAILURE,
    ROLE_COUNT
};

extern const char *const role_names[ROLE_COUNT];

struct roles {
    const struct point *points[ROLE_COUNT]; /* NULL where there is none */
    double factors[GAUGE_FUEL_LEVEL + 1];   /* from the point's unit to the gauge's */
};

const struct roles *roles_of(const struct known_profile *known);

/* What a role's point says, from its scaled value. NaN for nothing. */
double role_input(const struct roles *roles, enum role role, double value);

/* Sets the sample's gauges from one poll's inputs. */
void roles_fill(const double inputs[ROLE_COUNT], struct sample *sample);

#endif
