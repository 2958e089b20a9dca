#include "cli/commands.h"
#include "fleet/review.h"
#include "fleet/sources.h"
#include "store/fleet_store.h"

static void show_change(const struct device *device, bool added)
{
    printf("would %s %s\n", added ? "add" : "change", device->name);
}

/* The devices already in the database share the buses, so the review takes in the whole fleet. */
static bool review(struct db *db, const struct fleet *loaded, const char *path)
{
    struct fleet *whole = fleet_store_fetch(db);

    if (whole == NULL)
        return false;
    fleet_review(whole, loaded, log_warnings_of(path));
    fleet_release(whole);
    return true;
}

static enum exit_code load(struct invocation *invocation, struct fleet *fleet)
{
    const char *path = invocation->arguments[0];
    bool dry_run = option_value(invocation, OPT_DRY_RUN) != NULL;
    struct db *db = &invocation->db;
    struct load_counts counts;
    struct problem problem;

    db->writes = true;
    if (!db_open(db) || !db_execute(db, "BEGIN") || !fleet_store_fetch_profiles(db, fleet))
        return db_report(db);
    if (!fleet_read_file(fleet, path, option_value(invocation, OPT_ENCODING), &problem))
        return log_problem(EXIT_BAD_INPUT, path, &problem);
    if (!fleet_store_save(db, fleet, &counts, dry_run ? show_change : NULL))
        return db_refused_data(db) ? log_problem(EXIT_BAD_INPUT, path, &db->problem)
                                   : db_report(db);
    if (!review(db, fleet, path) || !db_execute(db, dry_run ? "ROLLBACK" : "COMMIT"))
        return db_report(db);
    printf("%zu added, %zu changed, %zu unchanged%s\n", counts.added, counts.changed,
           counts.unchanged, dry_run ? " (a dry run: nothing was saved)" : "");
    return EXIT_OK;
}

static enum exit_code run(struct invocation *invocation)
{
    struct fleet *fleet = fleet_create();
    enum exit_code code = load(invocation, fleet);

    fleet_release(fleet);
    return code;
}

const struct command load_command = {
    .name = "load",
    .arguments = "FLEET.csv",
    .fewest_arguments = 1,
    .most_arguments = 1,
    .summary = "Add or update sites and devices from a file, all or nothing",
    .details = "The file looks like this:\n\n"
               "  site,device,profile,link,unit,interval\n"
               "  Harbour,gen-1,hgm6100n,tcp://10.0.0.5:502,1,10s\n"
               "  Harbour,charger-1,bacm2420a,rtu:///dev/ttyUSB0?baud=9600,10,30s\n\n"
               "Devices that it does not name stay as they are. Pollers follow within seconds.\n",
    .options = {{.id = OPT_DRY_RUN}, {.id = OPT_ENCODING}, {.id = OPT_DATABASE}},
    .run = run,
};
