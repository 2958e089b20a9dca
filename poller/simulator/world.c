#include "simulator/world.h"

#include <math.h>
#include <stdlib.h>
#include <time.h>

#include "base/clock.h"
#include "core/encode.h"

/* A point that changes: by a gauge, with the clock, or else by drifting. */
struct binding {
    const struct point *point;
    const struct gauge *gauge;
};

struct extent {
    unsigned first;
    unsigned count;
};

static struct extent extent_of(const struct profile *profile, enum table table)
{
    unsigned first = 0x10000;
    unsigned end = 0;

    for (size_t i = 0; i < profile->point_count; i++) {
        const struct point *point = &profile->points[i];

        if (point->table == table) {
            first = LESSER(first, point->address);
            end = GREATER(end, (unsigned)point->address + point->span);
        }
    }
    return end == 0 ? (struct extent){0, 0} : (struct extent){first, end - first};
}

static modbus_mapping_t *map_profile(const struct profile *profile)
{
    struct extent coils = extent_of(profile, TABLE_COIL);
    struct extent discrete = extent_of(profile, TABLE_DISCRETE);
    struct extent holding = extent_of(profile, TABLE_HOLDING);
    struct extent input = extent_of(profile, TABLE_INPUT);
    modbus_mapping_t *mapping =
        modbus_mapping_new_start_address(coils.first, coils.count, discrete.first, discrete.count,
                                         holding.first, holding.count, input.first, input.count);

    if (mapping == NULL)
        memory_exhausted();
    return mapping;
}

static uint8_t *bits_at(const modbus_mapping_t *mapping, unsigned table, int address)
{
    return table == TABLE_COIL ? mapping->tab_bits + (address - mapping->start_bits)
                               : mapping->tab_input_bits + (address - mapping->start_input_bits);
}

static uint16_t *registers_at(const modbus_mapping_t *mapping, unsigned table, int address)
{
    return table == TABLE_HOLDING
               ? mapping->tab_registers + (address - mapping->start_registers)
               : mapping->tab_input_registers + (address - mapping->start_input_registers);
}

static void show_number(const struct simulated *simulated, const struct point *point, double number)
{
    if (point->table <= TABLE_DISCRETE)
        *bits_at(simulated->mapping, point->table, point->address) = number != 0;
    else
        encode_number(point, number,
                      registers_at(simulated->mapping, point->table, point->address));
}

static void show_time(const struct simulated *simulated, const struct point *point, int64_t wall)
{
    time_t seconds = (time_t)(wall / SECOND);
    struct tm utc;

    gmtime_r(&seconds, &utc);
    if (point->kind != KIND_DATE && point->kind != KIND_DATETIME)
        show_number(simulated, point, utc.tm_wday);
    else
        encode_time(point,
                    &(struct civil_time){utc.tm_year + 1900, utc.tm_mon + 1, utc.tm_mday,
                                         utc.tm_hour, utc.tm_min, utc.tm_sec},
                    registers_at(simulated->mapping, point->table, point->address));
}

static bool follows_clock(const struct point *point)
{
    return point->kind == KIND_DATETIME || strcmp(point->role, "controller_weekday") == 0;
}

static bool drifts(const struct profile *profile, const struct point *point)
{
    return strcmp(profile->kind, "other") == 0 && point->kind != KIND_BOOL &&
           point->kind <= KIND_FLOAT && point->labels.count == 0 && isnan(point->preset);
}

static void bind_points(struct simulated *simulated)
{
    const struct profile *profile = simulated->profile;
    struct binding *bindings = NULL;

    for (size_t i = 0; i < profile->point_count; i++) {
        const struct point *point = &profile->points[i];
        const struct gauge *gauge = gauge_for(point->role);

        if (!point->writable && (gauge != NULL || follows_clock(point) || drifts(profile, point)))
            *APPEND(bindings, simulated->binding_count) = (struct binding){point, gauge};
    }
    simulated->bindings = bindings;
}

