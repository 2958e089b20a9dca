#include "simulator/gauges.h"

#include <math.h>

enum quantity {
    MAINS,
    MAINS_LOST,
    MAINS_ON_LOAD,
    GEN_ON_LOAD,
    RUNNING,
    CRANKING,
    UNPOWERED,
    LOAD,
    SPEED,
    TEMPERATURE,
    FUEL_LEVEL,
    FUEL_RATE,
    FUEL_USED,
    RUN_HOURS,
    STARTS,
    ENERGY,
    SERVICE_HOURS,
    SERVICE_MINUTES,
    PHASE_DELAY,
    IN_AUTO,
    IN_MANUAL,
    IN_TEST,
    IN_STOP,
    ANY_ALARM,
    ANY_WARNING,
    ANY_SHUTDOWN,
    FAILED_CRANK,
    OVERHEATED,
    OUT_OF_FUEL,
    EMERGENCY,
    LOW_FUEL,
    SERVICE_DUE,
    LOW_BATTERY,
    CHARGER_FAILED,
    VOLTAGE,
    CHARGE_CURRENT,
    DISCHARGE_CURRENT,
    NET_CURRENT,
    CHARGE,
    BANK_EMPTY,
    BOOSTING,
    ONE,
    ENGINE_STATE,
    CHARGE_STATE,
    QUANTITY_COUNT
};

_Static_assert(QUANTITY_COUNT <= COUNT_OF(((struct panel *)0)->values), "the panel is too small");

struct gauge {
    const char *role; /* a final * stands for any one phase */
    enum quantity quantity;
    double factor;
    double jitter; /* while it is not zero */
};

static const struct gauge gauges[] = {
    {"mains_voltage_*", MAINS, 230, 2},
    {"mains_voltage_**", MAINS, 398, 3},
    {"mains_frequency", MAINS, 50, 0.1},
    {"mains_normal", MAINS, 1, 0},
    {"mains_fault", MAINS_LOST, 1, 0},
    {"mains_blackout", MAINS_LOST, 1, 0},
    {"mains_on_load", MAINS_ON_LOAD, 1, 0},
    {"mains_failure", UNPOWERED, 1, 0},
    {"gen_voltage_*", RUNNING, 230, 2},
    {"gen_voltage_**", RUNNING, 398, 3},
    {"gen_frequency", RUNNING, 50, 0.2},
    {"gen_normal", RUNNING, 1, 0},
    {"gen_on_load", GEN_ON_LOAD, 1, 0},
    {"power_factor", GEN_ON_LOAD, 0.85, 0.01},
    {"current_*", LOAD, 1.7, 2},
    {"active_power", LOAD, 1, 0},
    {"active_power_*", LOAD, 1.0 / 3, 1},
    {"reactive_power", LOAD, 0.62, 1},
    {"apparent_power", LOAD, 1.18, 1},
    {"load_percent", LOAD, 100 / PLANT_RATED_KW, 0},
    {"engine_speed", SPEED, 1, 4},
    {"oil_pressure", RUNNING, 410, 8},
    {"d_plus_voltage", RUNNING, 27.8, 0.1},
    {"fuel_relay", RUNNING, 1, 0},
    {"exhaust_temperature", RUNNING, 420, 6},
    {"start_relay", CRANKING, 1, 0},
    {"water_temperature", TEMPERATURE, 1, 0},
    {"oil_temperature", TEMPERATURE, 1.1, 0},
    {"fuel_level", FUEL_LEVEL, 1, 0},
    {"fuel_rate", FUEL_RATE, 1, 0},
    {"fuel_used", FUEL_USED, 1, 0},
    {"run_hours", RUN_HOURS, 1, 0},
    {"ecu_run_hours", RUN_HOURS, 1, 0},
    {"start_count", STARTS, 1, 0},
    {"energy_kwh", ENERGY, 1, 0},
    {"maintenance_countdown_hours", SERVICE_HOURS, 1, 0},
    {"maintenance_countdown_minutes", SERVICE_MINUTES, 1, 0},
    {"engine_status", ENGINE_STATE, 1, 0},
    {"engine_status_delay", PHASE_DELAY, 1, 0},
    {"in_auto_mode", IN_AUTO, 1, 0},
    {"in_manual_mode", IN_MANUAL, 1, 0},
    {"in_test_mode", IN_TEST, 1, 0},
    {"in_stop_mode", IN_STOP, 1, 0},
    {"common_alarm", ANY_ALARM, 1, 0},
    {"common_warning", ANY_WARNING, 1, 0},
    {"common_shutdown", ANY_SHUTDOWN, 1, 0},
    {"crank_failure", FAILED_CRANK, 1, 0},
    {"high_temperature_shutdown", OVERHEATED, 1, 0},
    {"low_fuel_shutdown", OUT_OF_FUEL, 1, 0},
    {"emergency_stop", EMERGENCY, 1, 0},
    {"emergency_stop_input", EMERGENCY, 1, 0},
    {"low_fuel_warning", LOW_FUEL, 1, 0},
    {"maintenance_due_warning", SERVICE_DUE, 1, 0},
    {"battery_low_warning", LOW_BATTERY, 1, 0},
    {"undervoltage_warning", LOW_BATTERY, 1, 0},
    {"charge_failure", CHARGER_FAILED, 1, 0},
    {"charge_status", CHARGE_STATE, 1, 0},
    {"battery_voltage", VOLTAGE, 1, 0.03},
    {"output_voltage", VOLTAGE, 1.002, 0.03},
    {"charge_current", CHARGE_CURRENT, 1, 0.05},
    {"discharge_current", DISCHARGE_CURRENT, 1, 0.5},
    {"battery_current", NET_CURRENT, 1, 0.1},
    {"boost_active", BOOSTING, 1, 0},
    {"battery_temperature", ONE, 26, 0.4},
    {"state_of_charge", CHARGE, 100, 0},
    {"remaining_capacity", CHARGE, 200, 0},
    {"total_capacity", ONE, 200, 0},
    {"max_charge_voltage", ONE, 56.4, 0},
    {"min_discharge_voltage", ONE, 44.8, 0},
    {"max_charge_current", ONE, 80, 0},
    {"max_discharge_current", ONE, 100, 0},
    {"discharge_prohibited", BANK_EMPTY, 1, 0},
    {"forced_charging", BANK_EMPTY, 1, 0},
    {"bms_connected", ONE, 1, 0},
};

