/* What a report covers. An end without a zone is another moment at each site. */
#ifndef REPORT_PERIOD_H
#define REPORT_PERIOD_H

#include "base/timestamp.h"

struct period {
    struct timestamp from;
    struct timestamp to;
    const char *zone;    /* NULL for each site's own */
    const char *devices; /* an array literal; NULL for all */
};

#define PERIOD_VALUES(period)                                                     \
    (period)->devices, (period)->zone, time_format((period)->from.time).text,     \
        (period)->from.has_zone ? "t" : "f", time_format((period)->to.time).text, \
        (period)->to.has_zone ? "t" : "f"

#define PERIOD_END_SQL(time, has_zone)                                                     \
    "CASE WHEN " has_zone "::bool THEN " time "::text::timestamptz WHEN " time             \
    "::timestamp::time = '00:00' THEN fleetlog._midnight(" time "::date, zone) ELSE " time \
    "::timestamp AT TIME ZONE zone END"

#define PERIOD_CHOSEN_SQL "($1::text[] IS NULL OR g.name = ANY($1))"
#define PERIOD_SINCE_SQL PERIOD_END_SQL("$3", "$4")
#define PERIOD_UNTIL_SQL PERIOD_END_SQL("$5", "$6")

/* For a WITH clause, given PERIOD_VALUES: the period in each time zone that a chosen site has. */
#define PERIOD_SQL                                                                           \
    "period AS MATERIALIZED (SELECT time_zone, zone, since, greatest(since, until) AS until" \
    " FROM (SELECT DISTINCT time_zone, coalesce($2::text, time_zone) AS zone"                \
    "  FROM fleetlog._summarised g WHERE " PERIOD_CHOSEN_SQL ") zones,"                      \
    " LATERAL (SELECT " PERIOD_SINCE_SQL " AS since, " PERIOD_UNTIL_SQL " AS until) ends)"

/* The chosen gensets as g, with their period as p and their usage in it as u. */
#define PERIOD_USAGE_SQL                                            \
    " FROM fleetlog._summarised g JOIN period p USING (time_zone)," \
    " fleetlog._usage_of(g, ARRAY[p.since, p.until]) u"             \
    " WHERE g.kind = 'genset' AND " PERIOD_CHOSEN_SQL " ORDER BY g.site, g.name"

struct words {
    char text[256];
};

/* Such as "1 March 2026 through 31 March 2026, site time". */
struct words period_in_words(const struct period *period);

/* By strftime's format, taking the time as UTC. */
struct words time_in_words(int64_t time, const char *format);

#endif
