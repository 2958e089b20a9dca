#include <stdlib.h>

#include "cli/commands.h"
#include "cli/selection.h"
#include "cli/table.h"
#include "report/page.h"

#define DEFAULT_DAYS 30

enum {
    FORMAT_HTML = FORMAT_JSON + 1
};

static const char exact_sql[] =
    "WITH " PERIOD_SQL " SELECT g.site, g.name AS device, p.since AS \"from\", p.until AS \"to\","
    " (u.figures).*" PERIOD_USAGE_SQL;

static const char rounded_sql[] =
    "WITH " PERIOD_SQL " SELECT site, device, round(run_hours, 2) AS run_hours, starts,"
    " failed_starts, round(energy_kwh, 1) AS energy_kwh, round(fuel_litres, 1) AS fuel_litres,"
    " round(outage_hours, 2) AS outage_hours, round(exercise_hours, 2) AS exercise_hours,"
    " round(peak_load_kw::numeric, 1) AS peak_load_kw, round(coverage::numeric, 3) AS coverage"
    " FROM (SELECT g.site, g.name AS device, (u.figures).*" PERIOD_USAGE_SQL ") usage"
    " ORDER BY site, device";

static bool choose_period(const struct invocation *invocation, const struct selection *selection,
                          struct period *period)
{
    /* A date may have begun at a site while it is still to come in UTC. */
    int64_t slack = selection->from.has_zone ? 0 : 14 * HOUR;

    *period = (struct period){selection->from, selection->to, selection->zone, selection->devices};
    if (!selection->has_to)
        period->to = (struct timestamp){clock_wall() / SECOND * SECOND, true, true};
    if (!selection->has_from)
        period->from =
            (struct timestamp){(floor_divide(period->to.time, DAY) - DEFAULT_DAYS) * DAY};
    return selection->has_to || period->from.time - slack <= period->to.time ||
           !usage_error(invocation, "--from lies in the future");
}

static enum exit_code print_usage(struct db *db, const struct period *period,
                                  enum table_format format)
{
    struct printer table = {.format = format, .absent = "-"};
    PGresult *usage =
        db_execute(db, "SET timezone = 'UTC'")
            ? db_query(db, format == FORMAT_TABLE ? rounded_sql : exact_sql, PERIOD_VALUES(period))
            : NULL;

    if (usage == NULL)
        return db_report(db);
    if (format == FORMAT_TABLE)
        log_info("%s", period_in_words(period).text);
    if (PQntuples(usage) == 0)
        log_warning("there is no genset to report on");
    table_add_result(&table, usage);
    table_finish(&table);
    PQclear(usage);
    return EXIT_OK;
}

static enum exit_code print_page(struct db *db, const struct period *period)
{
    struct facts facts;
    bool sound = facts_gather(db, period, &facts);

    if (sound)
        page_write(stdout, period, &facts);
    facts_free(&facts);
    return sound ? EXIT_OK : db_report(db);
}

static enum exit_code run(struct invocation *invocation)
{
    static const char *const formats[] = {"table", "csv", "json", "html"};
    int format = FORMAT_TABLE;
    struct selection selection;
    struct period period;

    if (!option_choice(invocation, OPT_FORMAT, formats, COUNT_OF(formats), &format))
        return EXIT_BAD_INPUT;

    enum exit_code code = selection_read_local(invocation, &selection);

    if (code == EXIT_OK && !choose_period(invocation, &selection, &period))
        code = EXIT_BAD_INPUT;
    if (code == EXIT_OK)
        code = format == FORMAT_HTML
                   ? print_page(&invocation->db, &period)
                   : print_usage(&invocation->db, &period, (enum table_format)format);
    free(selection.devices);
    return code;
}

const struct command report_command = {
    .name = "report",
    .arguments = "",
    .summary = "Print each genset's usage in a period",
    .details = "A date means midnight at each site. March is --from 2026-03-01 --to 2026-04-01.\n"
               "As HTML it is one printable page, with charts of hours, outages and alarms.\n",
    .options = {{.id = OPT_DEVICE},
                {.id = OPT_SITE},
                {OPT_FROM, "from this time (midnight, 30 days before the end)"},
                {OPT_TO, "up to, and not including, this time (now)"},
                {OPT_TIME_ZONE, "of days, and of times that name none; by default, each site's"},
                {OPT_FORMAT, "table (the default), csv, json or html"},
                {.id = OPT_DATABASE}},
    .run = run,
};
