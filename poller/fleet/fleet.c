#include "fleet/fleet.h"

#include <stdlib.h>

#include "core/parse.h"
#include "core/text.h"

struct fleet *fleet_create(void)
{
    return fleet_hold(memory_zeroed(1, sizeof(struct fleet)));
}

struct fleet *fleet_hold(struct fleet *fleet)
{
    fleet->references++;
    return fleet;
}

static void free_profile(struct named_profile *named)
{
    for (size_t i = 0; i < COUNT_OF(named->plans); i++) {
        if (named->plans[i] != NULL)
            plan_free(named->plans[i]);
        free(named->plans[i]);
    }
    profile_free(named->profile);
    free(named->name);
    free(named);
}

void fleet_release(struct fleet *fleet)
{
    if (fleet == NULL || --fleet->references > 0)
        return;
    for (size_t i = 0; i < fleet->device_count; i++) {
        for (size_t column = 0; column < FLEET_COLUMN_COUNT; column++)
            free(fleet->devices[i].cells[column]);
        free(fleet->devices[i].endpoint);
    }
    for (size_t i = 0; i < fleet->profile_count; i++)
        free_profile(fleet->profiles[i]);
    free(fleet->by_link);
    free(fleet->devices);
    free(fleet->profiles);
    free(fleet);
}

void fleet_add_profile(struct fleet *fleet, const char *name, struct profile *profile)
{
    struct named_profile *named = memory_zeroed(1, sizeof *named);

    named->name = memory_copy_text(name);
    named->profile = profile;
    for (size_t i = 0; i < fleet->profile_count; i++) {
        if (strcmp(fleet->profiles[i]->name, name) == 0) {
            free_profile(fleet->profiles[i]);
            fleet->profiles[i] = named;
            return;
        }
    }
    *APPEND(fleet->profiles, fleet->profile_count) = named;
}

bool fleet_add_profile_source(struct fleet *fleet, const char *name, const char *source,
                              struct problem *problem)
{
    struct profile *profile = profile_parse(bytes_of_text(source), (struct warnings){0}, problem);

    if (profile == NULL) {
        struct problem cause = *problem;

        return problem_set(problem, "the profile \"%s\" cannot be read: %s", name, cause.message);
    }
    fleet_add_profile(fleet, name, profile);
    return true;
}

struct named_profile *fleet_profile(const struct fleet *fleet, const char *name,
                                    struct problem *problem)
{
    struct named_profile *in_other_case = NULL;
    struct suggestion suggestion = {.word = name};

    for (size_t i = 0; i < fleet->profile_count; i++) {
        if (strcmp(fleet->profiles[i]->name, name) == 0)
            return fleet->profiles[i];
        if (text_is_keyword(name, fleet->profiles[i]->name))
            in_other_case = fleet->profiles[i];
    }
    if (in_other_case != NULL)
        return in_other_case;
    for (size_t i = 0; i < fleet->profile_count; i++)
        suggestion_offer(&suggestion, fleet->profiles[i]->name);
    problem_set(problem, "there is no profile \"%s\"", name);
    if (suggestion.best != NULL)
        problem_hint(problem, "did you mean \"%s\"? \"fleetlog profile list\" shows them all.",
                     suggestion.best);
    else
        problem_hint(problem, "\"fleetlog profile list\" shows them all, and \"fleetlog profile "
                              "load\" adds your own.");
    return NULL;
}

static int compare_buses(const struct device *a, const struct device *b)
{
    const char *a_poller = a->cells[FLEET_POLLER];
    const char *b_poller = b->cells[FLEET_POLLER];
    int order = strcmp(a->endpoint, b->endpoint);

    return order != 0 ? order
                      : strcmp(a_poller ? a_poller : "default", b_poller ? b_poller : "default");
}

static int compare_devices(const void *left, const void *right)
{
    const struct device *a = *(const struct device *const *)left;
    const struct device *b = *(const struct device *const *)right;
    int order = compare_buses(a, b);

    return order != 0 ? order : (a > b) - (a < b);
}

const struct device *const *fleet_by_link(struct fleet *fleet, size_t *count)
{
    if (fleet->by_link == NULL) {
        fleet->by_link = memory_zeroed(fleet->device_count, sizeof(struct device *));
        for (size_t i = 0; i < fleet->device_count; i++)
            if (fleet->devices[i].enabled && fleet->devices[i].endpoint != NULL)
                fleet->by_link[fleet->linked_count++] = &fleet->devices[i];
        qsort(fleet->by_link, fleet->linked_count, sizeof(struct device *), compare_devices);
    }
    *count = fleet->linked_count;
    return fleet->by_link;
}

size_t fleet_bus_size(const struct device *const *devices, size_t count)
{
    size_t size = 0;

    while (size < count && compare_buses(devices[0], devices[size]) == 0)
        size++;
    return size;
}

struct link_spec device_link(const struct device *device)
{
    struct link_spec spec;
    struct problem ignored; /* it was checked when the device was added */

    link_spec_parse(device->cells[FLEET_LINK], &spec, &ignored);
    return spec;
}

const struct plan *device_plan(const struct device *device)
{
    struct plan **plan = &device->model->plans[device->max_registers];

    if (*plan == NULL) {
        *plan = memory_zeroed(1, sizeof **plan);
        **plan = plan_make(device->model->profile, device->max_registers);
    }
    return *plan;
}

struct reply_rules device_reply_rules(const struct device *device)
{
    return (struct reply_rules){device->model->profile->wide_count, device->reply_unit};
}

bool device_allows_commands(const struct device *device)
{
    const char *cell = device->cells[FLEET_ALLOW_COMMANDS];
    struct problem problem;
    bool allows = false;

    return cell != NULL && parse_boolean(cell, &allows, &problem) && allows;
}

bool device_same(const struct device *a, const struct device *b)
{
    return memcmp(&a->uid, &b->uid, sizeof a->uid) == 0 && a->unit == b->unit &&
           a->interval == b->interval && a->max_registers == b->max_registers &&
           a->reply_unit == b->reply_unit && a->timeout == b->timeout &&
           strcmp(a->model->profile->source, b->model->profile->source) == 0;
}

bool uid_parse(const char *text, struct uid *uid)
{
    for (size_t i = 0; i < sizeof uid->bytes; i++, text += 2) {
        text += *text == '-';
        if (hex_digit(text[0]) < 0 || hex_digit(text[1]) < 0)
            return false;
        uid->bytes[i] = (uint8_t)(hex_digit(text[0]) << 4 | hex_digit(text[1]));
    }
    return *text == '\0';
}
