#include "report/page.h"

#include <math.h>

#include "report/html.h"

#define NAME_HEADS "<th class=\"text\">Site</th><th class=\"text\">Device</th>"

static const struct chart hours_chart = {
    "hours", "Run hours", {"During an outage", "Other running"}, {"blue", "sky"}, 2};
static const struct chart outages_chart = {
    "outages", "Outages", {"The genset took the load", "It did not"}, {"blue", "red"}, 0};
static const struct chart alarms_chart = {
    "alarms", "Alarms", {"Warnings", "Shutdowns"}, {"amber", "red"}, 0};

static const struct {
    const char *head;
    int places;
} usage_columns[USAGE_COLUMNS] = {
    [USAGE_RUN_HOURS] = {"Run hours", 2},
    [USAGE_OUTAGE_HOURS] = {"Outage hours", 2},
    [USAGE_EXERCISE_HOURS] = {"Exercise hours", 2},
    [USAGE_STARTS] = {"Starts", 0},
    [USAGE_FAILED_STARTS] = {"Failed starts", 0},
    [USAGE_ENERGY] = {"Energy, kWh", 0},
    [USAGE_FUEL] = {"Fuel, litres", 0},
    [USAGE_AVERAGE_LOAD] = {"Average load,&nbsp;kW", 1},
    [USAGE_PEAK_LOAD] = {"Peak load,&nbsp;kW", 1},
    [USAGE_COVERAGE] = {"Data, %", 1},
};

/* Over the gensets that have a value; NAN if none has. */
static double usage_total(const struct facts *facts, int column)
{
    double total = NAN;

    for (int row = 0; row < PQntuples(facts->usage); row++) {
        double value = cell_number(facts->usage, row, column);

        if (!isnan(value))
            total = isnan(total) ? value : total + value;
    }
    return total;
}

/* NAN if there was no data to count in. */
static double count_of(const struct facts *facts, const struct bar *bars, int part)
{
    double count = 0;
    bool seen = false;

    for (size_t i = 0; i < facts->calendar.count; i++) {
        count += bars[i].parts[part];
        seen |= bars[i].covered + bars[i].parts[0] + bars[i].parts[1] > 0;
    }
    return seen ? count : NAN;
}

static void write_counted(FILE *out, double count, const char *noun, const char *after)
{
    html_number(out, count, 0);
    fprintf(out, " %s%s%s", noun, count == 1 ? "" : "s", after);
}

static void write_head(FILE *out, const struct period *period, const struct facts *facts)
{
    fputs("<!DOCTYPE html>\n<html lang=\"en\"><head><meta charset=\"utf-8\">\n"
          "<meta http-equiv=\"Content-Security-Policy\""
          " content=\"default-src 'none'; style-src 'unsafe-inline'\">\n"
          "<meta name=\"viewport\" content=\"width=device-width, initial-scale=1\">\n"
          "<title>Genset report, ",
          out);
    html_text(out, period_in_words(period).text);
    fprintf(out, "</title>\n<style>%s</style></head>\n<body>", html_style);
    chart_write_patterns(out);
    fputs("<header><h1>Genset report</h1><p class=\"period\">", out);
    html_text(out, period_in_words(period).text);
    fputs("</p><p class=\"note\">", out);
    write_counted(out, (double)facts->genset_count, "genset", " and ");
    write_counted(out, (double)facts->device_count - (double)facts->genset_count, "other device",
                  " at ");
    write_counted(out, (double)facts->site_count, "site", "</p></header>\n");
}

/* The remark goes with a second, smaller number. */
static void write_tile(FILE *out, const char *name, double value, int places, double second,
                       const char *remark)
{
    fprintf(out, "<div><dt>%s</dt><dd>", name);
    html_number(out, value, places);
    if (!isnan(second)) {
        fputs("<small>", out);
        html_number(out, second, places);
        fprintf(out, " %s</small>", remark);
    }
    fputs("</dd></div>\n", out);
}

