\pset footer off
\echo
\pset title 'Genset hours'
SELECT site, device, round(h.run_hours::numeric, 2) AS run_hours,
       round(u.run_hours, 1) AS last_30_days, h.status,
       round(h.hours_to_service) AS hours_to_service,
       CASE WHEN r.ready THEN 'yes' ELSE array_to_string(r.reasons, ', ') END AS ready
FROM fleetlog.genset_hours h
JOIN fleetlog.genset_usage(now() - interval '30 days', now()) u USING (site, device)
JOIN fleetlog.genset_readiness r USING (site, device)
ORDER BY device;

\pset title 'Active alarms'
SELECT site, device, severity, description, date_trunc('minute', started_at) AS since
FROM fleetlog.active_alarm ORDER BY site, device, point;

\pset title 'Devices'
SELECT profile, string_agg(device, ', ' ORDER BY device) AS devices, state
FROM fleetlog.device_health GROUP BY profile, state ORDER BY profile, state;
