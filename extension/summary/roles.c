#include "summary/roles.h"

#include <math.h>

#include "utils/memutils.h"

#include "core/value.h"
#include "unpacked.h"

#define RUNNING_RPM 400 /* above any cranking speed */
#define RUNNING_HERTZ 20
#define DEAD_MAINS_VOLTS 50
#define GAUGE_MAX 1e17

const char *const role_names[ROLE_COUNT] = {
    "run_hours",    "start_count",    "energy_kwh",    "fuel_used",       "active_power",
    "fuel_level",   "engine_status",  "running",       "engine_speed",    "gen_frequency",
    "mains_fault",  "mains_blackout", "mains_normal",  "mains_voltage_a", "gen_on_load",
    "in_test_mode", "in_manual_mode", "crank_failure",
};

/*
 * A controller may count in seconds or watts, and reports are in hours and kilowatts. NaN where
 * there is no telling: a level in litres is no share of the tank, and gallons come in two sizes.
 */
static double units_in_one(const char *role, const char *unit)
{
    static const struct {
        const char *unit;
        double factor;
    } units[] = {{"s", 3600},   {"sec", 3600}, {"seconds", 3600}, {"min", 60},    {"minutes", 60},
                 {"W", 1000},   {"MW", 0.001}, {"Wh", 1000},      {"MWh", 0.001}, {"m3", 0.001},
                 {"m³", 0.001}, {"gal", NAN},  {"gallons", NAN}};

    if (strcmp(role, role_names[ROLE_FUEL_LEVEL]) == 0)
        return *unit == '\0' || *unit == '%' || pg_strcasecmp(unit, "percent") == 0 ? 1 : NAN;
    for (size_t i = 0; i < COUNT_OF(units); i++)
        if (pg_strcasecmp(unit, units[i].unit) == 0)
            return units[i].factor;
    return 1;
}

static struct roles find_roles(const struct profile *profile)
{
    struct roles roles = {.factors = {MILLIONTHS, 1, MILLIONTHS, MILLIONTHS, 1000, MILLIONTHS}};

    for (enum role role = 0; role < ROLE_COUNT && strcmp(profile->kind, "genset") == 0; role++) {
        const struct point *point = profile_role(profile, role_names[role]);
        double units = point ? units_in_one(role_names[role], point->unit) : NAN;

        if (point == NULL || isnan(units) || !point_is_number(point))
            continue;
        roles.points[role] = point;
        if (role < COUNT_OF(roles.factors))
            roles.factors[role] /= units;
    }
    return roles;
}

const struct roles *roles_of(const struct known_profile *known)
{
    if (known->roles == NULL) {
        struct roles *roles =
            MemoryContextAlloc(GetMemoryChunkContext((void *)known), sizeof *roles);

        *roles = find_roles(known->profile);
        ((struct known_profile *)known)->roles = roles;
    }
    return known->roles;
}

static double engine_of_status(const struct point *point, double code)
{
    const char *state =
        fabs(code) < GAUGE_MAX ? code_table_name(&point->states, (int64)code) : NULL;

    if (state == NULL)
        return NAN;
    if (strcmp(state, "warming") == 0 || strcmp(state, "running") == 0 ||
        strcmp(state, "cooling") == 0)
        return ENGINE_RUNNING;
    return strncmp(state, "crank", strlen("crank")) == 0 ? ENGINE_CRANKING : ENGINE_STOPPED;
}

double role_input(const struct roles *roles, enum role role, double value)
{
    if (role == ROLE_ENGINE_STATUS)
        return engine_of_status(roles->points[role], value);
    if (role >= COUNT_OF(roles->factors))
        return value;
    value = rint(value * roles->factors[role]);
    return fabs(value) < GAUGE_MAX && (value >= 0 || role == ROLE_ACTIVE_POWER) ? value : NAN;
}

static void set(struct sample *sample, enum gauge gauge, double value)
{
    if (isnan(value) || sample_has(sample, gauge))
        return;
    sample->present |= 1U << gauge;
    sample->gauges[gauge] = (int64)value;
}

static double above(double value, double threshold)
{
    return isnan(value) ? NAN : (double)(value > threshold);
}

void roles_fill(const double inputs[ROLE_COUNT], struct sample *sample)
{
    sample->present = 0;
    for (enum gauge gauge = 0; gauge <= GAUGE_ENGINE; gauge++)
        set(sample, gauge, inputs[gauge]);
    /* For each gauge the first source that this poll has is the one that counts. */
    set(sample, GAUGE_ENGINE, above(inputs[ROLE_RUNNING], 0) * ENGINE_RUNNING);
    set(sample, GAUGE_ENGINE, above(inputs[ROLE_ENGINE_SPEED], RUNNING_RPM) * ENGINE_RUNNING);
    set(sample, GAUGE_ENGINE, above(inputs[ROLE_GEN_FREQUENCY], RUNNING_HERTZ) * ENGINE_RUNNING);
    set(sample, GAUGE_MAINS_LOST,
        inputs[ROLE_MAINS_BLACKOUT] > 0 ? 1 : above(inputs[ROLE_MAINS_FAULT], 0));
    set(sample, GAUGE_MAINS_LOST, 1 - above(inputs[ROLE_MAINS_NORMAL], 0));
    set(sample, GAUGE_MAINS_LOST, above(inputs[ROLE_MAINS_BLACKOUT], 0));
    set(sample, GAUGE_ON_LOAD, above(inputs[ROLE_GEN_ON_LOAD], 0));
    set(sample, GAUGE_MODE,
        inputs[ROLE_IN_TEST_MODE] > 0 ? MODE_TEST
                                      : above(inputs[ROLE_IN_MANUAL_MODE], 0) * MODE_MANUAL);
    set(sample, GAUGE_MODE, above(inputs[ROLE_IN_TEST_MODE], 0));
    set(sample, GAUGE_CRANK_FAILED, above(inputs[ROLE_CRANK_FAILURE], 0));
    /* A booting controller sends zeros, which would read as an empty tank and a dead mains. */
    if (inputs[ROLE_RUN_HOURS] != 0)
        set(sample, GAUGE_MAINS_LOST, 1 - above(inputs[ROLE_MAINS_VOLTAGE], DEAD_MAINS_VOLTS));
    else if (inputs[ROLE_FUEL_LEVEL] == 0)
        sample->present &= ~(1U << GAUGE_FUEL_LEVEL);
}

SQL_FUNCTION(fleetlog_role_point)
{
    const struct known_profile *known = catalog_profile(ARG_BYTES(0));
    const struct point *point = known ? profile_role(known->profile, ARG_CSTRING(1)) : NULL;

    if (point == NULL)
        PG_RETURN_NULL();
    return CStringGetTextDatum(point->name);
}

SQL_FUNCTION(fleetlog_role_value)
{
    const struct known_profile *known = catalog_profile(ARG_BYTES(1));
    const struct point *point = known ? profile_role(known->profile, ARG_CSTRING(2)) : NULL;
    const struct block *block =
        point ? unpacked_find(unpack_poll(known->profile, ARG_BYTES(0)), point) : NULL;
    double value;

    if (block == NULL || !value_number(point, block, &value))
        PG_RETURN_NULL();
    value /= units_in_one(ARG_CSTRING(2), point->unit);
    if (isnan(value))
        PG_RETURN_NULL();
    PG_RETURN_FLOAT8(value);
}
