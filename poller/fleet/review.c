#include "fleet/review.h"

#include <stdlib.h>

#include "core/parse.h"

#define USABLE_SHARE 0.9 /* devices also take time to answer, which no profile states */

static int compare_by(const void *left, const void *right, void *column)
{
    const struct device *a = *(const struct device *const *)left;
    const struct device *b = *(const struct device *const *)right;
    int order =
        strcmp(a->cells[*(enum fleet_column *)column], b->cells[*(enum fleet_column *)column]);

    return order != 0 ? order : (a > b) - (a < b);
}

/* Among rows with the same `key`, those that fill `column` must agree; a key may not repeat. */
static bool check_agreement(const struct device **rows, size_t count, enum fleet_column key,
                            enum fleet_column column, struct problem *problem)
{
    const struct device *first = NULL;

    qsort_r(rows, count, sizeof(struct device *), compare_by, &key);
    for (size_t i = 0; i < count; i++) {
        const struct device *row = rows[i];

        if (row->cells[column] == NULL)
            continue;
        if (first == NULL || strcmp(first->cells[key], row->cells[key]) != 0) {
            first = row;
        } else if (key == column) {
            problem_set(problem, "line %ld already has the device \"%s\"", first->line, row->name);
            problem_hint(problem, "a device's name is unique in the whole fleet.");
            return problem_place(problem, row->line, fleet_columns[column]);
        } else if (strcmp(first->cells[column], row->cells[column]) != 0) {
            problem_set(problem, "line %ld gives the site \"%s\" another one, %s", first->line,
                        row->cells[key], first->cells[column]);
            problem_hint(problem, "give it once for each site, or the same on every row.");
            return problem_place(problem, row->line, fleet_columns[column]);
        }
    }
    return true;
}

static const struct device **list_rows(const struct fleet *fleet)
{
    const struct device **rows = memory_zeroed(fleet->device_count, sizeof(struct device *));

    for (size_t i = 0; i < fleet->device_count; i++)
        rows[i] = &fleet->devices[i];
    return rows;
}

bool fleet_check_rows(const struct fleet *fleet, struct problem *problem)
{
    const struct device **rows = list_rows(fleet);
    bool sound = check_agreement(rows, fleet->device_count, FLEET_DEVICE, FLEET_DEVICE, problem);

    for (enum fleet_column column = FLEET_TIME_ZONE; column <= FLEET_LONGITUDE && sound; column++)
        sound = check_agreement(rows, fleet->device_count, FLEET_SITE, column, problem);
    free(rows);
    return sound;
}

/* The share of the bus's time that a device's reads take. */
static double load_of(const struct device *device, const struct link_spec *link)
{
    const struct plan *plan = device_plan(device);
    int64_t silence = link_spec_silence(link);
    double load = 0;

    for (size_t i = 0; i < plan->read_count; i++) {
        const struct read *read = &plan->reads[i];
        int64_t time = link_spec_wire_time(link, 8 + 5 + data_size(read->table, read->count)) +
                       silence + GREATER(silence, device->gap);

        load += (double)time / (double)GREATER(device->interval, read->every);
    }
    return load;
}

static void warn(struct warnings warnings, const struct device *device, enum fleet_column column,
                 struct problem *warning)
{
    problem_place(warning, device->line, fleet_columns[column]);
    if (device->line > 0)
        warnings_report(warnings, warning);
}

static void review_device(const struct device *device, const struct link_spec *link,
                          struct warnings warnings)
{
    const struct profile *profile = device->model->profile;
    bool on_bus = link_spec_framing(link) == FRAMING_RTU;
    struct problem warning;

    if (profile->has_master && link->kind == LINK_RTU) {
        problem_set(&warning, "a %s bus usually has a master already, and two would collide",
                    device->model->name);
        problem_hint(&warning, "if this one has, add mode=listen to the link.");
        warn(warnings, device, FLEET_LINK, &warning);
    }
    if (on_bus && device->unit == profile->broadcast_unit) {
        problem_set(&warning, "%d is the broadcast address, which few devices answer",
                    device->unit);
        warn(warnings, device, FLEET_UNIT, &warning);
    }
    if (device->timeout < profile->min_timeout) {
        problem_set(&warning, "a %s may take over %s to answer", device->model->name,
                    duration_format(profile->min_timeout).text);
        warn(warnings, device, FLEET_TIMEOUT, &warning);
    }
}

static void review_bus(const struct device *const *devices, size_t count, struct warnings warnings)
{
    struct link_spec link = device_link(devices[0]);
    struct problem warning;
    const struct device *in_file = devices[0];
    double load = 0;

    if (link_spec_listens(&link))
        return;
    for (size_t i = 0; i < count; i++) {
        review_device(devices[i], &link, warnings);
        load += load_of(devices[i], &link);
        in_file = in_file->line > 0 ? in_file : devices[i];
    }
    /* Behind a gateway the baud rate is known only if the link states it. */
    if (load <= USABLE_SHARE || (link.kind != LINK_RTU && link.settings[SETTING_BAUD] == UNSET))
        return;
    problem_set(&warning, "the bus %s is too slow: its %zu device%s would need %.0f%% of its time",
                devices[0]->cells[FLEET_LINK], count, count == 1 ? "" : "s", load * 100);
    problem_hint(&warning,
                 "make the intervals at least %.1f times as long, or raise the baud rate.",
                 load / USABLE_SHARE + 0.05);
    warn(warnings, in_file, FLEET_INTERVAL, &warning);
}

static int compare_name(const void *name, const void *row)
{
    return strcmp(name, (*(const struct device *const *)row)->name);
}

/* Gives each device the line that it has in the file, or 0. */
static void take_lines(struct fleet *whole, const struct fleet *loaded)
{
    const struct device **rows = list_rows(loaded);

    qsort_r(rows, loaded->device_count, sizeof(struct device *), compare_by,
            &(enum fleet_column){FLEET_DEVICE});
    for (size_t i = 0; i < whole->device_count; i++) {
        const struct device **row = bsearch(whole->devices[i].name, rows, loaded->device_count,
                                            sizeof(struct device *), compare_name);

        whole->devices[i].line = row ? (*row)->line : 0;
    }
    free(rows);
}

void fleet_review(struct fleet *whole, const struct fleet *loaded, struct warnings warnings)
{
    size_t count;
    const struct device *const *devices = fleet_by_link(whole, &count);

    take_lines(whole, loaded);
    for (size_t at = 0, size; at < count; at += size) {
        size = fleet_bus_size(devices + at, count - at);
        review_bus(devices + at, size, warnings);
    }
}
