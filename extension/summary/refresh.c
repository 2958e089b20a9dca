/* Stores what is pending for one device. Its newest hour stays out of the story until it is over.
 */
#include "summary/days.h"

#include "catalog/pg_type.h"
#include "executor/spi.h"

#include "summary/reports.h"

#define QUARTERS 96 /* every time zone's midnight falls on one of their boundaries */
#define QUARTER (USECS_PER_DAY / QUARTERS)

enum statement {
    SAVE_HOUR,
    DELETE_HOUR,
    SAVE_DAY,
    SAVE_EPISODE,
    DELETE_DAYS,
    DELETE_EPISODES,
    STATEMENT_COUNT
};

static const struct {
    const char *sql;
    int count;
    Oid types[12];
} statements[STATEMENT_COUNT] = {
    {"INSERT INTO fleetlog._hour VALUES ($2, $3, $4, $1, $5, $6, $7) ON CONFLICT (device_id, hour)"
     " DO UPDATE SET through = $3, version = $4, polls = $5, trace = $6, statistics = $7",
     7,
     {INT4OID, TIMESTAMPTZOID, TIMESTAMPTZOID, INT8OID, INT4OID, BYTEAOID, BYTEAOID}},
    {"DELETE FROM fleetlog._hour WHERE device_id = $1 AND hour = $2", 2, {INT4OID, TIMESTAMPTZOID}},
    {"INSERT INTO fleetlog._day AS d VALUES ($2, $3, $4, $1, $5, $6) ON CONFLICT (device_id, day) "
     "DO UPDATE"
     " SET through = $3, earliest = least(d.earliest, $4), state = $5, stretches = d.stretches || "
     "$6",
     6,
     {INT4OID, TIMESTAMPTZOID, TIMESTAMPTZOID, TIMESTAMPTZOID, BYTEAOID, BYTEAOID}},
    {"INSERT INTO fleetlog._episode VALUES ($1, $2, $3, $4, $5, $6, $7, $8, $9, $10, $11, $12)",
     12,
     {INT4OID, TIMESTAMPTZOID, TEXTOID, TIMESTAMPTZOID, TIMESTAMPTZOID, TEXTOID, TEXTOID, TEXTOID,
      FLOAT8OID, FLOAT8OID, FLOAT8OID, FLOAT8OID}},
    {"DELETE FROM fleetlog._day WHERE device_id = $1 AND day >= $2", 2, {INT4OID, TIMESTAMPTZOID}},
    {"DELETE FROM fleetlog._episode WHERE device_id = $1 AND told_at >= $2",
     2,
     {INT4OID, TIMESTAMPTZOID}},
};

static void execute(enum statement which, Datum *values, const bool *nulls)
{
    static SPIPlanPtr plans[STATEMENT_COUNT];
    MemoryContext caller = CurrentMemoryContext;
    char marks[12];

    if (plans[which] == NULL) {
        SPIPlanPtr plan = SPI_prepare(statements[which].sql, statements[which].count,
                                      (Oid *)statements[which].types);

        if (plan == NULL || SPI_keepplan(plan) != 0)
            elog(ERROR, "cannot prepare: %s", statements[which].sql);
        plans[which] = plan;
    }
    for (int i = 0; i < statements[which].count; i++)
        marks[i] = nulls != NULL && nulls[i] ? 'n' : ' ';
    if (SPI_execute_plan(plans[which], values, marks, false, 0) < 0)
        elog(ERROR, "cannot run: %s", statements[which].sql);
    MemoryContextSwitchTo(caller);
}

struct refresh {
    struct story story;
    TimestampTz newest_hour;
    TimestampTz hour; /* being read */

    bool has_day;
    TimestampTz boundaries[QUARTERS + 1];
    struct tally quarters;
    struct stretch held; /* may still grow */
    bool has_held;
    StringInfoData stretches;
    TimestampTz earliest;
};

static void put_stretch(struct refresh *refresh, const struct stretch *stretch)
{
    refresh->earliest = Min(refresh->earliest, stretch->from);
    stretch_put(&refresh->stretches, stretch, refresh->boundaries[0]);
}

/* Short stretches are lumped by quarter of an hour, and the others are kept as they are. */
static void file_stretch(struct refresh *refresh, const struct stretch *stretch)
{
    TimestampTz quarter = round_down(stretch->from, QUARTER);

    if (quarter >= refresh->boundaries[0] && stretch->to <= quarter + QUARTER &&
        stretch->to > quarter)
        lump_add(&refresh->quarters.lumps[(quarter - refresh->boundaries[0]) / QUARTER], stretch);
    else
        put_stretch(refresh, stretch);
}

