
-- Summaries. Raw rows make hours, and hours make days and episodes. Whatever _arrival or _redo
-- names is pending: reports work it out from the raw rows until maintain() has stored it.

-- Written with the polls and never updated, so that no writer waits and no late commit is missed.
CREATE TABLE fleetlog._arrival (
    device_ids integer[] NOT NULL,
    first_times timestamptz[] NOT NULL,
    last_times timestamptz[] NOT NULL
);
ALTER TABLE fleetlog._arrival ALTER device_ids SET STORAGE EXTERNAL,
    ALTER first_times SET STORAGE EXTERNAL, ALTER last_times SET STORAGE EXTERNAL;
SELECT pg_extension_config_dump('fleetlog._arrival', '');

CREATE FUNCTION fleetlog._gather_arrival() RETURNS trigger
    LANGUAGE c AS 'MODULE_PATHNAME', 'fleetlog_gather_arrival';
CREATE TRIGGER gather_arrival AFTER INSERT ON fleetlog.poll
    FOR EACH ROW EXECUTE FUNCTION fleetlog._gather_arrival();
CREATE FUNCTION fleetlog._gathered_arrivals()
    RETURNS TABLE (device_id integer, first_time timestamptz, last_time timestamptz)
    LANGUAGE c VOLATILE AS 'MODULE_PATHNAME', 'fleetlog_gathered_arrivals';

CREATE FUNCTION fleetlog._note_arrival() RETURNS trigger
    LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp SET jit = off AS $$
BEGIN
    INSERT INTO fleetlog._arrival
    SELECT array_agg(device_id), array_agg(first_time), array_agg(last_time)
    FROM fleetlog._gathered_arrivals()
    HAVING count(*) > 0;
    -- Polls that are here already may not have reached a synchronous standby, and only a
    -- transaction that writes waits for it.
    IF NOT FOUND THEN
        PERFORM pg_logical_emit_message(true, 'fleetlog', '');
    END IF;
    RETURN NULL;
END
$$;
CREATE TRIGGER note_arrival AFTER INSERT ON fleetlog.poll
    FOR EACH STATEMENT EXECUTE FUNCTION fleetlog._note_arrival();

CREATE FUNCTION fleetlog._mark_for_redo(devices integer[]) RETURNS void
    LANGUAGE sql STRICT
BEGIN ATOMIC
    INSERT INTO fleetlog._arrival
    SELECT devices, array_fill('-infinity'::timestamptz, ARRAY[cardinality(devices)]),
           array_fill('infinity'::timestamptz, ARRAY[cardinality(devices)])
    WHERE devices <> '{}';
END;

-- The same by device. Whoever has locked a row is the only one at work on that device.
CREATE TABLE fleetlog._redo (
    device_id integer PRIMARY KEY,
    spans tstzmultirange NOT NULL,
    request text NOT NULL DEFAULT ''
);
SELECT pg_extension_config_dump('fleetlog._redo', '');

CREATE TABLE fleetlog._hour (
    hour timestamptz,
    through timestamptz NOT NULL,
    version bigint NOT NULL,
    device_id integer,
    polls integer NOT NULL,
    trace bytea NOT NULL,
    statistics bytea NOT NULL,
    PRIMARY KEY (device_id, hour)
);
ALTER TABLE fleetlog._hour ALTER trace SET STORAGE EXTERNAL, ALTER statistics SET STORAGE EXTERNAL;
SELECT pg_extension_config_dump('fleetlog._hour', '');

CREATE TABLE fleetlog._day (
    day timestamptz,
    through timestamptz NOT NULL,
    earliest timestamptz NOT NULL,
    device_id integer,
    state bytea NOT NULL,
    stretches bytea NOT NULL,
    PRIMARY KEY (device_id, day)
);
ALTER TABLE fleetlog._day ALTER state SET STORAGE MAIN, ALTER stretches SET STORAGE EXTERNAL;
SELECT pg_extension_config_dump('fleetlog._day', '');

-- told_at is the hour whose polls ended the episode.
CREATE TABLE fleetlog._episode (
    device_id integer NOT NULL,
    told_at timestamptz NOT NULL,
    kind text NOT NULL,
    started_at timestamptz NOT NULL,
    ended_at timestamptz NOT NULL,
    text1 text, text2 text, text3 text,
    figure1 float8, figure2 float8, figure3 float8, figure4 float8
);
CREATE INDEX ON fleetlog._episode (device_id, told_at);
CREATE INDEX ON fleetlog._episode (kind, ended_at);
SELECT pg_extension_config_dump('fleetlog._episode', '');

CREATE TABLE fleetlog._erased (day timestamptz PRIMARY KEY);
SELECT pg_extension_config_dump('fleetlog._erased', '');

CREATE TYPE fleetlog._subject AS
    (device_id integer, profile text, gap bigint, fuel_step bigint, erased_before timestamptz);

CREATE VIEW fleetlog._report_device WITH (security_barrier) AS
SELECT d.id, d.name, d.site, d.profile, d.link, d.enabled, d."interval", d.tank_litres,
       d.service_hours, p.kind, coalesce(s.time_zone, 'UTC') AS time_zone, g.gap AS contact_gap,
       ROW(d.id, d.profile, date_part('epoch', g.gap) * 1e6,
           (SELECT fleetlog._number_setting('fuel_step_percent') * 1e6),
           (SELECT coalesce(max(day) + interval '24 hours', '-infinity') FROM fleetlog._erased)
          )::fleetlog._subject AS subject
