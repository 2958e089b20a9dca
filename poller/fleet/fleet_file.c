/* The rows of a fleet file. */
#include <stdlib.h>

#include "core/parse.h"
#include "core/sheet.h"
#include "core/text.h"
#include "fleet/fleet.h"

const char *const fleet_columns[FLEET_COLUMN_COUNT] = {
    "site",          "device",      "profile",       "link",      "unit",
    "interval",      "timeout",     "retries",       "gap",       "connect_delay",
    "max_registers", "reply_unit",  "poller",        "enabled",   "allow_commands",
    "coil_on",       "tank_litres", "service_hours", "time_zone", "latitude",
    "longitude",     "uid",
};

struct row {
    const struct fleet *fleet;
    struct device *device;
    struct link_spec link; /* its settings end up holding the device's own too */
    struct buffer value;   /* the current cell, as PostgreSQL takes it */
    struct problem *problem;
};

static bool read_name(struct row *row, const char *text)
{
    buffer_add_text(&row->value, text);
    return is_plain_name(bytes_of_text(text)) ||
           problem_set(row->problem,
                       "a name has at most %d bytes, and no line break or control character",
                       NAME_SIZE_MAX);
}

static bool read_profile(struct row *row, const char *text)
{
    struct named_profile *model = fleet_profile(row->fleet, text, row->problem);

    if (model == NULL)
        return false;
    row->device->model = model;
    row->device->unit = (uint8_t)model->profile->default_unit;
    buffer_add_text(&row->value, model->name);
    return true;
}

static bool read_link(struct row *row, const char *text)
{
    struct buffer endpoint = {0};

    if (!link_spec_parse(text, &row->link, row->problem))
        return false;
    link_spec_add_standard_form(&row->link, &row->value);
    link_spec_add_endpoint(&row->link, &endpoint);
    row->device->endpoint = buffer_text(&endpoint);
    return true;
}

static bool read_unit(struct row *row, const char *text)
{
    int64_t unit;

    if (!parse_integer(text, 0, 255, &unit, row->problem))
        return false;
    row->device->unit = (uint8_t)unit;
    buffer_printf(&row->value, "%d", (int)unit);
    return true;
}

static bool read_interval(struct row *row, const char *text)
{
    if (!parse_duration(text, 10 * MILLISECOND, 30 * DAY, &row->device->interval, row->problem))
        return false;
    buffer_add_text(&row->value, duration_format(row->device->interval).text);
    return true;
}

static bool read_setting(struct row *row, enum fleet_column column, const char *text)
{
    enum link_setting setting = (enum link_setting)(column - FLEET_TIMEOUT + SETTING_TIMEOUT);
    int64_t *value = &row->link.settings[setting];

    if (!link_setting_parse(setting, text, value, row->problem))
        return false;
    if (column == FLEET_TIMEOUT || column == FLEET_GAP || column == FLEET_CONNECT_DELAY)
        buffer_add_text(&row->value, duration_format(*value).text);
    else
        buffer_printf(&row->value, "%d", (int)*value);
    return true;
}

static bool read_switch(struct row *row, enum fleet_column column, const char *text)
{
    bool on = false;

    if (!parse_boolean(text, &on, row->problem))
        return false;
    if (column == FLEET_ENABLED)
        row->device->enabled = on;
    buffer_add_text(&row->value, on ? "true" : "false");
    return true;
}

static bool read_coil_on(struct row *row, const char *text)
{
    static const char *const values[] = {"00FF", "FF00"};
    int index = keyword_find(text + (strncmp(text, "0x", 2) == 0 ? 2 : 0), values, 2, "coil value",
                             row->problem);

    buffer_add_text(&row->value, index < 0 ? "" : values[index]);
    return index >= 0;
}

static bool read_quantity(struct row *row, const char *text, double least, double most)
{
    double number;

    if (!parse_number(text, &number, row->problem))
        return false;
    buffer_printf(&row->value, "%.15g", number);
    if (number >= least && number <= most)
        return true;
    problem_set(row->problem, "%s is out of range", text);
    return problem_hint(row->problem, "it must be from %.15g to %.15g.", least, most);
}

