/* Episodes, a genset's state and usage: what is stored, and on top of it what is still pending. */
#include "summary/reports.h"

#include "utils/array.h"
#include "utils/numeric.h"

#include "summary/days.h"

void put_episode(struct rows *rows, const struct episode *episode)
{
    rows_put_text(rows, episode->kind);
    rows_put(rows, true, TimestampTzGetDatum(episode->started_at));
    rows_put(rows, episode->ended_at != STILL_OPEN, TimestampTzGetDatum(episode->ended_at));
    for (size_t i = 0; i < COUNT_OF(episode->texts); i++)
        rows_put_text(rows, episode->texts[i]);
    for (size_t i = 0; i < EPISODE_FIGURES; i++)
        rows_put_number(rows, episode->figures[i]);
}

bool report_subject(FunctionCallInfo fcinfo, struct subject *subject)
{
    if (!subject_of_argument(fcinfo, subject))
        return false;
    subject->pending = pending_spans(fcinfo->flinfo, subject->device);
    return true;
}

const TimestampTz *boundaries_argument(FunctionCallInfo fcinfo, int argument, int *count)
{
    ArrayType *array = PG_GETARG_ARRAYTYPE_P(argument);
    const TimestampTz *boundaries = (const TimestampTz *)ARR_DATA_PTR(array);
    bool sound = !array_contains_nulls(array);

    *count = ArrayGetNItems(ARR_NDIM(array), ARR_DIMS(array));
    for (int i = 1; i < *count && sound; i++)
        sound = boundaries[i - 1] <= boundaries[i];
    if (!sound)
        ereport(ERROR, (errcode(ERRCODE_INVALID_PARAMETER_VALUE),
                        errmsg("a period needs a start and an end, in that order")));
    return boundaries;
}

static void give_episode(void *rows, const struct episode *episode)
{
    put_episode(rows, episode);
    rows_end_row(rows);
}

SQL_FUNCTION(fleetlog_fresh_episodes)
{
    struct subject subject;
    struct story story;
    struct rows rows;

    rows_begin(&rows, fcinfo);
    if (!report_subject(fcinfo, &subject))
        return 0;
    story_read_hours(
        &story,
        story_resume(&story, &subject, DT_NOEND, (struct story_sink){NULL, give_episode, &rows}),
        DT_NOEND);
    story_close(&story);
    return 0;
}

SQL_FUNCTION(fleetlog_stored_until)
{
    struct subject subject;
    struct story story;

    if (!report_subject(fcinfo, &subject))
        PG_RETURN_NULL();
    PG_RETURN_TIMESTAMPTZ(story_resume(&story, &subject, DT_NOEND, (struct story_sink){0}));
}

SQL_FUNCTION(fleetlog_extent)
{
    struct subject subject;
    struct rows rows;

    rows_begin(&rows, fcinfo);
    if (!report_subject(fcinfo, &subject))
        return 0;

    struct span extent = subject_extent(&subject);

    rows_put(&rows, true, TimestampTzGetDatum(extent.from));
    rows_put(&rows, true, TimestampTzGetDatum(extent.to));
    if (extent.from <= extent.to)
        rows_end_row(&rows);
    return 0;
}

static void put_millionths(struct rows *rows, bool present, int64 value)
{
    rows_put_number(rows, present ? (double)value / MILLIONTHS : NAN);
}

