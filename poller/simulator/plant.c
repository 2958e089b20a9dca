#include "simulator/plant.h"

#include <math.h>
#include <string.h>

#include "core/bytes.h"

enum {
    MINUTES = 60,
    HOURS = 3600,
    DAYS = 86400
};

#define NOT_PLANNED INT64_MAX
#define START_DELAY 5
#define RETURN_DELAY 30
#define SERVICE_EVERY (INT64_C(250) * HOURS)

uint64_t scramble(uint64_t value)
{
    value = (value ^ value >> 31) * UINT64_C(0x9E3779B97F4A7C15);
    value = (value ^ value >> 29) * UINT64_C(0xD6E8FEB86659FD93);
    return value ^ value >> 32;
}

static uint64_t seed_of(uint64_t seed, const char *name)
{
    for (seed = scramble(seed + 1); *name != '\0'; name++)
        seed = scramble(seed + (uint8_t)*name);
    return seed;
}

static double between(uint64_t *random, double least, double most)
{
    return least + (most - least) * (double)(scramble(++*random) >> 11) * 0x1p-53;
}

static int64_t in_about(const struct plant *plant, uint64_t *random, double least, double most)
{
    return plant->age + (int64_t)between(random, least, most);
}

static void tell(const struct plant *plant, const char *event)
{
    if (plant->on_event != NULL)
        plant->on_event(plant->context, plant, event);
}

void plant_init(struct plant *plant, uint64_t seed, const char *site, const char *name)
{
    *plant = (struct plant){
        .name = name,
        .site_random = seed_of(seed, site),
        .own_random = seed_of(~seed, name),
        .mains_ok = true,
        .mains_breaker = true,
        .mains_changed = -RETURN_DELAY,
        .refuel_at = NOT_PLANNED,
        .temperature = 25,
        .starter_charge = 1,
        .bank_charge = 0.9,
        .float_voltage = 27,
        .absorption_voltage = 28.2,
    };

    uint64_t *own = &plant->own_random;

    /* The first outage comes soon, so that a short session has something to show. */
    plant->mains_changes_at = in_about(plant, &plant->site_random, 20, 60);
    plant->demand_kw = between(&plant->site_random, 30, 70);
    plant->run_seconds = in_about(plant, own, 200.0 * HOURS, 14000.0 * HOURS);
    plant->starts = plant->run_seconds / (INT64_C(3) * HOURS);
    plant->service_at = plant->run_seconds + in_about(plant, own, 20.0 * HOURS, 250.0 * HOURS);
    plant->energy_kwh = round((double)plant->run_seconds / HOURS * 45);
    plant->fuel_used = round(plant->energy_kwh * 0.31);
    plant->fuel_litres = between(own, 0.4, 0.95) * PLANT_TANK_LITRES;
    plant->exercise_at = in_about(plant, own, 1.0 * DAYS, 7.0 * DAYS);
    plant->theft_at = in_about(plant, own, 5.0 * DAYS, 120.0 * DAYS);
    plant->charger_changes_at = in_about(plant, own, 3.0 * DAYS, 80.0 * DAYS);
}

double plant_load_kw(const struct plant *plant)
{
    return plant_gen_on_load(plant) ? plant->demand_kw : 0;
}

double plant_fuel_rate(const struct plant *plant)
{
    return plant_is_running(plant) ? 3 + 0.25 * plant_load_kw(plant) : 0;
}

static void step_mains(struct plant *plant)
{
    uint64_t *random = &plant->site_random;

    if (plant->age % (INT64_C(5) * MINUTES) == 0)
        plant->demand_kw = fmin(fmax(plant->demand_kw + between(random, -5, 5), 20), 85);
    if (plant->age < plant->mains_changes_at)
        return;
    plant->mains_ok = !plant->mains_ok;
    plant->mains_changed = plant->age;
    if (plant->mains_ok)
        plant->mains_changes_at = in_about(plant, random, 2.0 * HOURS, 3.0 * DAYS);
    else if (plant->age > MINUTES && between(random, 0, 1) < 0.2)
        plant->mains_changes_at = in_about(plant, random, 2, START_DELAY);
    else
        plant->mains_changes_at = in_about(plant, random, 10.0 * MINUTES, 6.0 * HOURS);
    tell(plant, plant->mains_ok ? "mains_returned" : "mains_failed");
}

static void enter(struct plant *plant, enum phase phase, int64_t duration)
{
    bool was_running = plant_is_running(plant);

    plant->phase = phase;
    plant->phase_ends = plant->age + duration;
    if (phase != PHASE_RUNNING)
        plant->gen_breaker = false;
    if (was_running != plant_is_running(plant))
        tell(plant, was_running ? "stopped" : "started");
}

