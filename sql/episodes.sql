
-- Episodes. Each begins and ends at the first poll that shows it. ended_at is NULL while it lasts.

CREATE FUNCTION fleetlog._fresh_episodes(subject fleetlog._subject)
    RETURNS TABLE (kind text, started_at timestamptz, ended_at timestamptz, text1 text, text2 text,
                   text3 text, figure1 float8, figure2 float8, figure3 float8, figure4 float8)
    LANGUAGE c STABLE STRICT PARALLEL RESTRICTED ROWS 2 COST 100
    AS 'MODULE_PATHNAME', 'fleetlog_fresh_episodes';

CREATE FUNCTION fleetlog._stored_until(subject fleetlog._subject) RETURNS timestamptz
    LANGUAGE c STABLE STRICT PARALLEL RESTRICTED COST 100
    AS 'MODULE_PATHNAME', 'fleetlog_stored_until';

CREATE VIEW fleetlog._fresh_episode AS
SELECT d.site, d.name AS device, d.tank_litres, e.*
FROM fleetlog._summarised d, fleetlog._fresh_episodes(d.subject) e
WHERE e.kind <> 'contact' OR e.ended_at IS NOT NULL
   OR d.enabled AND d.link IS NOT NULL AND e.started_at < now() - d.contact_gap;

-- The barrier is here because the planner flattens a UNION ALL in spite of one.
CREATE VIEW fleetlog._stored_episode WITH (security_barrier) AS
SELECT d.site, d.name AS device, d.tank_litres, e.kind, e.started_at, e.ended_at, e.text1, e.text2,
       e.text3, e.figure1, e.figure2, e.figure3, e.figure4
FROM fleetlog._summarised d
CROSS JOIN LATERAL fleetlog._stored_until(d.subject) stored_until
JOIN fleetlog._episode e ON e.device_id = d.id AND e.told_at < stored_until;

CREATE VIEW fleetlog._any_episode AS
TABLE fleetlog._stored_episode UNION ALL TABLE fleetlog._fresh_episode;

CREATE VIEW fleetlog.genset_run AS
SELECT site, device, started_at, ended_at, ended_at - started_at AS duration,
       figure1 AS energy_kwh,
       fleetlog._litres(figure3::numeric, figure4::numeric, tank_litres)::float8 AS fuel_litres,
       figure2 AS peak_load_kw, text1 AS started_by, text2 AS ended_by, text3 AS shutdown_alarm
FROM fleetlog._any_episode WHERE kind = 'run';
COMMENT ON VIEW fleetlog.genset_run IS 'One row per run of an engine that was seen';
CALL fleetlog._describe('fleetlog.genset_run',
    'started_by', 'outage, test, manual, exercise, or unknown if the start was not seen',
    'ended_by', 'mains returned, stopped, shutdown, or lost contact');

CREATE VIEW fleetlog.alarm AS
SELECT site, device, started_at, ended_at, ended_at - started_at AS duration, text1 AS point,
       text2 AS severity, text3 AS description, ended_at IS NULL AS active
FROM fleetlog._any_episode WHERE kind = 'alarm';
COMMENT ON VIEW fleetlog.alarm IS 'One row for each time that an alarm of any device was active';

CREATE VIEW fleetlog.active_alarm AS
SELECT site, device, started_at, text1 AS point, text2 AS severity, text3 AS description
FROM fleetlog._fresh_episode WHERE kind = 'alarm' AND ended_at IS NULL;
COMMENT ON VIEW fleetlog.active_alarm IS 'The alarms that were active when they were last read';

CREATE VIEW fleetlog.outage AS
SELECT site, device, started_at, ended_at, ended_at - started_at AS duration,
       CASE WHEN text1 IS NULL THEN figure1 IS NOT NULL END AS took_load,
       figure1 * interval '1 second' AS took_load_after,
       figure2 AS run_hours,
       fleetlog._litres(figure3::numeric, figure4::numeric, tank_litres)::float8 AS fuel_litres
FROM fleetlog._any_episode WHERE kind = 'outage';
COMMENT ON VIEW fleetlog.outage IS 'One row per loss of mains, as each genset saw it';

CREATE VIEW fleetlog.refuelling AS
SELECT site, device, started_at, ended_at, figure1 AS level_before, figure2 AS level_after,
       (figure2 - figure1) * tank_litres / 100 AS litres
FROM fleetlog._any_episode WHERE kind = 'refuelling';
COMMENT ON VIEW fleetlog.refuelling IS 'One row per rise of the fuel level, which is in per cent';

CREATE VIEW fleetlog.fuel_loss AS
SELECT site, device, started_at, ended_at, figure1 AS level_before, figure2 AS level_after,
       (figure1 - figure2) * tank_litres / 100 AS litres
FROM fleetlog._any_episode WHERE kind = 'fuel_loss';
COMMENT ON VIEW fleetlog.fuel_loss IS 'One row per drop of the fuel level while the engine was off';

CREATE VIEW fleetlog.setting_change AS
SELECT site, device, started_at, ended_at, text1 AS point, figure1 AS old_value,
       figure2 AS new_value, text2 AS old_label, text3 AS new_label
FROM fleetlog._any_episode WHERE kind = 'setting';
COMMENT ON VIEW fleetlog.setting_change IS
    'One row per changed setting of a device, at the poll that first showed it';

CREATE VIEW fleetlog.contact_loss AS
SELECT site, device, started_at, ended_at, ended_at - started_at AS duration
FROM fleetlog._any_episode WHERE kind = 'contact';
COMMENT ON VIEW fleetlog.contact_loss IS
    'One row per silence of a device, from the last poll with a value to the next';

CREATE VIEW fleetlog.counter_reset AS
SELECT site, device, started_at, ended_at, text1 AS counter, text2 AS kind,
       figure1 AS value_before, figure2 AS value_after
FROM fleetlog._any_episode WHERE kind = 'reset';
COMMENT ON VIEW fleetlog.counter_reset IS
    'One row per wrap or reset of a counter, such as by a new controller, between two readings';
