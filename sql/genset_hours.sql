
CREATE VIEW fleetlog.genset_hours AS
SELECT d.site, d.name AS device,
       fleetlog._point_read_at(d.newest, d.profile,
                               fleetlog._role_point(d.profile, 'run_hours')) AS "time",
       fleetlog._role_value(d.newest, d.profile, 'run_hours') AS run_hours,
       fleetlog._role_value(d.newest, d.profile, 'start_count')::bigint AS start_count,
       fleetlog._role_value(d.newest, d.profile, 'energy_kwh') AS energy_kwh,
       fleetlog._point_text(d.newest, d.profile,
                            fleetlog._role_point(d.profile, 'engine_status')) AS status
FROM fleetlog._device_now d
WHERE d.profile IN (SELECT name FROM fleetlog.profile WHERE kind = 'genset');
COMMENT ON VIEW fleetlog.genset_hours IS 'One row per genset, with its counters as last read';
