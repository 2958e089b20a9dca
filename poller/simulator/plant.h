/*
 * A simulated site: its mains, a genset with its starter battery and charger, and a battery bank.
 * The seeds decide everything, and nothing depends on when or how often it is looked at.
 */
#ifndef SIMULATOR_PLANT_H
#define SIMULATOR_PLANT_H

#include <stdbool.h>
#include <stdint.h>

#define PLANT_TANK_LITRES 400.0
#define PLANT_RATED_KW 100.0

enum phase {
    PHASE_STOPPED,
    PHASE_PREHEAT,
    PHASE_CRANKING,
    PHASE_CRANK_REST,
    PHASE_WARMING,
    PHASE_RUNNING,
    PHASE_COOLING,
    PHASE_STOPPING,
};

enum mode {
    MODE_AUTO,
    MODE_MANUAL,
    MODE_TEST,
    MODE_STOP
};
enum shutdown {
    SHUTDOWN_NONE,
    SHUTDOWN_CRANK,
    SHUTDOWN_TEMPERATURE,
    SHUTDOWN_FUEL,
    SHUTDOWN_EMERGENCY
};

struct plant {
    const char *name;
    uint64_t site_random;
    uint64_t own_random;
    int64_t age; /* in seconds, like every time below */
    void (*on_event)(void *context, const struct plant *plant, const char *event);
    void *context;

    bool mains_ok;
    int64_t mains_changed;
    int64_t mains_changes_at;
    double demand_kw;

    enum mode mode;
    enum phase phase;
    enum shutdown shutdown;
    int64_t phase_ends;
    int64_t reset_at;
    int64_t exercise_at;
    int64_t exercise_ends;
    int cranks_left;
    bool manual_run;
    bool gen_breaker;
    bool mains_breaker;

    int64_t run_seconds;
    int64_t starts;
    int64_t service_at; /* in run seconds */
    double energy_kwh;
    double fuel_used;
    double fuel_litres;
    double temperature;
    int64_t refuel_at;
    int64_t refuelled_at;
    int64_t theft_at;

    bool charger_failed;
    int64_t charger_changes_at;
    double starter_charge; /* from 0 to 1 */
    double bank_charge;
    double float_voltage;
    double absorption_voltage;
};

/* Plants with one site name have the same mains. */
void plant_init(struct plant *plant, uint64_t seed, const char *site, const char *name);
void plant_advance(struct plant *plant, int64_t age);

/* Obeys a command by its role. An unknown one does nothing. */
void plant_obey(struct plant *plant, const char *command);

static inline bool plant_is_running(const struct plant *plant)
{
    return plant->phase >= PHASE_WARMING && plant->phase <= PHASE_COOLING;
}

static inline bool plant_gen_on_load(const struct plant *plant)
{
    return plant->gen_breaker && plant->phase == PHASE_RUNNING;
}

static inline bool plant_is_powered(const struct plant *plant)
{
    return (plant->mains_ok && plant->mains_breaker) || plant_gen_on_load(plant);
}

double plant_load_kw(const struct plant *plant);
double plant_fuel_rate(const struct plant *plant); /* litres an hour */

/* A well-mixed number from any other. */
uint64_t scramble(uint64_t value);

#endif
