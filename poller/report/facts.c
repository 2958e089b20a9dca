#include "report/facts.h"

#include <math.h>
#include <stdlib.h>

#define MOST_BARS 400

#define CALENDAR_VALUES(calendar) \
    integer_text((calendar)->first_day).text, integer_text((calendar)->step).text
#define FIRST_DAY "(date '1970-01-01' + $7::int)"

static const char scope_sql[] =
    "WITH " PERIOD_SQL " SELECT count(DISTINCT g.site), count(*),"
    " min((since AT TIME ZONE zone)::date) - date '1970-01-01',"
    " max(((until - interval '1 microsecond') AT TIME ZONE zone)::date) - date '1970-01-01'"
    " FROM fleetlog._summarised g JOIN period USING (time_zone) WHERE " PERIOD_CHOSEN_SQL;

static const char usage_sql[] =
    "WITH " PERIOD_SQL " SELECT g.site, g.name, (figures).run_hours, (figures).outage_hours,"
    " (figures).exercise_hours, (figures).starts, (figures).failed_starts, (figures).energy_kwh,"
    " (figures).fuel_litres, (figures).average_load_kw, (figures).peak_load_kw,"
    " (figures).coverage * 100" PERIOD_USAGE_SQL;

#define CALENDAR_SQL                                                                               \
    "WITH " PERIOD_SQL ", calendar AS MATERIALIZED (SELECT time_zone, array("                      \
    " SELECT least(greatest(fleetlog._midnight(" FIRST_DAY " + n * $8::int, zone), since), until)" \
    " FROM generate_series(0, $9::int) n ORDER BY n) AS boundaries FROM period)"

static const char genset_bars_sql[] = CALENDAR_SQL
    " SELECT u.n - 1, (figures).coverage, number,"
    " coalesce((figures).run_hours, (figures).observed_hours), (figures).outage_hours"
    " FROM (SELECT g AS genset, time_zone, row_number() OVER (ORDER BY site, name) - 1 AS number"
    "  FROM fleetlog._summarised g WHERE kind = 'genset' AND " PERIOD_CHOSEN_SQL ") gensets"
    " JOIN calendar USING (time_zone),"
    " fleetlog._usage_of(genset, boundaries) WITH ORDINALITY u (start, figures, n)"
    " WHERE (figures).coverage IS NOT NULL";

/* The other devices have no usage, and still "no alarm" must be told from "no data". */
static const char other_bars_sql[] =
    CALENDAR_SQL ", seen AS MATERIALIZED (SELECT time_zone, coalesce("
                 "  (SELECT tstzmultirange(tstzrange(first_hour, last_time + g.\"interval\"))"
                 "   FROM fleetlog._extent(subject)) - coalesce(silences, '{}'), '{}') AS times"
                 " FROM fleetlog._summarised g LEFT JOIN ("
                 "  SELECT device, range_agg(tstzrange(started_at, ended_at)) AS silences"
                 "  FROM fleetlog.contact_loss GROUP BY device) lost ON device = name"
                 " WHERE kind <> 'genset' AND " PERIOD_CHOSEN_SQL ")"
                 " SELECT n - 1, (SELECT coalesce(sum(date_part('epoch', upper(r) - lower(r))), 0)"
                 "  FROM unnest(times * tstzmultirange(tstzrange(since, until))) r)"
                 "  / date_part('epoch', until - since), NULL"
                 " FROM seen JOIN calendar USING (time_zone),"
                 " unnest(boundaries, boundaries[2:]) WITH ORDINALITY bar (since, until, n)"
                 " WHERE since < until";

/* Those that overlap the period. One that began before it falls to the first bar. */
#define EPISODES(view)                                                                           \
    "WITH " PERIOD_SQL ", episode AS (SELECT e.*, started_at AT TIME ZONE zone AS local_start,"  \
    " (greatest(started_at, since) AT TIME ZONE zone)::date AS day, ended_at IS NULL AS lasts,"  \
    " extract(epoch FROM least(coalesce(ended_at, now()), until) - greatest(started_at, since))" \
    " AS seconds FROM fleetlog." view " e JOIN fleetlog._summarised g ON g.name = e.device"      \
    " JOIN period USING (time_zone) WHERE ($1 IS NULL OR e.device = ANY($1))"                    \
    " AND greatest(started_at, since) < until AND (ended_at IS NULL OR ended_at > since)) "

#define COUNTS(second_part)                                                                  \
    "SELECT (day - " FIRST_DAY ") / $8::int, count(*) FILTER (WHERE NOT (" second_part "))," \
    " count(*) FILTER (WHERE " second_part ") FROM episode GROUP BY 1"

static const char outage_counts_sql[] = EPISODES("outage") COUNTS("NOT took_load");
static const char alarm_counts_sql[] = EPISODES("alarm") COUNTS("severity = 'shutdown'");

static const char outage_list_sql[] = EPISODES(
    "outage") "SELECT site, device, to_char(local_start, 'YYYY-MM-DD HH24:MI'), seconds, lasts,"
              " extract(epoch FROM took_load_after), run_hours, fuel_litres, count(*) OVER ()"
              " FROM episode ORDER BY took_load OR seconds <= 120, seconds DESC, device, "
              "started_at LIMIT 15";

