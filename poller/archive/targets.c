#include "archive/targets.h"

#include <search.h>
#include <stdlib.h>

#include "core/link_spec.h"
#include "core/profile.h"
#include "core/text.h"

#define ROUTES_MAX 200000
#define ROUTES_LISTED 30

#define SELECT_TARGET                                                                       \
    "SELECT d.id, d.name, d.link, d.reply_unit, p.source, d.profile, d.poller, s.time_zone" \
    " FROM fleetlog.device d JOIN fleetlog.site s ON s.name = d.site"                       \
    " JOIN fleetlog.profile p ON p.name = d.profile WHERE "

enum {
    ID,
    NAME,
    LINK,
    REPLY_UNIT,
    SOURCE,
    PROFILE,
    POLLER,
    ZONE
};

static struct reply_rules rules_of(const PGresult *result, int row)
{
    struct problem ignored;
    struct profile *profile =
        profile_parse(bytes_of_text(db_cell(result, row, SOURCE)), (struct warnings){0}, &ignored);
    struct reply_rules rules = {profile != NULL && profile->wide_count, REPLY_UNIT_SAME};
    struct link_spec link;

    profile_free(profile);
    if (db_cell(result, row, REPLY_UNIT) != NULL)
        rules.unit = (int)db_integer(result, row, REPLY_UNIT);
    else if (db_cell(result, row, LINK) != NULL &&
             link_spec_parse(db_cell(result, row, LINK), &link, &ignored))
        rules.unit = (int)setting_or(link.settings[SETTING_REPLY_UNIT], REPLY_UNIT_SAME);
    return rules;
}

static struct target *target_of(struct targets *targets, const PGresult *result, int row)
{
    int32_t id = (int32_t)db_integer(result, row, ID);
    const char *zone = db_cell(result, row, ZONE);

    for (size_t i = 0; i < targets->count; i++)
        if (targets->all[i]->id == id)
            return targets->all[i];

    struct target *target = memory_zeroed(1, sizeof *target);

    *target = (struct target){id, memory_copy_text(db_cell(result, row, NAME)),
                              zone ? memory_copy_text(zone) : NULL, rules_of(result, row)};
    return *APPEND(targets->all, targets->count) = target;
}

static bool refuse(struct db *db)
{
    return !text_copy(db->sqlstate, sizeof db->sqlstate, "22023");
}

static bool route_by_name(struct targets *targets, struct route *route, const struct origin *origin)
{
    const struct target_options *options = &targets->options;
    const char *name = options->device ? options->device : origin->device;
    const char *profile = options->profile ? options->profile : origin->profile;
    const char *site = options->site ? options->site : origin->site;
    struct db *db = targets->db;
    PGresult *result = db_query(db, SELECT_TARGET "d.name = $1", name);

    if (result != NULL && PQntuples(result) == 0 && profile != NULL) {
        PQclear(result);
        result =
            db_run(db,
                   "INSERT INTO fleetlog.device (name, profile, site, unit) VALUES ($1, $2, $3, $4)"
                   " ON CONFLICT (name) DO NOTHING",
                   name, profile, site ? site : "Archive",
                   origin->unit < 0 ? NULL : integer_text(origin->unit).text)
                ? db_query(db, SELECT_TARGET "d.name = $1", name)
                : NULL;
        if (result != NULL)
            log_info("device %s: added, with the profile %s", name, profile);
    }

    bool sound = result != NULL;

    if (sound && PQntuples(result) == 0 && options->device != NULL) {
        problem_set(&db->problem, "there is no device \"%s\"", name);
        sound = problem_hint(&db->problem, "add --profile NAME to create it.") || refuse(db);
    } else if (sound && PQntuples(result) > 0 && options->device != NULL &&
               options->profile != NULL &&
               strcmp(options->profile, db_cell(result, 0, PROFILE)) != 0) {
        problem_set(&db->problem, "the device \"%s\" has the profile %s, not %s", name,
                    db_cell(result, 0, PROFILE), options->profile);
        sound =
            problem_hint(&db->problem, "leave out --profile, or name a new device.") || refuse(db);
    } else if (sound && PQntuples(result) > 0) {
        route->targets[route->target_count++] = target_of(targets, result, 0);
    }
    PQclear(result);
    return sound;
}

/* Noise belongs to no unit, and goes to the link's first device. */
static bool route_by_address(struct targets *targets, struct route *route, const char *endpoint,
                             int unit)
{
    PGresult *result =
        db_query(targets->db,
                 SELECT_TARGET "d.endpoint COLLATE \"C\" = $1 AND $2::int IN (d.unit, -1)"
                               " ORDER BY d.enabled DESC FETCH FIRST 1 ROW WITH TIES",
                 endpoint, integer_text(unit).text);
    int count =
        result ? LESSER(PQntuples(result), unit < 0 ? 1 : (int)COUNT_OF(route->targets)) : 0;

    /* The same private address at two sites, or two retired devices, cannot be told apart. */
    for (int i = 1; i < count; i++)
        if (strcmp(db_cell(result, i, POLLER), db_cell(result, 0, POLLER)) != 0 ||
            strcmp(db_cell(result, i, PROFILE), db_cell(result, 0, PROFILE)) == 0)
            count = 0;
    for (int i = 0; i < count; i++)
        route->targets[route->target_count++] = target_of(targets, result, i);
    return db_succeeded(result);
}

