
-- Each genset's counters now, and its next service.

CREATE TABLE fleetlog._service (
    id serial PRIMARY KEY,
    device_id integer NOT NULL,
    done_at timestamptz NOT NULL,
    lifetime_hours float8,
    note text,
    recorded_by name NOT NULL,
    recorded_at timestamptz NOT NULL DEFAULT now()
);
CREATE INDEX ON fleetlog._service (device_id, done_at);
SELECT pg_extension_config_dump('fleetlog._service', '');
SELECT pg_extension_config_dump('fleetlog._service_id_seq', '');

-- The three before "running" are the last believed values, while the controller shows 0 instead.
CREATE FUNCTION fleetlog._genset_state(subject fleetlog._subject, "time" timestamptz)
    RETURNS TABLE (first_seen timestamptz, last_seen timestamptz, first_hours float8,
                   lifetime_hours float8, doubted boolean, run_hours float8, start_count float8,
                   energy_kwh float8, running boolean, cranking boolean, last_ran timestamptz)
    LANGUAGE c STABLE STRICT PARALLEL RESTRICTED ROWS 1 COST 100
    AS 'MODULE_PATHNAME', 'fleetlog_genset_state';

CREATE FUNCTION fleetlog.record_service(device text, done_at timestamptz DEFAULT now(),
                                        note text DEFAULT NULL, lifetime_hours float8 DEFAULT NULL)
    RETURNS integer LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    genset fleetlog.device := fleetlog._device_named(device);
    result integer;
BEGIN
    IF (SELECT kind FROM fleetlog.profile WHERE name = genset.profile) <> 'genset' THEN
        RAISE invalid_parameter_value USING MESSAGE = format('"%s" is no genset', device);
    END IF;
    IF done_at IS NULL OR NOT isfinite(done_at) OR done_at > now() + interval '1 day'
            OR lifetime_hours NOT BETWEEN 0 AND 1e9 THEN
        RAISE invalid_parameter_value USING
            MESSAGE = 'a service needs a time that has come, and hours that are not negative';
    END IF;
    INSERT INTO fleetlog._service (device_id, done_at, lifetime_hours, note, recorded_by)
    VALUES (genset.id, done_at, lifetime_hours, note, fleetlog._caller()) RETURNING id INTO result;
    RETURN result;
END
$$;
COMMENT ON FUNCTION fleetlog.record_service IS
    'Records a service and returns its id. Give the hours only for one before the first poll';

CREATE VIEW fleetlog.service WITH (security_barrier) AS
SELECT s.id, d.site, d.name AS device, s.done_at,
       coalesce(s.lifetime_hours,
                greatest((SELECT lifetime_hours FROM fleetlog._genset_state(d.subject, s.done_at)),
                         (SELECT first_hours FROM fleetlog._genset_state(d.subject, 'infinity'))))
           AS lifetime_hours,
       s.note, s.recorded_by, s.recorded_at
FROM fleetlog._service s JOIN fleetlog._summarised d ON d.id = s.device_id;
COMMENT ON VIEW fleetlog.service IS 'One row per recorded service. DELETE removes a wrong one';

CREATE FUNCTION fleetlog._delete_service() RETURNS trigger
    LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    DELETE FROM fleetlog._service WHERE id = OLD.id;
    RETURN OLD;
END
$$;
CREATE TRIGGER delete INSTEAD OF DELETE ON fleetlog.service
    FOR EACH ROW EXECUTE FUNCTION fleetlog._delete_service();

CREATE VIEW fleetlog._genset_now AS
SELECT d.*, newest, s.*
FROM fleetlog._summarised d
LEFT JOIN fleetlog._last_known k ON k.device_id = d.id
CROSS JOIN LATERAL fleetlog._newest_frames(d.id, d.profile, k.frames, NULL) newest
LEFT JOIN LATERAL fleetlog._genset_state(d.subject, 'infinity') s ON true
WHERE d.kind = 'genset';

CREATE VIEW fleetlog.genset_hours AS
SELECT g.site, g.name AS device,
       fleetlog._point_read_at(g.newest, g.profile,
                               fleetlog._role_point(g.profile, 'run_hours')) AS "time",
       coalesce(g.run_hours, fleetlog._role_value(g.newest, g.profile, 'run_hours')) AS run_hours,
       coalesce(g.start_count, fleetlog._role_value(g.newest, g.profile, 'start_count'))::bigint
           AS start_count,
       coalesce(g.energy_kwh, fleetlog._role_value(g.newest, g.profile, 'energy_kwh'))
           AS energy_kwh,
       fleetlog._point_text(g.newest, g.profile,
                            fleetlog._role_point(g.profile, 'engine_status')) AS status,
       g.running, g.lifetime_hours, g.doubted AS counter_doubted, n.done_at AS last_service_at,
       round(n.hours::numeric, 6)::float8 AS hours_to_service,
       CASE WHEN n.hours <= 0 THEN 0
            ELSE round((n.hours / nullif(n.hours_a_day, 0))::numeric, 1)::float8
       END AS days_to_service,
       n.hours <= 0 AS service_due
FROM fleetlog._genset_now g
LEFT JOIN LATERAL (
    SELECT last.done_at,
           coalesce(coalesce(last.lifetime_hours,
                             CASE WHEN last.done_at IS NOT NULL THEN greatest(g.first_hours, (
                                 SELECT lifetime_hours
                                 FROM fleetlog._genset_state(g.subject, last.done_at))) END)
                    + coalesce(g.service_hours, (SELECT fleetlog._number_setting('service_hours')))
                    - g.lifetime_hours,
                    -- A controller that does not count down shows 0 and raises no alarm.
                    CASE WHEN fleetlog._role_value(g.newest, g.profile, 'maintenance_due_warning')
                              = 1 THEN 0 END,
                    nullif(fleetlog._role_value(g.newest, g.profile, 'maintenance_countdown_hours')
                           + coalesce(fleetlog._role_value(g.newest, g.profile,
                                                           'maintenance_countdown_minutes'), 0), 0)
           ) AS hours,
           (g.lifetime_hours - greatest(earlier.lifetime_hours, g.first_hours)) * 86400
               / nullif(date_part('epoch',
                                  g.last_seen - coalesce(earlier.last_seen, g.first_seen)), 0)
               AS hours_a_day
    FROM (SELECT) one
    LEFT JOIN (SELECT * FROM fleetlog._service WHERE device_id = g.id
               ORDER BY done_at DESC, id DESC LIMIT 1) last ON true
    LEFT JOIN fleetlog._genset_state(g.subject, date_bin('1 day', g.last_seen, '2000-01-01Z')
                                                - interval '720 hours') earlier ON true
    OFFSET 0) n ON true;
COMMENT ON VIEW fleetlog.genset_hours IS 'One row per genset: counters, status and next service';
CALL fleetlog._describe('fleetlog.genset_hours',
    'time', 'When the hours were last read',
    'run_hours', 'As the controller shows them, except for the zeros while it boots',
    'lifetime_hours', 'The first reading and every believed rise since, across resets and swaps',
    'counter_doubted', 'The last reading does not follow from those before, and is not counted yet',
    'hours_to_service', 'From the last recorded service, or else by the controller''s countdown',
    'days_to_service', 'At the pace of the last 30 days');