static void write_tiles(FILE *out, const struct facts *facts)
{
    double not_carried = count_of(facts, facts->outages, 1);
    double shutdowns = count_of(facts, facts->alarms, 1);

    fputs("<dl>", out);
    write_tile(out, "Run hours", usage_total(facts, USAGE_RUN_HOURS), 1,
               usage_total(facts, USAGE_OUTAGE_HOURS), "in outages");
    write_tile(out, "Starts", usage_total(facts, USAGE_STARTS), 0,
               usage_total(facts, USAGE_FAILED_STARTS), "failed");
    write_tile(out, "Energy, kWh", usage_total(facts, USAGE_ENERGY), 0, NAN, NULL);
    write_tile(out, "Fuel, litres", usage_total(facts, USAGE_FUEL), 0, NAN, NULL);
    write_tile(out, "Outages", count_of(facts, facts->outages, 0) + not_carried, 0, not_carried,
               "not carried");
    write_tile(out, "Alarms", count_of(facts, facts->alarms, 0) + shutdowns, 0, shutdowns,
               shutdowns == 1 ? "shutdown" : "shutdowns");
    fputs("</dl>\n", out);
}

static void write_chart(FILE *out, const struct facts *facts, const struct chart *chart,
                        const struct bar *bars)
{
    if (facts->calendar.step == 1)
        fprintf(out, "<h2>%s by day</h2>\n", chart->title);
    else
        fprintf(out, "<h2>%s per %lld days</h2>\n", chart->title, (long long)facts->calendar.step);
    chart_write(out, chart, &facts->calendar, bars);
}

static void write_name(FILE *out, const char *name)
{
    fputs("<td class=\"name\"><bdi>", out);
    html_text(out, name);
    fputs("</bdi></td>", out);
}

/* Every list begins with the site and the device. */
static void start_row(FILE *out, const PGresult *list, int row)
{
    fputs("<tr>", out);
    write_name(out, db_cell(list, row, 0));
    write_name(out, db_cell(list, row, 1));
}

static void write_number(FILE *out, double value, int places)
{
    fputs("<td>", out);
    html_number(out, value, places);
    fputs("</td>", out);
}

static void write_usage(FILE *out, const struct facts *facts)
{
    fputs("<h2>Usage</h2>\n<div class=\"scroll\"><table id=\"usage\"><thead><tr>" NAME_HEADS, out);
    for (int column = USAGE_RUN_HOURS; column < USAGE_COLUMNS; column++)
        fprintf(out, "<th>%s</th>", usage_columns[column].head);
    fputs("</tr></thead><tbody>\n", out);
    for (int row = 0; row < PQntuples(facts->usage); row++) {
        start_row(out, facts->usage, row);
        for (int column = USAGE_RUN_HOURS; column < USAGE_COLUMNS; column++)
            write_number(out, cell_number(facts->usage, row, column), usage_columns[column].places);
        fputs("</tr>\n", out);
    }
    fputs("<tr class=\"total\"><td class=\"text\">Total</td><td></td>", out);
    for (int column = USAGE_RUN_HOURS; column <= USAGE_FUEL; column++)
        write_number(out, usage_total(facts, column), usage_columns[column].places);
    fputs("<td colspan=\"3\"></td></tr></tbody></table></div>\n", out);
}

static void write_strips(FILE *out, const struct facts *facts)
{
    size_t count = facts->calendar.count;
    double top = fmax(ceil(bars_highest(facts->genset_hours, count * facts->genset_count)), 1);

    fprintf(out,
            "<h2>Run hours of each genset</h2>\n<p class=\"note\">Every row has the same scale,"
            " from 0 to %.0f h.</p>\n<table class=\"strips\"><thead><tr><th></th><th>",
            top);
    chart_write_strip_dates(out, &facts->calendar);
    fputs("</th></tr></thead><tbody>\n", out);
    for (int row = 0; row < PQntuples(facts->usage); row++) {
        fputs("<tr><td class=\"name\"><bdi>", out);
        html_text(out, db_cell(facts->usage, row, USAGE_DEVICE));
        fputs("</bdi><small><bdi>", out);
        html_text(out, db_cell(facts->usage, row, USAGE_SITE));
        fputs("</bdi></small></td><td>", out);
        chart_write_strip(out, &hours_chart, &facts->calendar,
                          facts->genset_hours + (size_t)row * count, top);
        fputs("</td></tr>\n", out);
    }
    fputs("</tbody></table>\n", out);
}

static void write_gensets(FILE *out, const struct facts *facts)
{
    write_usage(out, facts);
    if (facts->genset_count > 1)
        write_strips(out, facts);
}

/* The column after a duration says whether the episode still lasts. */
static void write_duration(FILE *out, const PGresult *list, int row, int column)
{
    fputs(*db_cell(list, row, column + 1) == 't' ? "<td><span class=\"bad\">not over</span>, "
                                                 : "<td>",
          out);
    html_duration(out, cell_number(list, row, column));
    fputs("</td>", out);
}