/* (subject, time): what was known of the genset then. */
SQL_FUNCTION(fleetlog_genset_state)
{
    TimestampTz time = PG_GETARG_TIMESTAMPTZ(1);
    struct subject subject;
    struct story story;
    struct rows rows;

    rows_begin(&rows, fcinfo);
    if (!report_subject(fcinfo, &subject))
        return 0;
    story_read_hours(&story, story_resume(&story, &subject, time, (struct story_sink){0}), time);
    story_close_engine(&story);

    const struct story_state *state = &story.state;
    const struct counter *hours = &state->counters[GAUGE_RUN_HOURS];
    TimestampTz last_rise = hours->last_rise;

    if (!state->has_sample)
        return 0;
    rows_put(&rows, true, TimestampTzGetDatum(state->first_time));
    rows_put(&rows, true, TimestampTzGetDatum(state->time));
    put_millionths(&rows, hours->trusted.exists, hours->origin);
    put_millionths(&rows, hours->trusted.exists, hours->origin + counter_total(hours));
    rows_put(&rows, true, BoolGetDatum(hours->doubted.exists));
    for (enum gauge gauge = 0; gauge <= GAUGE_ENERGY; gauge++) {
        const struct counter *counter = &state->counters[gauge];
        bool booting = counter->doubted.exists && counter->doubted.value == 0;

        put_millionths(&rows, booting,
                       counter->trusted.value * (gauge == GAUGE_STARTS ? MILLIONTHS : 1));
    }
    rows_put(&rows, story_knows(&story, GAUGE_ENGINE),
             BoolGetDatum(state->gauges[GAUGE_ENGINE] == ENGINE_RUNNING));
    rows_put(&rows, true, BoolGetDatum(state->gauges[GAUGE_ENGINE] == ENGINE_CRANKING));
    rows_put(&rows, state->last_running != 0 || last_rise != 0,
             TimestampTzGetDatum(state->last_running == 0 ? last_rise
                                 : last_rise == 0         ? state->last_running
                                                          : Max(state->last_running, last_rise)));
    rows_end_row(&rows);
    return 0;
}

static void add_to_tally(void *tally, const struct stretch *stretch)
{
    tally_add(tally, stretch);
}

static void add_day(const struct subject *subject, struct tally *tally,
                    const struct keyed_scan *day)
{
    struct bytes stretches = bytes_of_datum(day->values[DAY_STRETCHES]);
    TimestampTz start = keyed_time(day, DAY_START);
    struct story story;

    for (struct bytes rest = stretches; rest.size > 0;) {
        struct stretch stretch = stretch_take(&rest, start);

        if (tally_fits(tally, &stretch))
            continue;
        /* A boundary cuts a lump, so the day is told again in full. */
        story_read_hours(
            &story,
            story_resume(&story, subject, start, (struct story_sink){add_to_tally, NULL, tally}),
            keyed_time(day, DAY_THROUGH) - 1);
        return;
    }
    while (stretches.size > 0) {
        struct stretch stretch = stretch_take(&stretches, start);

        tally_add(tally, &stretch);
    }
}

static void add_stored_days(const struct subject *subject, struct tally *tally, TimestampTz until)
{
    struct keyed_scan days;

    /* A later day can tell of an earlier time: the rise over a gap is known only at its end. */
    keyed_scan_begin(&days, "_day",
                     (struct scan_range){subject->device,
                                         round_down(tally->boundaries[0], USECS_PER_DAY), until,
                                         ForwardScanDirection});
    while (keyed_scan_next(&days))
        if (keyed_time(&days, DAY_THROUGH) <= until &&
            keyed_time(&days, DAY_EARLIEST) <= tally->boundaries[tally->count])
            add_day(subject, tally, &days);
    keyed_scan_end(&days);
}

static void put_exact(struct rows *rows, const struct stretch *lump, enum channel channel,
                      int64 value, int places)
{
    for (; places > 0 && value % 10 == 0; places--)
        value /= 10;
    rows_put(rows, lump->known >> channel & 1,
             NumericGetDatum(int64_div_fast_to_numeric(value, places)));
}