static void show_presets(struct simulated *simulated)
{
    for (size_t i = 0; i < simulated->profile->point_count; i++) {
        const struct point *point = &simulated->profile->points[i];

        if (strcmp(point->role, "modbus_address") == 0)
            show_number(simulated, point, simulated->device->unit);
        else if (!isnan(point->preset))
            show_number(simulated, point, point->preset);
        else if (point->kind == KIND_DATE)
            show_time(simulated, point, INT64_C(1652313600) * SECOND);
        else if (point->kind == KIND_TEXT)
            encode_text(point, point->span >= 5 ? "simulated" : "s",
                        registers_at(simulated->mapping, point->table, point->address));
    }
}

/* By site, with its gensets first, so that the others can share the first one's plant. */
static int compare_for_plants(const void *left, const void *right)
{
    const struct simulated *a = *(struct simulated *const *)left;
    const struct simulated *b = *(struct simulated *const *)right;
    int order = strcmp(a->device->cells[FLEET_SITE], b->device->cells[FLEET_SITE]);

    if (order == 0)
        order =
            (strcmp(a->profile->kind, "genset") != 0) - (strcmp(b->profile->kind, "genset") != 0);
    return order != 0 ? order : (a > b) - (a < b);
}

static void give_plants(struct world *world, uint64_t seed)
{
    size_t count = world->fleet->device_count;
    struct simulated **order = memory_zeroed(count, sizeof(struct simulated *));
    const struct simulated *first = NULL;

    for (size_t i = 0; i < count; i++)
        order[i] = &world->devices[i];
    qsort(order, count, sizeof(struct simulated *), compare_for_plants);
    for (size_t i = 0; i < count; i++) {
        struct simulated *simulated = order[i];
        const char *site = simulated->device->cells[FLEET_SITE];

        if (first == NULL || strcmp(first->device->cells[FLEET_SITE], site) != 0)
            first = simulated;
        if (first == simulated || strcmp(simulated->profile->kind, "genset") == 0) {
            simulated->plant = &world->plants[world->plant_count++];
            plant_init(simulated->plant, seed, site, simulated->device->name);
        } else {
            simulated->plant = first->plant;
        }
        simulated->seed = scramble(simulated->plant->own_random + simulated->device->unit);
    }
    free(order);
}

struct world *world_create(struct fleet *fleet, uint64_t seed, int64_t start)
{
    struct world *world = memory_zeroed(1, sizeof *world);

    *world = (struct world){fleet, memory_zeroed(fleet->device_count, sizeof *world->devices),
                            memory_zeroed(fleet->device_count, sizeof *world->plants), 0, start};
    for (size_t i = 0; i < fleet->device_count; i++) {
        struct simulated *simulated = &world->devices[i];
        size_t twin = i;

        *simulated = (struct simulated){&fleet->devices[i], fleet->devices[i].model->profile, world,
                                        .unit = fleet->devices[i].unit, .shown_age = -1};
        simulated->mapping = map_profile(simulated->profile);
        while (twin > 0 && world->devices[--twin].profile != simulated->profile)
            continue;
        if (twin < i && world->devices[twin].profile == simulated->profile) {
            simulated->bindings = world->devices[twin].bindings;
            simulated->binding_count = world->devices[twin].binding_count;
        } else {
            bind_points(simulated);
        }
        show_presets(simulated);
    }
    give_plants(world, seed);
    return world;
}

static double drifting_value(const struct point *point, uint64_t seed, int64_t age)
{
    double wave = 0.5 + 0.1 * sin((double)age / 60 + (double)(scramble(seed) % 628) / 100) +
                  (double)(scramble(seed + 1) % 60) / 100 - 0.3;

    if (!isnan(point->least) && !isnan(point->most))
        return point->least + wave * (point->most - point->least);
    return scaling_apply(&point->scaling, wave * (double)LESSER(low_bits(point->bits) / 2, 500));
}

void simulated_update(struct simulated *simulated, int64_t age)
{
    const char *kind = simulated->profile->kind;
    struct panel panel;

    if (simulated->shown_age == age)
        return;
    simulated->shown_age = age;
    plant_advance(simulated->plant, age);
    panel_update(&panel, simulated->plant,
                 strcmp(kind, "battery") == 0 || strcmp(kind, "inverter") == 0);
    for (size_t i = 0; i < simulated->binding_count; i++) {
        const struct point *point = simulated->bindings[i].point;
        const struct gauge *gauge = simulated->bindings[i].gauge;
        uint64_t seed = simulated->seed + (i << 1);

        if (gauge != NULL)
            show_number(simulated, point,
                        gauge_read(gauge, &panel, point, seed + ((uint64_t)age << 16)));
        else if (follows_clock(point))
            show_time(simulated, point, simulated->world->start + age * SECOND);
        else
            show_number(simulated, point, drifting_value(point, seed, age));
    }
}

