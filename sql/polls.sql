
-- Raw rows. The parent has no key or index: with one, a dump of it cannot be restored.

CREATE TABLE fleetlog.poll (
    "time" timestamptz NOT NULL,
    device_id integer NOT NULL,
    digest integer NOT NULL,
    frames bytea NOT NULL
) PARTITION BY RANGE ("time");
COMMENT ON TABLE fleetlog.poll IS 
    'One row per poll, never updated, partitioned by UTC day. Sealed days are only in the views';
CALL fleetlog._describe('fleetlog.poll',
    'digest', 'A hash of the frames, so that two polls with one time are both kept',
    'frames', 'The frames, packed; the view "frame" unpacks them');

-- The polls of sealed days. No chunk holds more than one device or day.
CREATE TABLE fleetlog._chunk (
    last_time timestamptz,
    first_time timestamptz NOT NULL,
    device_id integer,
    polls integer NOT NULL,
    data bytea NOT NULL,
    PRIMARY KEY (device_id, last_time)
);
CREATE INDEX ON fleetlog._chunk (last_time);
ALTER TABLE fleetlog._chunk ALTER data SET STORAGE EXTERNAL, ALTER data SET STATISTICS 0;
SELECT pg_extension_config_dump('fleetlog._chunk', '');

CREATE TABLE fleetlog._sealed_day (
    day timestamptz PRIMARY KEY,
    polls bigint NOT NULL,
    bytes bigint NOT NULL,
    devices integer NOT NULL
);
SELECT pg_extension_config_dump('fleetlog._sealed_day', '');

-- One table for all sealed days, so that years of them add nothing to the planning of a query.
CREATE FUNCTION fleetlog._sealed_handler() RETURNS fdw_handler
    LANGUAGE c AS 'MODULE_PATHNAME', 'fleetlog_sealed_handler';
CREATE FOREIGN DATA WRAPPER fleetlog_sealed HANDLER fleetlog._sealed_handler;
CREATE SERVER fleetlog_sealed FOREIGN DATA WRAPPER fleetlog_sealed;
CREATE FOREIGN TABLE fleetlog._sealed_poll
    ("time" timestamptz, device_id integer, digest integer, frames bytea) SERVER fleetlog_sealed;

CREATE VIEW fleetlog._stored_poll AS
SELECT "time", device_id, digest, fleetlog._guarded(frames, device_id) AS frames
FROM (TABLE fleetlog.poll UNION ALL TABLE fleetlog._sealed_poll) p;

CREATE FUNCTION fleetlog._skip_if_sealed() RETURNS trigger
    LANGUAGE c AS 'MODULE_PATHNAME', 'fleetlog_skip_if_sealed';

CREATE FUNCTION fleetlog._ensure_partition(moment timestamptz) RETURNS void
    LANGUAGE plpgsql STRICT SECURITY DEFINER
    SET search_path = pg_catalog, pg_temp SET timezone = 'UTC' SET datestyle = 'ISO' AS $$
DECLARE
    day timestamptz := date_trunc('day', moment);
    name text := 'poll_' || to_char(day, 'YYYYMMDD');