static const char alarm_list_sql[] = EPISODES(
    "alarm") "SELECT site, device, coalesce(nullif(description, ''), point), severity, count(*),"
             " sum(seconds), bool_or(lasts), to_char(max(local_start), 'YYYY-MM-DD HH24:MI'),"
             " count(*) OVER () FROM episode GROUP BY site, device, point, description, severity"
             " ORDER BY bool_or(lasts) DESC, severity, count(*) DESC, site, device, point LIMIT 25";

double cell_number(const PGresult *result, int row, int column)
{
    const char *cell = db_cell(result, row, column);

    return cell ? strtod(cell, NULL) : NAN;
}

/* Days, or for a long period as few whole weeks as keep the bars apart. */
static struct calendar calendar_of(int64_t first_day, int64_t last_day)
{
    int64_t days = GREATER(last_day - first_day + 1, 1);
    int64_t step = days <= MOST_BARS ? 1 : ((days - 1) / 7 / MOST_BARS + 1) * 7;

    return (struct calendar){first_day, step, (size_t)((days + step - 1) / step)};
}

static bool read_scope(struct db *db, const struct period *period, struct facts *facts)
{
    PGresult *scope = db_query(db, scope_sql, PERIOD_VALUES(period));

    if (scope == NULL)
        return false;
    facts->site_count = db_integer(scope, 0, 0);
    facts->device_count = db_integer(scope, 0, 1);
    facts->calendar = calendar_of(db_integer(scope, 0, 2), db_integer(scope, 0, 3));
    PQclear(scope);
    facts->usage = db_query(db, usage_sql, PERIOD_VALUES(period));
    facts->genset_count = (size_t)PQntuples(facts->usage);
    return facts->usage != NULL;
}

static void add_bar(struct bar *sum, struct bar bar)
{
    sum->parts[0] += bar.parts[0];
    sum->parts[1] += bar.parts[1];
    sum->covered += bar.covered;
    sum->devices += bar.devices;
}

static bool take_bar(void *context, const PGresult *row)
{
    struct facts *facts = context;

    if (PQntuples(row) == 0)
        return true;

    size_t index = (size_t)db_integer(row, 0, 0);
    struct bar seen = {.covered = cell_number(row, 0, 1), .devices = 1};

    add_bar(&facts->alarms[index], seen);
    if (db_cell(row, 0, 2) == NULL)
        return true;
    add_bar(&facts->outages[index], seen);

    double hours = fmax(cell_number(row, 0, 3), 0);
    double in_outage = fmin(fmax(cell_number(row, 0, 4), 0), hours);
    struct bar bar = {{in_outage, hours - in_outage}, seen.covered, 1};

    add_bar(&facts->hours[index], bar);
    facts->genset_hours[(size_t)db_integer(row, 0, 2) * facts->calendar.count + index] = bar;
    return true;
}

static bool stream_bars(struct db *db, const char *sql, const struct period *period,
                        struct facts *facts)
{
    return db_stream(db, sql,
                     DB_VALUES(PERIOD_VALUES(period), CALENDAR_VALUES(&facts->calendar),
                               integer_text((int64_t)facts->calendar.count).text),
                     false, take_bar, facts);
}

static bool read_bars(struct db *db, const struct period *period, struct facts *facts)
{
    size_t count = facts->calendar.count;

    facts->genset_hours = memory_zeroed(count * facts->genset_count, sizeof(struct bar));
    facts->hours = memory_zeroed(count, sizeof(struct bar));
    facts->outages = memory_zeroed(count, sizeof(struct bar));
    facts->alarms = memory_zeroed(count, sizeof(struct bar));
    return stream_bars(db, genset_bars_sql, period, facts) &&
           stream_bars(db, other_bars_sql, period, facts);
}

static bool read_counts(struct db *db, const char *sql, const struct period *period,
                        const struct calendar *calendar, struct bar *bars)
{
    PGresult *counts = db_query(db, sql, PERIOD_VALUES(period), CALENDAR_VALUES(calendar));

    for (int row = 0; row < PQntuples(counts); row++) {
        /* Where the clocks go back over midnight, a later moment can have an earlier date. */
        size_t index = LESSER((size_t)GREATER(db_integer(counts, row, 0), 0), calendar->count - 1);

        add_bar(&bars[index],
                (struct bar){{cell_number(counts, row, 1), cell_number(counts, row, 2)}});
    }
    return db_succeeded(counts);
}

bool facts_gather(struct db *db, const struct period *period, struct facts *facts)
{
    *facts = (struct facts){0};
    if (!db_execute(db, "BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY") ||
        !read_scope(db, period, facts) || !read_bars(db, period, facts) ||
        !read_counts(db, outage_counts_sql, period, &facts->calendar, facts->outages) ||
        !read_counts(db, alarm_counts_sql, period, &facts->calendar, facts->alarms))
        return false;
    facts->outage_list = db_query(db, outage_list_sql, PERIOD_VALUES(period));
    if (facts->outage_list != NULL)
        facts->alarm_list = db_query(db, alarm_list_sql, PERIOD_VALUES(period));
    return facts->alarm_list != NULL && db_execute(db, "COMMIT");
}

void facts_free(struct facts *facts)
{
    PQclear(facts->usage);
    PQclear(facts->outage_list);
    PQclear(facts->alarm_list);
    free(facts->genset_hours);
    free(facts->hours);
    free(facts->outages);
    free(facts->alarms);
}