static void fetch(const struct simulated *simulated, unsigned table, int address, unsigned count,
                  uint8_t *data)
{
    memset(data, 0, data_size(table, count));
    for (size_t i = 0; i < count; i++) {
        if (table <= TABLE_DISCRETE)
            data[i / 8] |= (uint8_t)(bits_at(simulated->mapping, table, address)[i] << i % 8);
        else
            put_be16(data + 2 * i, registers_at(simulated->mapping, table, address)[i]);
    }
}

size_t simulated_read(const struct simulated *simulated, const struct request *request,
                      uint8_t reply[FRAME_MAX])
{
    uint8_t data[FRAME_MAX];

    fetch(simulated, request->function, request->address, request->count, data);
    return reply_build_read(request, data, reply);
}

static int objection_to_read(const struct profile *profile, const struct request *request)
{
    unsigned most =
        function_moves_bits(request->function) ? profile->max_bits : profile->max_registers;

    if (request->count < 1 || request->count > most)
        return EXCEPTION_ILLEGAL_VALUE;
    for (size_t i = 0; i < profile->forbidden_count; i++) {
        const struct point *never = &profile->forbidden[i];

        if (never->table == request->function &&
            never->address < request->address + request->count &&
            request->address < never->address + never->span)
            return EXCEPTION_ILLEGAL_ADDRESS;
    }
    return 0;
}

static int objection_to_write(const struct profile *profile, const struct request *request)
{
    struct block block = block_of_write(request);
    unsigned writable = 0;

    if (command_of_write(profile, request) != NULL)
        return 0;
    if (request->function >= WRITE_COILS && !profile->write_multiple)
        return EXCEPTION_ILLEGAL_FUNCTION;
    for (size_t i = 0; i < profile->point_count && block.count > 0; i++) {
        const struct point *point = &profile->points[i];
        long overlap =
            (long)LESSER((unsigned)point->address + point->span, block.address + block.count) -
            (long)GREATER(point->address, block.address);
        double number;

        if (!point->writable || point->table != block.table || overlap <= 0)
            continue;
        writable += (unsigned)overlap;
        if (block_covers(&block, point) && value_number(point, &block, &number) &&
            (number < point->least || number > point->most))
            return EXCEPTION_ILLEGAL_VALUE;
    }
    return block.count == 0         ? EXCEPTION_ILLEGAL_VALUE
           : writable < block.count ? EXCEPTION_ILLEGAL_ADDRESS
                                    : 0;
}

int simulated_objection(const struct simulated *simulated, const struct request *request)
{
    if (function_reads(request->function))
        return objection_to_read(simulated->profile, request);
    return function_writes(request->function) ? objection_to_write(simulated->profile, request)
                                              : EXCEPTION_ILLEGAL_FUNCTION;
}

bool simulated_obey(struct simulated *simulated, const struct request *request)
{
    const struct point *command = command_of_write(simulated->profile, request);

    if (command == NULL)
        return false;
    plant_obey(simulated->plant, command->role);
    simulated->shown_age = -1;
    return true;
}

static void take_setting(const struct simulated *simulated, const char *role, double *setting)
{
    const struct point *point = profile_role(simulated->profile, role);
    uint8_t data[FRAME_MAX];

    if (point == NULL)
        return;
    fetch(simulated, point->table, point->address, point->span, data);
    value_number(point, &(struct block){point->table, point->address, point->span, data}, setting);
}

void simulated_take_settings(struct simulated *simulated)
{
    double unit = simulated->unit;

    take_setting(simulated, "float_voltage", &simulated->plant->float_voltage);
    take_setting(simulated, "absorption_voltage", &simulated->plant->absorption_voltage);
    take_setting(simulated, "modbus_address", &unit);
    simulated->unit = (uint8_t)unit;
    simulated->shown_age = -1;
}