static void shut_down(struct plant *plant, enum shutdown cause)
{
    plant->shutdown = cause;
    plant->reset_at = in_about(plant, &plant->own_random, 20.0 * MINUTES, 90.0 * MINUTES);
    enter(plant, plant->phase == PHASE_STOPPED ? PHASE_STOPPED : PHASE_STOPPING, 10);
    tell(plant, cause == SHUTDOWN_CRANK ? "failed_start" : "shutdown");
}

static bool is_wanted(const struct plant *plant)
{
    int64_t steady_for = plant->age - plant->mains_changed;
    bool for_outage = plant->mains_ok ? steady_for < RETURN_DELAY && plant->phase != PHASE_STOPPED
                                      : steady_for >= START_DELAY || plant->phase != PHASE_STOPPED;

    if (plant->shutdown != SHUTDOWN_NONE || plant->mode == MODE_STOP)
        return false;
    if (plant->mode == MODE_AUTO)
        return for_outage || plant->age < plant->exercise_ends;
    return plant->mode == MODE_TEST || plant->manual_run;
}

static void finish_cranking(struct plant *plant)
{
    bool troubled = plant->cranks_left < 3;

    plant->starter_charge = fmax(plant->starter_charge - 0.03, 0);
    if (between(&plant->own_random, 0, 1) > (troubled ? 0.6 : 0.12)) {
        plant->starts++;
        enter(plant, PHASE_WARMING, 15);
    } else if (--plant->cranks_left > 0) {
        enter(plant, PHASE_CRANK_REST, 10);
    } else {
        shut_down(plant, SHUTDOWN_CRANK);
    }
}

static void step_sequence(struct plant *plant)
{
    bool wanted = is_wanted(plant);
    bool over = plant->age >= plant->phase_ends;

    if (plant->phase == PHASE_STOPPED && wanted) {
        plant->cranks_left = 3;
        enter(plant, PHASE_PREHEAT, 3);
    } else if (plant->phase == PHASE_STOPPED) {
        return;
    } else if (!wanted && plant->phase < PHASE_COOLING) {
        enter(plant, plant_is_running(plant) ? PHASE_COOLING : PHASE_STOPPING,
              plant_is_running(plant) ? 60 : 3);
    } else if (over && (plant->phase == PHASE_PREHEAT || plant->phase == PHASE_CRANK_REST)) {
        enter(plant, PHASE_CRANKING, 4);
    } else if (over && plant->phase == PHASE_CRANKING) {
        finish_cranking(plant);
    } else if ((over && plant->phase == PHASE_WARMING) ||
               (wanted && plant->phase == PHASE_COOLING)) {
        enter(plant, PHASE_RUNNING, 0);
    } else if (over && plant->phase >= PHASE_COOLING) {
        enter(plant, plant->phase == PHASE_COOLING ? PHASE_STOPPING : PHASE_STOPPED, 10);
    }
}

static void step_breakers(struct plant *plant)
{
    bool before = plant->gen_breaker;

    if (plant->mode == MODE_MANUAL)
        return;
    plant->gen_breaker = plant->phase == PHASE_RUNNING &&
                         (!plant->mains_ok || plant->mode == MODE_TEST ||
                          (before && plant->age - plant->mains_changed < RETURN_DELAY));
    plant->mains_breaker = !plant->gen_breaker;
    if (plant->gen_breaker && !before)
        tell(plant, "took_load");
}

static void step_engine(struct plant *plant)
{
    double burnt = plant_fuel_rate(plant) / HOURS;

    plant->run_seconds++;
    plant->energy_kwh += plant_load_kw(plant) / HOURS;
    plant->fuel_used += burnt;
    plant->fuel_litres -= burnt;
    if (plant->fuel_litres < 0.03 * PLANT_TANK_LITRES)
        shut_down(plant, SHUTDOWN_FUEL);
    else if (plant->run_seconds % MINUTES == 0 && between(&plant->own_random, 0, 1) < 1.0 / 4000)
        shut_down(plant, plant->run_seconds % 7 ? SHUTDOWN_TEMPERATURE : SHUTDOWN_EMERGENCY);
}