static bool role_fits(const char *pattern, const char *role)
{
    for (; *pattern != '\0'; pattern++, role++)
        if (*pattern == '*' ? *role < 'a' || *role > 'c' : *role != *pattern)
            return false;
    return *role == '\0';
}

const struct gauge *gauge_for(const char *role)
{
    for (size_t i = 0; i < COUNT_OF(gauges); i++)
        if (role_fits(gauges[i].role, role))
            return &gauges[i];
    return NULL;
}

static void read_engine(double *value, const struct plant *plant)
{
    int64_t service_in = GREATER(plant->service_at - plant->run_seconds, 0) / 60;
    int64_t service_hours = service_in / 60;
    bool running = plant_is_running(plant);

    value[MAINS] = plant->mains_ok;
    value[MAINS_LOST] = !plant->mains_ok;
    value[MAINS_ON_LOAD] = plant->mains_ok && plant->mains_breaker;
    value[RUNNING] = running;
    value[GEN_ON_LOAD] = plant_gen_on_load(plant);
    value[CRANKING] = plant->phase == PHASE_CRANKING;
    value[LOAD] = plant_load_kw(plant);
    value[SPEED] = running ? 1500 : value[CRANKING] * 180;
    value[TEMPERATURE] =
        plant->shutdown == SHUTDOWN_TEMPERATURE ? plant->temperature + 18 : plant->temperature;
    value[FUEL_LEVEL] = plant->fuel_litres / PLANT_TANK_LITRES * 100;
    value[FUEL_RATE] = plant_fuel_rate(plant);
    value[FUEL_USED] = plant->fuel_used;
    value[RUN_HOURS] = (double)plant->run_seconds / 3600;
    value[STARTS] = (double)plant->starts;
    value[ENERGY] = plant->energy_kwh;
    value[SERVICE_HOURS] = (double)service_hours;
    value[SERVICE_MINUTES] = (double)(service_in % 60);
    value[PHASE_DELAY] =
        (double)GREATER(plant->phase_ends - plant->age, 0) * (plant->phase != PHASE_STOPPED);
    for (enum mode mode = MODE_AUTO; mode <= MODE_STOP; mode++)
        value[IN_AUTO + mode] = plant->mode == mode;
    for (enum shutdown cause = SHUTDOWN_CRANK; cause <= SHUTDOWN_EMERGENCY; cause++)
        value[FAILED_CRANK + cause - SHUTDOWN_CRANK] = plant->shutdown == cause;
    value[LOW_FUEL] = value[FUEL_LEVEL] < 20;
    value[SERVICE_DUE] = plant->run_seconds >= plant->service_at;
    value[ANY_SHUTDOWN] = plant->shutdown != SHUTDOWN_NONE;
    value[ANY_WARNING] = value[LOW_FUEL] + value[SERVICE_DUE] + value[LOW_BATTERY] > 0;
    value[ANY_ALARM] = value[ANY_SHUTDOWN] + value[ANY_WARNING] > 0;
}

