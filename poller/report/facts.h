/* Everything that the page shows, read from one snapshot of the database. */
#ifndef REPORT_FACTS_H
#define REPORT_FACTS_H

#include "report/chart.h"
#include "report/period.h"
#include "store/db.h"

enum usage_column {
    USAGE_SITE,
    USAGE_DEVICE,
    USAGE_RUN_HOURS,
    USAGE_OUTAGE_HOURS,
    USAGE_EXERCISE_HOURS,
    USAGE_STARTS,
    USAGE_FAILED_STARTS,
    USAGE_ENERGY,
    USAGE_FUEL,
    USAGE_AVERAGE_LOAD,
    USAGE_PEAK_LOAD,
    USAGE_COVERAGE,
    USAGE_COLUMNS
};

struct facts {
    struct calendar calendar;
    int64_t site_count;
    int64_t device_count;
    size_t genset_count;
    PGresult *usage; /* a row for each genset */

    /* Each has the calendar's number of bars. */
    struct bar *genset_hours; /* that many for each genset: during outages, and the rest */
    struct bar *hours;
    struct bar *outages; /* that the genset carried, and the rest */
    struct bar *alarms;  /* warnings, and shutdowns */

    /* Only the first rows of each. The last column says how many there are in all. */
    PGresult *outage_list; /* site, device, start, seconds, lasts, seconds to load, hours, fuel */
    PGresult *alarm_list;  /* site, device, alarm, severity, times, seconds, lasts, last start */
};

/* False with db->problem. Free the facts either way. */
bool facts_gather(struct db *db, const struct period *period, struct facts *facts);
void facts_free(struct facts *facts);

/* NAN for NULL. */
double cell_number(const PGresult *result, int row, int column);

#endif
