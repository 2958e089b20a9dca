#include "cli/selection.h"

#include <stdlib.h>

char *option_array(const struct invocation *invocation, enum option_id id)
{
    struct buffer array = {0};

    for (size_t i = 0; i < invocation->counts[id]; i++) {
        buffer_add_text(&array, i == 0 ? "{\"" : ",\"");
        for (const char *at = invocation->values[id][i]; *at != '\0'; at++)
            buffer_printf(&array, *at == '"' || *at == '\\' ? "\\%c" : "%c", *at);
        buffer_add_text(&array, i + 1 == invocation->counts[id] ? "\"}" : "\"");
    }
    return array.size > 0 ? buffer_text(&array) : NULL;
}

static bool read_end(const struct invocation *invocation, enum option_id id, const char *zone,
                     struct timestamp *end, bool *given)
{
    struct problem problem;

    *given = option_value(invocation, id) != NULL;
    if (!option_timestamp(invocation, id, end))
        return false;
    if (!*given || end->has_zone || zone == NULL)
        return true;
    end->has_zone = true;
    return zone_resolve(zone, end->time, &end->time, &problem) ||
           !option_refuse(invocation, id, &problem);
}

static enum exit_code read_devices(struct invocation *invocation, struct selection *selection)
{
    char *devices = option_array(invocation, OPT_DEVICE);
    char *sites = option_array(invocation, OPT_SITE);
    PGresult *result =
        db_query(&invocation->db,
                 "SELECT array(SELECT device FROM fleetlog.fleet WHERE device = ANY($1::text[]) OR "
                 "site = ANY($2::text[]) ORDER BY device),"
                 " coalesce((SELECT format('device \"%s\"', min(name)) FROM unnest($1) name"
                 "  WHERE name NOT IN (SELECT device FROM fleetlog.fleet) HAVING count(*) > 0),"
                 " (SELECT format('site \"%s\"', min(name)) FROM unnest($2) name"
                 "  WHERE name NOT IN (SELECT site FROM fleetlog.fleet) HAVING count(*) > 0))",
                 devices, sites);
    enum exit_code code = result == NULL ? db_report(&invocation->db) : EXIT_OK;
    struct problem problem;

    if (result != NULL && db_cell(result, 0, 1) != NULL) {
        problem_set(&problem, "there is no %s", db_cell(result, 0, 1));
        problem_hint(&problem, "\"fleetlog status\" lists them all.");
        code = log_problem(EXIT_BAD_INPUT, NULL, &problem);
    } else if (result != NULL && (devices != NULL || sites != NULL)) {
        selection->devices = memory_copy_text(db_cell(result, 0, 0));
    }
    PQclear(result);
    free(devices);
    free(sites);
    return code;
}

static enum exit_code read_all(struct invocation *invocation, const char *zone,
                               struct selection *selection)
{
    if (!read_end(invocation, OPT_FROM, zone, &selection->from, &selection->has_from) ||
        !read_end(invocation, OPT_TO, zone, &selection->to, &selection->has_to))
        return EXIT_BAD_INPUT;
    if (selection->has_from && selection->has_to && selection->to.time <= selection->from.time)
        return usage_error(invocation, "--to must be later than --from");
    return db_open(&invocation->db) ? read_devices(invocation, selection)
                                    : db_report(&invocation->db);
}

enum exit_code selection_read(struct invocation *invocation, struct selection *selection)
{
    *selection = (struct selection){0};
    return option_zone(invocation, &selection->zone)
               ? read_all(invocation, selection->zone, selection)
               : EXIT_BAD_INPUT;
}

enum exit_code selection_read_local(struct invocation *invocation, struct selection *selection)
{
    *selection = (struct selection){0};
    return option_zone(invocation, &selection->zone) ? read_all(invocation, NULL, selection)
                                                     : EXIT_BAD_INPUT;
}

struct time_text selection_from(const struct selection *selection)
{
    return selection->has_from ? time_format(selection->from.time)
                               : (struct time_text){"-infinity"};
}

struct time_text selection_to(const struct selection *selection)
{
    return selection->has_to ? time_format(selection->to.time) : (struct time_text){"infinity"};
}
