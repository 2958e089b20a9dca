
-- What each genset did in a period.

CREATE FUNCTION fleetlog._usage(subject fleetlog._subject, boundaries timestamptz[], basis text)
    RETURNS TABLE (start timestamptz, run_hours numeric, starts bigint, energy_kwh numeric,
                   observed_hours numeric, outage_hours numeric, exercise_hours numeric,
                   failed_starts bigint, fuel_litres numeric, fuel_percent numeric,
                   average_load_kw float8, peak_load_kw float8, coverage float8)
    LANGUAGE c STABLE STRICT PARALLEL RESTRICTED ROWS 10 COST 100
    AS 'MODULE_PATHNAME', 'fleetlog_usage';

CREATE TYPE fleetlog._figures AS (
    run_hours numeric, starts bigint, energy_kwh numeric, observed_hours numeric,
    outage_hours numeric, exercise_hours numeric, failed_starts bigint, fuel_litres numeric,
    average_load_kw float8, peak_load_kw float8, coverage float8
);

-- From the fuel counter, or else from the tank's level and size.
CREATE FUNCTION fleetlog._litres(counted numeric, percent numeric, tank_litres float8)
    RETURNS numeric LANGUAGE sql IMMUTABLE PARALLEL SAFE
    RETURN coalesce(counted, trim_scale(percent * tank_litres::numeric * 0.01),
                    CASE WHEN percent = 0 THEN 0 END);

CREATE FUNCTION fleetlog._usage_of(genset fleetlog._summarised, boundaries timestamptz[],
                                   basis text DEFAULT 'current')
    RETURNS TABLE (start timestamptz, figures fleetlog._figures)
    LANGUAGE sql STABLE
BEGIN ATOMIC
    SELECT u.start,
           ROW(u.run_hours, u.starts, u.energy_kwh, u.observed_hours, u.outage_hours,
               u.exercise_hours, u.failed_starts,
               fleetlog._litres(u.fuel_litres, u.fuel_percent, (genset).tank_litres),
               u.average_load_kw, u.peak_load_kw, u.coverage)::fleetlog._figures
    FROM fleetlog._usage((genset).subject, boundaries, basis) u;
END;

CREATE FUNCTION fleetlog.genset_usage("from" timestamptz, "to" timestamptz)
    RETURNS TABLE (site text, device text, run_hours numeric, starts bigint, energy_kwh numeric,
                   observed_hours numeric, outage_hours numeric, exercise_hours numeric,
                   failed_starts bigint, fuel_litres numeric, average_load_kw float8,
                   peak_load_kw float8, coverage float8)
    LANGUAGE sql STABLE
BEGIN ATOMIC
    SELECT g.site, g.name, (u.figures).*
    FROM fleetlog._summarised g, fleetlog._usage_of(g, ARRAY["from", "to"]) u
    WHERE g.kind = 'genset';
END;
COMMENT ON FUNCTION fleetlog.genset_usage IS
    'One row per genset for the time from "from" up to "to". Adjacent periods add up exactly';

-- A day's first moment. Where the clocks change at midnight, PostgreSQL's choice is the later one.
CREATE FUNCTION fleetlog._midnight(day date, zone text) RETURNS timestamptz
    LANGUAGE sql IMMUTABLE STRICT PARALLEL SAFE
    RETURN least(day::timestamp AT TIME ZONE zone,
                 ((day::timestamp - interval '1 microsecond') AT TIME ZONE zone)
                     + interval '1 microsecond');

CREATE FUNCTION fleetlog.genset_days(first_day date, last_day date)
    RETURNS TABLE (day date, site text, device text, run_hours numeric, starts bigint,
                   energy_kwh numeric, observed_hours numeric, outage_hours numeric,
                   exercise_hours numeric, failed_starts bigint, fuel_litres numeric,
                   average_load_kw float8, peak_load_kw float8, coverage float8)
    LANGUAGE sql STABLE
BEGIN ATOMIC
    SELECT (u.start AT TIME ZONE g.time_zone)::date, g.site, g.name, (u.figures).*
    FROM fleetlog._summarised g
    CROSS JOIN LATERAL fleetlog._extent(g.subject) e
    CROSS JOIN LATERAL (
        SELECT greatest(first_day, (e.first_hour AT TIME ZONE g.time_zone)::date) AS first,
               least(last_day, (e.last_time AT TIME ZONE g.time_zone)::date) AS last) span
    CROSS JOIN LATERAL (
        SELECT array(SELECT fleetlog._midnight(span.first + n, g.time_zone)
                     FROM generate_series(0, span.last - span.first + 1) n) AS midnights
        OFFSET 0) m
    CROSS JOIN LATERAL fleetlog._usage_of(g, m.midnights) u
    WHERE g.kind = 'genset'
      -- In a zone like +05:30, the first poll's hour may begin on the day before that poll.
      AND (u.start > e.first_hour OR m.midnights[2] >= e.first_hour + interval '1 hour'
           OR (u.figures).coverage > 0 OR (u.figures).run_hours IS NOT NULL);
END;
COMMENT ON FUNCTION fleetlog.genset_days IS
    'genset_daily from one day through another, which is quicker than filtering the view';

CREATE VIEW fleetlog.genset_daily AS SELECT * FROM fleetlog.genset_days(NULL, NULL);
COMMENT ON VIEW fleetlog.genset_daily IS
    'Usage for each day in the site''s time zone, from a genset''s first poll to its last';
CALL fleetlog._describe('fleetlog.genset_daily',
    'run_hours', 'By the counter. Its rise between two readings is spread evenly over that time',
    'observed_hours', 'The time that the engine was seen running',
    'outage_hours', 'Of those, without mains or in the 15 minutes of running on after it returned',
    'exercise_hours', 'The rest of the observed hours',
    'fuel_litres', 'By the fuel counter, or else by the tank''s level and tank_litres',
    'average_load_kw', 'Over the observed hours',
    'coverage', 'The share of the time that has data, from 0 to 1');
