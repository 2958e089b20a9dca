\pset footer off
\echo
\pset title 'Genset hours'
SELECT site, device, round(run_hours::numeric, 2) AS run_hours, start_count, energy_kwh, status
FROM fleetlog.genset_hours ORDER BY device;

\pset title 'Active alarms'
SELECT site, device, severity, description
FROM fleetlog.latest WHERE severity IS NOT NULL AND value = 1 ORDER BY site, device;

\pset title 'Devices'
SELECT site, device, profile, state, polls FROM fleetlog.device_health ORDER BY site, device;