static bool resolve(struct targets *targets, struct route *route, const struct origin *origin)
{
    const struct target_options *options = &targets->options;
    const char *endpoint = origin->endpoint ? origin->endpoint : options->endpoint;

    route->left_out = (options->unit >= 0 && origin->unit >= 0 && origin->unit != options->unit) ||
                      (options->endpoint != NULL && strcmp(endpoint, options->endpoint) != 0);
    if (route->left_out)
        return true;
    if (options->device != NULL || origin->device != NULL)
        return route_by_name(targets, route, origin);
    return endpoint == NULL || route_by_address(targets, route, endpoint, origin->unit);
}

static int compare_routes(const void *a, const void *b)
{
    return strcmp(((const struct route *)a)->key, ((const struct route *)b)->key);
}

static char *key_of(struct targets *targets, const struct origin *origin)
{
    struct buffer *key = &targets->key;

    key->size = 0;
    buffer_add_text(key, origin->device ? "device \"" : origin->endpoint ? origin->endpoint : "");
    buffer_add_text(key, origin->device ? origin->device : "");
    buffer_add_text(key, origin->device ? "\"" : "");
    if (origin->unit >= 0 && (origin->device == NULL || targets->options.unit >= 0))
        buffer_printf(key, "%sunit %d", key->size > 0 ? " " : "", origin->unit);
    return buffer_text(key);
}

struct route *targets_route(struct targets *targets, const struct origin *origin)
{
    struct route wanted = {.key = key_of(targets, origin)};

    if (targets->last_route != NULL && compare_routes(targets->last_route, &wanted) == 0)
        return targets->last_route;

    struct route **found = tfind(&wanted, &targets->routes, compare_routes);

    if (found != NULL)
        return targets->last_route = *found;
    if (++targets->route_count > ROUTES_MAX) {
        problem_set(&targets->db->problem, "it names more devices than the limit of %d",
                    ROUTES_MAX);
        refuse(targets->db);
        return NULL;
    }
    if (!resolve(targets, &wanted, origin))
        return NULL;

    struct route *route = memory_zeroed(1, sizeof *route);

    *route = wanted;
    route->key = memory_copy_text(wanted.key);
    if (tsearch(route, &targets->routes, compare_routes) == NULL)
        memory_exhausted();
    return targets->last_route = route;
}

struct listing {
    bool of_homeless;
    size_t count;
    struct buffer text;
};

static void list_route(const void *node, VISIT visit, void *context)
{
    struct route *route = *(struct route *const *)node;
    struct listing *listing = context;
    bool has_unit = strstr(route->key, "unit ") != NULL || strstr(route->key, "device \"") != NULL;

    if ((visit != postorder && visit != leaf) || route->frames == 0 || route->left_out ||
        listing->of_homeless != (route->target_count == 0))
        return;
    if ((has_unit || listing->of_homeless) && listing->count++ < ROUTES_LISTED)
        buffer_printf(&listing->text, "%s%s (%lld frames)", listing->text.size ? ", " : "",
                      *route->key ? route->key : "no unit", (long long)route->frames);
    route->frames = 0;
}

void targets_report(struct targets *targets, const char *file)
{
    struct listing homeless = {.of_homeless = true};
    struct listing housed = {0};

    twalk_r(targets->routes, list_route, &homeless);
    twalk_r(targets->routes, list_route, &housed);
    if (targets->options.device != NULL && housed.count > 1)
        log_warning("%s: these all went to the device %s: %s; --unit and --link pick one", file,
                    targets->options.device, buffer_text(&housed.text));
    if (homeless.count > 0) {
        log_info("%s: the fleet has no device, or more than one, for %s%s", file,
                 buffer_text(&homeless.text), homeless.count > ROUTES_LISTED ? " and more" : "");
        log_info(
            "HINT: add devices with these names, or links and units, with \"fleetlog load\"; a log "
            "also needs --link. Or give frames to one device with --device NAME --profile NAME, "
            "and pick them with --unit and --link. Importing again adds no duplicate.");
    }
    buffer_free(&homeless.text);
    buffer_free(&housed.text);
}

static void free_route(void *route)
{
    free(((struct route *)route)->key);
    free(route);
}

void targets_free(struct targets *targets)
{
    for (size_t i = 0; i < targets->count; i++) {
        free(targets->all[i]->name);
        free(targets->all[i]->zone);
        buffer_free(&targets->all[i]->group.poll);
        free(targets->all[i]);
    }
    free(targets->all);
    tdestroy(targets->routes, free_route);
    buffer_free(&targets->key);
}