static const char *read_starter_battery(double *value, const struct plant *plant)
{
    double charge = plant->starter_charge;
    bool charging = plant_is_powered(plant) && !plant->charger_failed;
    bool full = charge >= 1;

    value[CHARGE] = charge;
    value[VOLTAGE] =
        charging ? (full ? plant->float_voltage : plant->absorption_voltage - 2 * (1 - charge))
        : plant_is_running(plant) ? 27.6
                                  : 21.8 + 3.6 * charge;
    value[LOW_BATTERY] = value[VOLTAGE] < 23;
    value[VOLTAGE] -= plant->phase == PHASE_CRANKING ? 4.5 : 0;
    value[NET_CURRENT] = value[CHARGE_CURRENT] = charging ? fmin(0.3 + 150 * (1 - charge), 20) : 0;
    value[CHARGER_FAILED] = plant->charger_failed;
    value[BOOSTING] = charging && !full;
    return !charging ? "idle" : full ? "float" : charge > 0.9 ? "absorption" : "bulk";
}

static const char *read_bank(double *value, const struct plant *plant)
{
    double charge = plant->bank_charge;
    bool powered = plant_is_powered(plant);

    value[CHARGE] = charge;
    value[BANK_EMPTY] = charge <= 0.1;
    value[CHARGE_CURRENT] = powered && charge < 1 ? 40 : 0;
    value[DISCHARGE_CURRENT] = !powered && charge > 0.05 ? 66 : 0;
    value[NET_CURRENT] = value[CHARGE_CURRENT] - value[DISCHARGE_CURRENT];
    value[VOLTAGE] = 48 + 6 * charge + value[NET_CURRENT] / 50;
    return powered && charge >= 1 ? "float" : "idle";
}

void panel_update(struct panel *panel, const struct plant *plant, bool of_bank)
{
    static const char *const phases[] = {"stopped", "preheat", "cranking", "crank_rest",
                                         "warming", "running", "cooling",  "stopping"};

    *panel = (struct panel){.values = {[ONE] = 1, [UNPOWERED] = !plant_is_powered(plant)}};
    panel->charge_state = (of_bank ? read_bank : read_starter_battery)(panel->values, plant);
    panel->engine_state = phases[plant->phase];
    read_engine(panel->values, plant);
}

static double code_of_state(const struct point *point, const char *state)
{
    for (size_t i = 0; i < point->states.count; i++)
        if (strcmp(point->states.entries[i].name, state) == 0)
            return (double)point->states.entries[i].code;
    return point->states.count > 0 ? (double)point->states.entries[0].code : 0;
}

double gauge_read(const struct gauge *gauge, const struct panel *panel, const struct point *point,
                  uint64_t noise)
{
    double value = panel->values[gauge->quantity] * gauge->factor;

    if (gauge->quantity == ENGINE_STATE || gauge->quantity == CHARGE_STATE)
        return code_of_state(point, gauge->quantity == ENGINE_STATE ? panel->engine_state
                                                                    : panel->charge_state);
    /* A counter shows what is complete, and does not round up. */
    if (gauge->quantity >= FUEL_USED && gauge->quantity <= ENERGY && point->span == point->words &&
        point->kind != KIND_FLOAT)
        return floor(value / point->scaling.scale + 1e-9) * point->scaling.scale;
    if (value == 0 || gauge->jitter == 0)
        return value;
    return value + gauge->jitter * ((double)(scramble(noise) % 2001) / 1000 - 1);
}
