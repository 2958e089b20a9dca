
-- Values as one row per point.

CREATE VIEW fleetlog.reading AS
SELECT p."time", d.site, d.name AS device, t.name AS point,
       fleetlog._point_float8(p.frames, t.profile, t.name) AS value,
       fleetlog._point_text(p.frames, t.profile, t.name) AS label, t.unit
FROM fleetlog._stored_poll p
JOIN fleetlog._visible_device d ON d.id = p.device_id
JOIN fleetlog._point t ON t.profile = d.profile AND t.type <> 'command'
WHERE fleetlog._point_present(p.frames, t.profile, t.name);
COMMENT ON VIEW fleetlog.reading IS 'One row per point of every poll that brought it';
CALL fleetlog._describe('fleetlog.reading',
    'value', 'The scaled number; 0 or 1 for a bit; NULL for no data, a text or a date',
    'label', 'A status code''s label, or a text or date');

-- Each device's newest frames when maintain() last ran, so that no query has to search for them.
CREATE TABLE fleetlog._last_known (
    device_id integer PRIMARY KEY,
    frames bytea NOT NULL
) WITH (fillfactor = 45);
SELECT pg_extension_config_dump('fleetlog._last_known', '');

CREATE FUNCTION fleetlog._newest_frames(device_id integer, profile text, known bytea,
                                        since timestamptz) RETURNS bytea
    LANGUAGE c STABLE PARALLEL RESTRICTED COST 50 AS 'MODULE_PATHNAME', 'fleetlog_newest_frames';

CREATE FUNCTION fleetlog._newest_readings(newest bytea, profile text)
    RETURNS TABLE (point text, value float8, label text, unit text, "time" timestamptz,
                   severity text, description text)
    LANGUAGE c STABLE STRICT PARALLEL SAFE ROWS 50 AS 'MODULE_PATHNAME', 'fleetlog_newest_readings';

CREATE VIEW fleetlog._device_now AS
SELECT d.*, newest
FROM fleetlog._visible_device d
LEFT JOIN fleetlog._last_known k ON k.device_id = d.id
CROSS JOIN LATERAL fleetlog._newest_frames(d.id, d.profile, k.frames, NULL) newest;

CREATE VIEW fleetlog.latest AS
SELECT r."time", d.site, d.name AS device, r.point, r.value, r.label, r.unit, r.severity,
       r.description
FROM fleetlog._device_now d
CROSS JOIN LATERAL fleetlog._newest_readings(d.newest, d.profile) r;
COMMENT ON VIEW fleetlog.latest IS 'The newest reading of each point of each device';
CALL fleetlog._describe('fleetlog.latest',
    'time', 'When the poll that brought it began',
    'severity', 'warning or shutdown for an alarm, which is active while its value is 1');