static void on_stretch(void *context, const struct stretch *stretch)
{
    struct refresh *refresh = context;
    struct stretch *held = &refresh->held;

    if (stretch->values[CHANNEL_COVERED] == 0 || stretch->from == stretch->to) {
        file_stretch(refresh, stretch);
    } else if (refresh->has_held && held->to == stretch->from && held->known == stretch->known &&
               memcmp(held->values, stretch->values, sizeof held->values) == 0) {
        held->to = stretch->to;
    } else {
        if (refresh->has_held)
            file_stretch(refresh, held);
        *held = *stretch;
        refresh->has_held = true;
    }
}

static void on_episode(void *context, const struct episode *episode)
{
    const struct refresh *refresh = context;
    struct rows row = {0};

    rows_put(&row, true, Int32GetDatum(refresh->story.subject->device));
    rows_put(&row, true, TimestampTzGetDatum(refresh->hour));
    put_episode(&row, episode);
    execute(SAVE_EPISODE, row.values, row.nulls);
}

static void save_day(struct refresh *refresh)
{
    if (!refresh->has_day)
        return;
    if (refresh->has_held)
        file_stretch(refresh, &refresh->held);
    for (int i = 0; i < QUARTERS; i++)
        if (refresh->quarters.lumps[i].known != 0)
            put_stretch(refresh, &refresh->quarters.lumps[i]);
    execute(SAVE_DAY,
            (Datum[]){Int32GetDatum(refresh->story.subject->device),
                      TimestampTzGetDatum(refresh->boundaries[0]),
                      TimestampTzGetDatum(refresh->hour + USECS_PER_HOUR),
                      TimestampTzGetDatum(refresh->earliest), story_save(&refresh->story),
                      datum_of_bytes(blob_bytes(&refresh->stretches))},
            NULL);
    pfree(refresh->quarters.lumps);
    refresh->has_day = refresh->has_held = false;
}

static void start_day(struct refresh *refresh, TimestampTz day)
{
    MemoryContext caller = MemoryContextSwitchTo(refresh->story.memory);

    for (int i = 0; i <= QUARTERS; i++)
        refresh->boundaries[i] = day + i * QUARTER;
    refresh->quarters = tally_create(refresh->boundaries, QUARTERS + 1);
    refresh->earliest = day + USECS_PER_DAY;
    refresh->has_day = true;
    resetStringInfo(&refresh->stretches);
    MemoryContextSwitchTo(caller);
}

static void on_hour(void *context, const struct hour *hour)
{
    struct refresh *refresh = context;
    Datum device = Int32GetDatum(refresh->story.subject->device);

    if (hour->is_fresh && hour->polls == 0)
        execute(DELETE_HOUR, (Datum[]){device, TimestampTzGetDatum(hour->start)}, NULL);
    else if (hour->is_fresh)
        execute(SAVE_HOUR,
                (Datum[]){device, TimestampTzGetDatum(hour->start),
                          TimestampTzGetDatum(hour->through), Int64GetDatum(hour->known->version),
                          Int32GetDatum(hour->polls), hour->trace, hour->statistics},
                NULL);
    if (hour->polls == 0 || hour->start >= refresh->newest_hour)
        return;
    if (refresh->has_day && hour->start >= refresh->boundaries[QUARTERS])
        save_day(refresh);
    if (!refresh->has_day)
        start_day(refresh, round_down(hour->start, USECS_PER_DAY));
    refresh->hour = hour->start;
    story_read(&refresh->story, hour, DT_NOEND);
}

static bool has_day_beyond(int32 device, TimestampTz through)
{
    struct keyed_scan days;

    keyed_scan_begin(&days, "_day",
                     (struct scan_range){device, DT_NOBEGIN, DT_NOEND, BackwardScanDirection});

    bool beyond = keyed_scan_next(&days) && keyed_time(&days, DAY_THROUGH) > through;

    keyed_scan_end(&days);
    return beyond;
}

/* (subject, the spans taken from _redo) */
SQL_FUNCTION(fleetlog_refresh)
{
    struct subject subject;
    struct refresh refresh = {0};

    if (!subject_of_argument(fcinfo, &subject))
        PG_RETURN_VOID();
    SPI_connect();
    spans_add_multirange(&subject.pending, PG_GETARG_DATUM(1));
    initStringInfo(&refresh.stretches);
    refresh.newest_hour = round_down(subject_extent(&subject).to, USECS_PER_HOUR);

    TimestampTz from = story_resume(&refresh.story, &subject, DT_NOEND,
                                    (struct story_sink){on_stretch, on_episode, &refresh});

    if (has_day_beyond(subject.device, from)) {
        Datum values[] = {Int32GetDatum(subject.device), TimestampTzGetDatum(from)};

        execute(DELETE_DAYS, values, NULL);
        execute(DELETE_EPISODES, values, NULL);
    }
    hours_visit(&subject, from, DT_NOEND, (struct hour_sink){on_hour, &refresh, true});
    save_day(&refresh);
    SPI_finish();
    PG_RETURN_VOID();
}