static bool read_cell(struct row *row, enum fleet_column column, const char *text)
{
    switch (column) {
    case FLEET_SITE:
    case FLEET_DEVICE:
    case FLEET_POLLER:
    case FLEET_TIME_ZONE:
        return read_name(row, text);
    case FLEET_PROFILE:
        return read_profile(row, text);
    case FLEET_LINK:
        return read_link(row, text);
    case FLEET_UNIT:
        return read_unit(row, text);
    case FLEET_INTERVAL:
        return read_interval(row, text);
    case FLEET_ENABLED:
    case FLEET_ALLOW_COMMANDS:
        return read_switch(row, column, text);
    case FLEET_COIL_ON:
        return read_coil_on(row, text);
    case FLEET_TANK_LITRES:
    case FLEET_SERVICE_HOURS:
        return read_quantity(row, text, 0.001, 1e6);
    case FLEET_LATITUDE:
        return read_quantity(row, text, -90, 90);
    case FLEET_LONGITUDE:
        return read_quantity(row, text, -180, 180);
    case FLEET_UID:
        buffer_add_text(&row->value, text);
        return uid_parse(text, &row->device->uid) || problem_set(row->problem, "it is no uuid");
    default:
        return read_setting(row, column, text);
    }
}

static void resolve_settings(struct device *device, const struct link_spec *link)
{
    const int64_t *settings = link->settings;
    /* A cellular network adds seconds. */
    int64_t usual_timeout = link->kind == LINK_DIAL_IN ? 5 * SECOND : SECOND;

    device->name = device->cells[FLEET_DEVICE];
    device->timeout = setting_or(settings[SETTING_TIMEOUT],
                                 GREATER(usual_timeout, device->model->profile->min_timeout));
    device->retries = (int)setting_or(settings[SETTING_RETRIES], 1);
    device->gap = setting_or(settings[SETTING_GAP], 0);
    device->connect_delay = setting_or(settings[SETTING_CONNECT_DELAY], 0);
    device->max_registers =
        (unsigned)setting_or(settings[SETTING_MAX_REGISTERS], READ_REGISTERS_MAX);
    device->reply_unit = (int)setting_or(settings[SETTING_REPLY_UNIT], REPLY_UNIT_SAME);
}

bool fleet_add_device(struct fleet *fleet, const char *const cells[FLEET_COLUMN_COUNT], long line,
                      struct problem *problem)
{
    struct device *device = APPEND(fleet->devices, fleet->device_count);
    struct row row = {.fleet = fleet, .device = device, .problem = problem};
    bool sound = true;

    *device = (struct device){.line = line, .enabled = true, .interval = 10 * SECOND};
    for (size_t i = 0; i < SETTING_COUNT; i++)
        row.link.settings[i] = UNSET;
    for (enum fleet_column column = 0; column < FLEET_COLUMN_COUNT && sound; column++) {
        row.value.size = 0;
        if (cells[column] == NULL || *cells[column] == '\0')
            sound = column > FLEET_PROFILE || problem_set(problem, "the cell is empty") ||
                    problem_hint(problem, "every row needs a site, a device and a profile.");
        else if ((sound = read_cell(&row, column, cells[column])))
            device->cells[column] = memory_copy_text(buffer_text(&row.value));
        if (!sound)
            problem_place(problem, line, fleet_columns[column]);
    }
    buffer_free(&row.value);
    if (sound)
        resolve_settings(device, &row.link);
    return sound;
}

bool fleet_read(struct fleet *fleet, struct lines *lines, bool with_uid, struct warnings warnings,
                struct problem *problem)
{
    struct sheet_format format = {fleet_columns, with_uid ? FLEET_COLUMN_COUNT : FLEET_UID,
                                  FLEET_PROFILE + 1, with_uid ? 0 : FLEET_ROWS_MAX,
                                  1U << FLEET_TANK_LITRES | 1U << FLEET_SERVICE_HOURS};
    struct sheet sheet;
    bool sound = sheet_open(&sheet, lines, &format, warnings, problem);

    for (size_t i = 0; i < format.column_count; i++)
        fleet->has_column[i] = sheet_has(&sheet, i);
    for (enum next next; sound && (next = sheet_next(&sheet, problem)) != NEXT_END;) {
        const char *cells[FLEET_COLUMN_COUNT] = {0};

        for (size_t i = 0; i < format.column_count && next == NEXT_ITEM; i++)
            cells[i] = sheet_cell(&sheet, i);
        sound = next == NEXT_ITEM && fleet_add_device(fleet, cells, sheet.row.line, problem);
    }
    sheet_close(&sheet);
    return sound;
}