/* What people do: resets, deliveries, services, the weekly exercise, and theft. */
static void step_visits(struct plant *plant)
{
    uint64_t *random = &plant->own_random;

    if (plant->shutdown != SHUTDOWN_NONE && plant->age >= plant->reset_at &&
        plant->fuel_litres > 0.05 * PLANT_TANK_LITRES)
        plant->shutdown = SHUTDOWN_NONE;
    if (plant->refuel_at == NOT_PLANNED && plant->fuel_litres < 0.25 * PLANT_TANK_LITRES)
        plant->refuel_at = in_about(plant, random, 2.0 * HOURS, 30.0 * HOURS);
    if (plant->age >= plant->refuel_at) {
        plant->refuel_at = NOT_PLANNED;
        plant->refuelled_at = plant->age;
        plant->fuel_litres = between(random, 0.9, 1) * PLANT_TANK_LITRES;
        if (plant->run_seconds >= plant->service_at)
            plant->service_at = plant->run_seconds + SERVICE_EVERY;
        tell(plant, "refuelled");
    }
    if (plant->age >= plant->exercise_at) {
        plant->exercise_at += INT64_C(7) * DAYS;
        plant->exercise_ends = plant->age + INT64_C(20) * MINUTES;
    }
    if (plant->age >= plant->theft_at && plant->phase == PHASE_STOPPED &&
        plant->age > plant->phase_ends + HOURS && plant->fuel_litres > 0.45 * PLANT_TANK_LITRES &&
        plant->age > plant->refuelled_at + HOURS) {
        plant->theft_at = in_about(plant, random, 20.0 * DAYS, 120.0 * DAYS);
        plant->fuel_litres -= between(random, 0.1, 0.18) * PLANT_TANK_LITRES;
        tell(plant, "fuel_stolen");
    }
}

static void step_batteries(struct plant *plant)
{
    bool powered = plant_is_powered(plant);
    bool charging = (powered && !plant->charger_failed) || plant_is_running(plant);
    double warm = plant_is_running(plant) ? 72 + plant_load_kw(plant) / 6 : 25;

    if (plant->age >= plant->charger_changes_at) {
        plant->charger_failed = !plant->charger_failed;
        plant->charger_changes_at =
            plant->charger_failed ? in_about(plant, &plant->own_random, 6.0 * HOURS, 3.0 * DAYS)
                                  : in_about(plant, &plant->own_random, 20.0 * DAYS, 80.0 * DAYS);
    }
    plant->starter_charge += charging ? 1.0 / HOURS / 2 : -1.0 / DAYS / 3;
    plant->starter_charge = GREATER(LESSER(plant->starter_charge, 1), 0);
    plant->bank_charge += powered ? 1.0 / HOURS / 5 : -1.0 / HOURS / 3;
    plant->bank_charge = GREATER(LESSER(plant->bank_charge, 1), 0.05);
    plant->temperature += (warm - plant->temperature) * (warm > 25 ? 1.0 / 240 : 1.0 / 1800);
}

void plant_advance(struct plant *plant, int64_t age)
{
    while (plant->age < age) {
        plant->age++;
        if (plant_is_running(plant))
            step_engine(plant);
        step_mains(plant);
        step_visits(plant);
        step_sequence(plant);
        step_breakers(plant);
        step_batteries(plant);
    }
}

static bool names(const char *command, const char *ending)
{
    size_t size = strlen(command);

    return size >= strlen(ending) && strcmp(command + size - strlen(ending), ending) == 0;
}

static void switch_breakers(struct plant *plant, const char *command)
{
    bool was_closed = plant->gen_breaker;

    if (names(command, "toggle_mains_breaker")) {
        plant->mains_breaker = !plant->mains_breaker;
        plant->gen_breaker &= !plant->mains_breaker;
        return;
    }
    if (!names(command, "_gen_breaker"))
        return;
    plant->gen_breaker = plant->phase == PHASE_RUNNING && !names(command, "open_gen_breaker") &&
                         (!was_closed || names(command, "close_gen_breaker"));
    plant->mains_breaker &= !plant->gen_breaker;
}

void plant_obey(struct plant *plant, const char *command)
{
    static const char *const modes[] = {"auto_mode", "manual_mode", "test_mode", "stop"};

    for (size_t i = 0; i < COUNT_OF(modes); i++) {
        if (strcmp(command, modes[i]) == 0) {
            plant->mode = (enum mode)i;
            plant->manual_run = plant->mode == MODE_MANUAL && plant_is_running(plant);
        }
    }
    if (strcmp(command, "start") == 0) {
        plant->mode = MODE_MANUAL;
        plant->manual_run = true;
    }
    if (plant->mode == MODE_STOP)
        plant->shutdown = SHUTDOWN_NONE;
    if (plant->mode == MODE_MANUAL)
        switch_breakers(plant, command);
}