BEGIN
    IF moment < '1970-01-01' OR moment >= '2200-01-01' THEN
        RAISE datetime_field_overflow USING
            MESSAGE = format('the time %s is outside the years 1970 to 2199', moment);
    END IF;
    -- This keeps the day from being sealed before the caller's transaction ends.
    LOCK TABLE ONLY fleetlog.poll IN ACCESS SHARE MODE;
    IF to_regclass('fleetlog_raw.' || name) IS NOT NULL THEN
        RETURN;
    END IF;
    -- The lock that ATTACH needs, which makes creators take turns and lets polls and queries on.
    LOCK TABLE ONLY fleetlog.poll IN SHARE UPDATE EXCLUSIVE MODE;
    IF to_regclass('fleetlog_raw.' || name) IS NOT NULL THEN
        RETURN;
    END IF;
    IF to_regnamespace('fleetlog_raw') IS NULL THEN
        CREATE SCHEMA fleetlog_raw;
    END IF;
    EXECUTE format('CREATE TABLE fleetlog_raw.%I
                    (LIKE fleetlog.poll, PRIMARY KEY (device_id, "time", digest))', name);
    EXECUTE format('ALTER TABLE fleetlog_raw.%I ALTER frames SET STATISTICS 0,
                    ALTER digest SET STATISTICS 0', name);
    -- An older snapshot might not show that the day is sealed.
    IF day IN (SELECT s.day FROM fleetlog._sealed_day s)
            OR current_setting('transaction_isolation') <> 'read committed' THEN
        EXECUTE format('CREATE TRIGGER skip_if_sealed BEFORE INSERT ON fleetlog_raw.%I
                        FOR EACH ROW EXECUTE FUNCTION fleetlog._skip_if_sealed()', name);
    END IF;
    EXECUTE format('ALTER TABLE fleetlog.poll ATTACH PARTITION fleetlog_raw.%I
                    FOR VALUES FROM (%L) TO (%L)', name, day, day + interval '1 day');
END
$$;

CREATE FUNCTION fleetlog._add_frame(frames bytea, request bytea, response bytea) RETURNS bytea
    LANGUAGE c IMMUTABLE PARALLEL SAFE AS 'MODULE_PATHNAME', 'fleetlog_add_frame';
CREATE AGGREGATE fleetlog._pack(request bytea, response bytea)
    (SFUNC = fleetlog._add_frame, STYPE = bytea);
CREATE FUNCTION fleetlog._digest(frames bytea) RETURNS integer
    LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE AS 'MODULE_PATHNAME', 'fleetlog_digest';

CREATE FUNCTION fleetlog._device_named(device text) RETURNS fleetlog.device
    LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    result fleetlog.device;
BEGIN
    SELECT * INTO result FROM fleetlog._visible_device d WHERE d.name = _device_named.device;
    IF NOT FOUND THEN
        RAISE undefined_object USING MESSAGE = format('there is no device "%s"', device),
            HINT = 'The view fleetlog.fleet lists them all.';
    END IF;
    RETURN result;
END
$$;

CREATE FUNCTION fleetlog.store_poll(device text, "time" timestamptz, requests bytea[],
                                    responses bytea[]) RETURNS boolean
    LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    IF coalesce(cardinality(requests) = 0 OR cardinality(requests) <> cardinality(responses), true)
            OR "time" IS NULL THEN
        RAISE invalid_parameter_value USING
            MESSAGE = 'a poll needs a time, at least one request, and a response or NULL for each';
    END IF;
    PERFORM fleetlog._ensure_partition("time");
    INSERT INTO fleetlog.poll
    SELECT store_poll."time", (fleetlog._device_named(device)).id, fleetlog._digest(packed), packed
    FROM (SELECT fleetlog._pack(request, response ORDER BY n) AS packed
          FROM unnest(requests, responses) WITH ORDINALITY f (request, response, n)) p
    ON CONFLICT DO NOTHING;
    RETURN FOUND;
END
$$;
COMMENT ON FUNCTION fleetlog.store_poll IS 'Stores one poll; false if it was there already';

CREATE FUNCTION fleetlog._frames("time" timestamptz, frames bytea, profile text)
    RETURNS TABLE (request bytea, response bytea, outcome text, latency_ms float8,
                   sent_at timestamptz, frame_number integer, framing text, unit integer,
                   function_code integer, address integer, quantity integer,
                   exception_code integer, stray bytea, stray_count bigint, note text)
    LANGUAGE c STABLE STRICT PARALLEL SAFE ROWS 3 AS 'MODULE_PATHNAME', 'fleetlog_frames';

-- With what "fleetlog export" needs to keep each poll together.
CREATE VIEW fleetlog._poll_frame AS
SELECT p."time", d.site, d.name AS device, d.profile, p.digest, f.*
FROM fleetlog._stored_poll p
JOIN fleetlog._visible_device d ON d.id = p.device_id
CROSS JOIN LATERAL fleetlog._frames(p."time", p.frames, d.profile) f;

CREATE VIEW fleetlog.frame AS
SELECT "time", site, device, request, response, outcome, latency_ms, sent_at, frame_number, framing,
       unit, function_code, address, quantity, exception_code, stray, stray_count, note
FROM fleetlog._poll_frame;
COMMENT ON VIEW fleetlog.frame IS 'One row per request, with what came back, byte for byte';
CALL fleetlog._describe('fleetlog.frame',
    'time', 'When its poll began. Filter on this one',
    'outcome', 'Only "ok" frames are decoded',
    'latency_ms', 'From the request to the end of the response',
    'sent_at', 'The frame''s own time',
    'frame_number', 'Its place in the poll, from 1',
    'stray', 'Bytes that were skipped around the response: echoes, noise, heartbeats',
    'stray_count', 'How many were skipped, with those past the limit that were not kept',
    'note', 'A reason in words, such as why the link was down');