static void put_usage(struct rows *rows, const struct story *story, const struct stretch *lump)
{
    const int64 *values = lump->values;
    enum channel starts = story_knows(story, GAUGE_STARTS) ? CHANNEL_STARTS : CHANNEL_SEEN_STARTS;
    enum channel energy = story_knows(story, GAUGE_ENERGY) ? CHANNEL_ENERGY : CHANNEL_LOAD;
    /* A controller with no ECU has the register, and leaves it at one value. */
    bool counts_fuel = story->state.counters[GAUGE_FUEL_USED].total > 0;
    bool bounded = !TIMESTAMP_NOT_FINITE(lump->from) && !TIMESTAMP_NOT_FINITE(lump->to) &&
                   micro_hours(lump->to) > micro_hours(lump->from);

    rows_put(rows, true, TimestampTzGetDatum(lump->from));
    put_exact(rows, lump, CHANNEL_RUN_HOURS, values[CHANNEL_RUN_HOURS], 6);
    rows_put(rows, lump->known >> starts & 1, Int64GetDatum(values[starts]));
    put_exact(rows, lump, energy, values[energy], energy == CHANNEL_LOAD ? 9 : 6);
    put_exact(rows, lump, CHANNEL_OBSERVED, values[CHANNEL_OBSERVED], 6);
    put_exact(rows, lump, CHANNEL_OUTAGE, values[CHANNEL_OUTAGE], 6);
    put_exact(rows, lump, CHANNEL_OUTAGE, values[CHANNEL_OBSERVED] - values[CHANNEL_OUTAGE], 6);
    rows_put(rows, lump->known >> CHANNEL_FAILED_STARTS & 1,
             Int64GetDatum(values[CHANNEL_FAILED_STARTS]));
    put_exact(rows, lump, counts_fuel ? CHANNEL_FUEL_USED : CHANNEL_COUNT,
              values[CHANNEL_FUEL_USED], 6);
    put_exact(rows, lump, counts_fuel ? CHANNEL_COUNT : CHANNEL_LEVEL_BURNT,
              values[CHANNEL_LEVEL_BURNT], 6);
    rows_put_number(
        rows, values[CHANNEL_METERED] > 0
                  ? rint((double)values[CHANNEL_LOAD] / (double)values[CHANNEL_METERED]) / 1000
                  : NAN);
    rows_put_number(rows, lump->has_peak ? (double)lump->peak / 1000 : NAN);
    rows_put_number(rows, bounded ? (double)values[CHANNEL_COVERED] /
                                        (double)(micro_hours(lump->to) - micro_hours(lump->from))
                                  : NAN);
    rows_end_row(rows);
}

/* For a dry run: "stored" leaves out all that would redo an hour, and "rebuilt" redoes the period.
 */
static void apply_basis(struct subject *subject, const char *basis, struct span period)
{
    if (strcmp(basis, "rebuilt") == 0)
        spans_add(&subject->pending, period);
    if (strcmp(basis, "stored") != 0)
        return;

    TimestampTz stored = hours_edge(subject->device, (struct span){DT_NOBEGIN, DT_NOEND},
                                    BackwardScanDirection, DT_NOBEGIN);
    struct spans all = subject->pending;

    subject->pending = (struct spans){0};
    for (int i = 0; i < all.count; i++)
        if (all.items[i].to > stored)
            spans_add(&subject->pending,
                      (struct span){Max(all.items[i].from, stored + (stored != DT_NOBEGIN)),
                                    all.items[i].to});
}

/* (subject, boundaries, basis): a row for the time between each two boundaries. */
SQL_FUNCTION(fleetlog_usage)
{
    int count;
    const TimestampTz *boundaries = boundaries_argument(fcinfo, 1, &count);
    struct tally tally = tally_create(boundaries, count);
    struct subject subject;
    struct story story;
    struct rows rows;

    rows_begin(&rows, fcinfo);
    if (tally.count == 0 || !report_subject(fcinfo, &subject))
        return 0;
    apply_basis(&subject, ARG_CSTRING(2), (struct span){boundaries[0], boundaries[count - 1]});

    TimestampTz stored_until =
        story_resume(&story, &subject, DT_NOEND, (struct story_sink){add_to_tally, NULL, &tally});

    add_stored_days(&subject, &tally, stored_until);
    story_read_hours(&story, stored_until, DT_NOEND);
    story_close(&story);
    for (int i = 0; i < tally.count; i++)
        put_usage(&rows, &story, &tally.lumps[i]);
    return 0;
}
