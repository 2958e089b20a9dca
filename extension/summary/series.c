/* series(): an hour that lies within one step comes from its summary, and the rest from raw rows.
 */
#include "summary/reports.h"

#include "catalog/pg_type.h"
#include "utils/array.h"

#include "core/value.h"
#include "poll_scan.h"
#include "summary/condenser.h"
#include "unpacked.h"

struct series {
    struct subject subject;
    const TimestampTz *boundaries;
    int step_count;
    int step;
    const struct point **points;
    int point_count;
    struct statistic *sums; /* of the current step, by point */
    TimestampTz raw_from;   /* all before it is counted */
    struct rows rows;
};

/* To the digits that survive summing in any order. */
static double rounded(double value)
{
    char digits[32];

    snprintf(digits, sizeof digits, "%.12g", value);
    return strtod(digits, NULL);
}

static void end_step(struct series *series)
{
    for (int i = 0; i < series->point_count; i++) {
        const struct statistic *sum = &series->sums[i];

        if (sum->count == 0)
            continue;
        rows_put(&series->rows, true, TimestampTzGetDatum(series->boundaries[series->step]));
        rows_put_text(&series->rows, series->points[i]->name);
        rows_put_number(&series->rows, sum->least);
        rows_put_number(&series->rows,
                        fmin(fmax(rounded(sum->sum / (double)sum->count), sum->least), sum->most));
        rows_put_number(&series->rows, sum->most);
        rows_put(&series->rows, true, Int64GetDatum(sum->count));
        rows_end_row(&series->rows);
        series->sums[i] = (struct statistic){0};
    }
    series->step++;
}

static void move_to(struct series *series, TimestampTz time)
{
    while (series->step < series->step_count && time >= series->boundaries[series->step + 1])
        end_step(series);
}

static void count_raw_until(struct series *series, TimestampTz until)
{
    struct stored_poll poll;
    double value;

    if (series->raw_from >= until)
        return;

    struct poll_scan *scan = poll_scan_begin((struct scan_range){
        series->subject.device, series->raw_from, until - 1, ForwardScanDirection});

    while (poll_scan_next(scan, &poll)) {
        move_to(series, poll.time);

        const struct unpacked *unpacked =
            unpack_fresh_poll(series->subject.known->profile, poll.frames);

        for (size_t block = 0; block < unpacked->count; block++)
            for (int i = 0; i < series->point_count; i++)
                if (block_covers(&unpacked->blocks[block], series->points[i]) &&
                    value_number(series->points[i], &unpacked->blocks[block], &value))
                    statistic_merge(&series->sums[i], (struct statistic){1, value, value, value});
    }
    poll_scan_end(scan);
    series->raw_from = until;
}

static struct statistic scaled(const struct point *point, struct statistic raw)
{
    if (!statistic_is_unscaled(point))
        return raw;

    double one = scaling_apply(&point->scaling, raw.least);
    double other = scaling_apply(&point->scaling, raw.most);

    return (struct statistic){raw.count, fmin(one, other), fmax(one, other),
                              (raw.sum + point->scaling.offset * (double)raw.count) *
                                  point->scaling.scale};
}

static void on_hour(void *context, const struct hour *hour)
{
    struct series *series = context;
    TimestampTz end = hour->start + USECS_PER_HOUR;
    /* With its raw rows gone, an hour that is cut goes whole to the step in which it starts. */
    bool erased = hour->start < series->subject.erased_before;

    if (hour->polls == 0 || hour->start < series->raw_from)
        return;
    count_raw_until(series, hour->start);
    move_to(series, hour->start);
    if (!erased && end > series->boundaries[series->step + 1])
        return;

    const struct profile *profile = hour->known->profile;
    struct statistic *statistics = palloc(profile->point_count * sizeof *statistics);

    statistics_decode(blob_unpack(hour->statistics), statistics, profile->point_count);
    for (int i = 0; i < series->point_count; i++) {
        const struct point *point =
            catalog_point(hour->known, bytes_of_text(series->points[i]->name));

        if (point != NULL)
            statistic_merge(&series->sums[i], scaled(point, statistics[point - profile->points]));
    }
    series->raw_from = end;
}

static void find_points(struct series *series, ArrayType *names)
{
    Datum *elements;

    deconstruct_array(names, TEXTOID, -1, false, TYPALIGN_INT, &elements, NULL,
                      &series->point_count);
    series->points = palloc((size_t)series->point_count * sizeof(struct point *));
    series->sums = palloc0((size_t)series->point_count * sizeof *series->sums);
    for (int i = 0; i < series->point_count; i++) {
        series->points[i] = catalog_point(series->subject.known, bytes_of_datum(elements[i]));
        if (series->points[i] == NULL || !point_is_number(series->points[i]))
            ereport(ERROR, (errcode(ERRCODE_UNDEFINED_OBJECT),
                            errmsg("the profile \"%s\" has no numeric point \"%s\"",
                                   series->subject.known->name, TextDatumGetCString(elements[i])),
                            errhint("The view fleetlog.point lists them all.")));
    }
}

/* (subject, points, boundaries) */
SQL_FUNCTION(fleetlog_series)
{
    struct series series = {0};

    rows_begin(&series.rows, fcinfo);
    series.boundaries = boundaries_argument(fcinfo, 2, &series.step_count);
    if (--series.step_count < 1 || !report_subject(fcinfo, &series.subject))
        return 0;
    find_points(&series, PG_GETARG_ARRAYTYPE_P(1));

    TimestampTz end = series.boundaries[series.step_count];

    series.raw_from = series.boundaries[0];
    hours_visit(&series.subject, round_down(series.raw_from, USECS_PER_HOUR),
                TIMESTAMP_NOT_FINITE(end) ? end
                                          : round_down(end - 1, USECS_PER_HOUR) + USECS_PER_HOUR,
                (struct hour_sink){on_hour, &series, true});
    count_raw_until(&series, end);
    move_to(&series, DT_NOEND);
    return 0;
}