FROM fleetlog._visible_device d
JOIN fleetlog.profile p ON p.name = d.profile
JOIN fleetlog.site s ON s.name = d.site
CROSS JOIN LATERAL (SELECT greatest(3 * d."interval",
                                    (SELECT fleetlog._interval_setting('contact_gap'))) AS gap) g;

-- The planner sees through this, and pg_dump does not. For a user's view over a report it writes
-- out every path of dependencies, column by column, which would come to hundreds of megabytes.
CREATE FUNCTION fleetlog._report_devices()
    RETURNS TABLE (id integer, name text, site text, profile text, link text, enabled boolean,
                   "interval" interval, tank_litres float8, service_hours float8, kind text,
                   time_zone text, contact_gap interval, subject fleetlog._subject)
    LANGUAGE sql STABLE AS 'TABLE fleetlog._report_device';
CREATE VIEW fleetlog._summarised AS SELECT * FROM fleetlog._report_devices();

CREATE FUNCTION fleetlog._refresh(subject fleetlog._subject, spans tstzmultirange) RETURNS void
    LANGUAGE c VOLATILE STRICT AS 'MODULE_PATHNAME', 'fleetlog_refresh';

CREATE FUNCTION fleetlog._extent(subject fleetlog._subject)
    RETURNS TABLE (first_hour timestamptz, last_time timestamptz)
    LANGUAGE c STABLE STRICT PARALLEL RESTRICTED ROWS 1 AS 'MODULE_PATHNAME', 'fleetlog_extent';

CREATE FUNCTION fleetlog._take_arrivals() RETURNS void
    LANGUAGE sql SECURITY DEFINER SET search_path = pg_catalog, pg_temp SET jit = off
BEGIN ATOMIC
    WITH taken AS (DELETE FROM fleetlog._arrival RETURNING *),
    by_day AS (
        SELECT id, tstzrange(min(first_time), max(last_time), '[]') AS span
        FROM (SELECT unnest(device_ids) AS id, unnest(first_times) AS first_time,
                     unnest(last_times) AS last_time FROM taken) a
        GROUP BY id, date_bin('1 day', first_time, '2000-01-01Z'))
    INSERT INTO fleetlog._redo AS r (device_id, spans)
    SELECT id, range_agg(span) FROM by_day GROUP BY id ORDER BY id
    ON CONFLICT (device_id) DO UPDATE SET spans = r.spans + excluded.spans;
END;

-- Works on devices that nobody else has, for about a fifth of a second. Returns how many it did.
CREATE FUNCTION fleetlog._work() RETURNS integer
    LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp SET jit = off
    SET plan_cache_mode = force_generic_plan AS $$
DECLARE
    deadline timestamptz := clock_timestamp() + interval '200 ms';
    done integer := 0;
    candidate record;
    taken tstzmultirange;
    subject fleetlog._subject;
BEGIN
    FOR candidate IN SELECT device_id FROM fleetlog._redo ORDER BY device_id LIMIT 1000 LOOP
        DELETE FROM fleetlog._redo WHERE device_id = (
            SELECT device_id FROM fleetlog._redo WHERE device_id = candidate.device_id
            FOR UPDATE SKIP LOCKED)
        RETURNING spans INTO taken;
        CONTINUE WHEN NOT FOUND;
        -- Read only now, since the spans may have been marked by a change to it a moment ago.
        subject := (SELECT s.subject FROM fleetlog._summarised s WHERE s.id = candidate.device_id);
        PERFORM fleetlog._refresh(subject, taken);
        INSERT INTO fleetlog._last_known
        SELECT candidate.device_id, newest
        FROM fleetlog._newest_frames(candidate.device_id, subject.profile,
            (SELECT frames FROM fleetlog._last_known WHERE device_id = candidate.device_id),
            coalesce(lower(taken), '-infinity')) newest
        WHERE newest IS NOT NULL
        ON CONFLICT (device_id) DO UPDATE SET frames = excluded.frames;
        done := done + 1;
        EXIT WHEN clock_timestamp() > deadline;
    END LOOP;
    RETURN done;
END
$$;

-- For "fleetlog reprocess". The same request again only resumes. Returns whether it is new.
CREATE FUNCTION fleetlog._request_redo(devices text[], "from" timestamptz, "to" timestamptz,
                                       request text) RETURNS boolean
    LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    PERFORM fleetlog._take_arrivals();
    IF EXISTS (SELECT FROM fleetlog._redo r WHERE r.request = _request_redo.request) THEN
        RETURN false;
    END IF;
    -- From the start of the day, so that its stored state is made anew too.
    INSERT INTO fleetlog._redo AS r
    SELECT id, tstzmultirange(tstzrange(date_bin('1 day', "from", '2000-01-01Z'), "to", '[]')),
           _request_redo.request
    FROM fleetlog.device WHERE devices IS NULL OR name = ANY(devices) ORDER BY id
    ON CONFLICT (device_id) DO UPDATE
    SET spans = r.spans + excluded.spans, request = excluded.request;
    RETURN true;
END
$$;