static void write_outage(FILE *out, const PGresult *list, int row)
{
    fprintf(out, "<td>%s</td>", db_cell(list, row, 2));
    write_duration(out, list, row, 3);
    fputs("<td>", out);
    if (db_cell(list, row, 5) == NULL)
        fputs("<span class=\"bad\">not taken</span>", out);
    else
        html_duration(out, cell_number(list, row, 5));
    fputs("</td>", out);
    write_number(out, cell_number(list, row, 6), 2);
    write_number(out, cell_number(list, row, 7), 0);
}

static void write_alarm(FILE *out, const PGresult *list, int row)
{
    write_name(out, db_cell(list, row, 2));
    fputs(strcmp(db_cell(list, row, 3), "shutdown") == 0 ? "<td class=\"text bad\">shutdown</td>"
                                                         : "<td class=\"text\">warning</td>",
          out);
    write_number(out, cell_number(list, row, 4), 0);
    write_duration(out, list, row, 5);
    fprintf(out, "<td>%s</td>", db_cell(list, row, 7));
}

struct listing {
    const char *view;
    const char *order;
    const char *heads;
    void (*write_cells)(FILE *out, const PGresult *list, int row);
};

static const struct listing outage_listing = {
    "outage", "Outages of over two minutes that were not carried come first, then the longest.",
    "<th>Began</th><th>Duration</th><th>Load taken after</th><th>Run hours</th>"
    "<th>Fuel, litres</th>",
    write_outage};

static const struct listing alarm_listing = {
    "alarm", "Alarms that are not over come first, then shutdowns, then the most frequent.",
    "<th class=\"text\">Alarm</th><th class=\"text\">Severity</th><th>Times</th>"
    "<th>Duration in all</th><th>Last began</th>",
    write_alarm};

static void write_list(FILE *out, const struct listing *listing, const PGresult *list)
{
    int shown = PQntuples(list);

    if (shown == 0) {
        fprintf(out, "<p class=\"note\">No %s was seen.</p>\n", listing->view);
        return;
    }
    fprintf(out, "<div class=\"scroll\"><table id=\"%s-list\"><thead><tr>" NAME_HEADS "%s</tr>",
            listing->view, listing->heads);
    fputs("</thead><tbody>\n", out);
    for (int row = 0; row < shown; row++) {
        start_row(out, list, row);
        listing->write_cells(out, list, row);
        fputs("</tr>\n", out);
    }
    fprintf(out, "</tbody></table></div>\n<p class=\"note\">%s", listing->order);

    long long all = db_integer(list, 0, PQnfields(list) - 1);

    if (all > shown)
        fprintf(out, " These are %d of %lld; the view fleetlog.%s has them all.", shown, all,
                listing->view);
    fputs("</p>\n", out);
}

static void write_footer(FILE *out, const struct period *period)
{
    fputs("<footer>Run hours are by the controller's counter, whose rise over a gap in the data is"
          " spread evenly over that gap. Outage and exercise hours are as observed. Totals leave"
          " out gensets with no data. An outage counts once for each genset that saw it, and"
          " durations count only the part within the period. Days and times are in ",
          out);
    html_text(out, period->zone ? period->zone : "each site's time zone");
    fprintf(out, ". Made by fleetlog " FLEETLOG_VERSION " on %s.</footer>\n</body></html>\n",
            time_in_words(clock_wall(), "%-d %B %Y, %H:%M UTC").text);
}

void page_write(FILE *out, const struct period *period, const struct facts *facts)
{
    /* Pages of gensets would bury the outages and alarms, so they go last. */
    bool is_large = facts->genset_count > 20;

    write_head(out, period, facts);
    write_tiles(out, facts);
    if (facts->genset_count > 0) {
        write_chart(out, facts, &hours_chart, facts->hours);
        if (!is_large)
            write_gensets(out, facts);
        write_chart(out, facts, &outages_chart, facts->outages);
        write_list(out, &outage_listing, facts->outage_list);
    }
    if (facts->device_count > 0) {
        write_chart(out, facts, &alarms_chart, facts->alarms);
        write_list(out, &alarm_listing, facts->alarm_list);
    }
    if (is_large)
        write_gensets(out, facts);
    write_footer(out, period);
}
