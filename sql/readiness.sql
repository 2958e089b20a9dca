
CREATE VIEW fleetlog.genset_readiness AS
WITH failing_charger AS MATERIALIZED (
    SELECT DISTINCT d.site
    FROM fleetlog._device_now d
    WHERE d.enabled AND d.profile IN (SELECT name FROM fleetlog.profile WHERE kind = 'charger')
      AND 1 IN (fleetlog._role_value(d.newest, d.profile, 'charge_failure'),
                fleetlog._role_value(d.newest, d.profile, 'shutdown'))
)
SELECT g.site, g.name AS device, r.reasons = '{}' AS ready, r.reasons, g.running, v.fuel_level,
       v.battery_voltage, g.last_ran, g.last_seen
FROM fleetlog._genset_now g
CROSS JOIN LATERAL (
    SELECT fleetlog._role_value(g.newest, g.profile, 'fuel_level') AS fuel_level,
           fleetlog._role_value(g.newest, g.profile, 'battery_voltage') AS battery_voltage
    OFFSET 0) v
CROSS JOIN LATERAL (
    SELECT array_remove(ARRAY[
        CASE WHEN fleetlog._role_value(g.newest, g.profile, 'in_auto_mode') = 0
             THEN 'not in auto' END,
        CASE WHEN EXISTS (SELECT FROM fleetlog._newest_readings(g.newest, g.profile)
                          WHERE severity = 'shutdown' AND value = 1)
               OR fleetlog._role_value(g.newest, g.profile, 'common_shutdown') = 1
             THEN 'shutdown alarm' END,
        CASE WHEN v.fuel_level < (SELECT fleetlog._number_setting('low_fuel_percent'))
               OR fleetlog._role_value(g.newest, g.profile, 'low_fuel_warning') = 1
             THEN 'low fuel' END,
        -- Cranking pulls any battery down. Above 16 V it must be one of 24 V.
        CASE WHEN NOT g.cranking AND v.battery_voltage
                      < (SELECT fleetlog._number_setting('weak_battery_volts'))
                        * CASE WHEN v.battery_voltage > 16 THEN 2 ELSE 1 END
               OR fleetlog._role_value(g.newest, g.profile, 'battery_low_warning') = 1
             THEN 'weak battery' END,
        CASE WHEN g.site IN (SELECT site FROM failing_charger)
               OR fleetlog._role_value(g.newest, g.profile, 'charger_failure_warning') = 1
             THEN 'failing charger' END,
        CASE WHEN coalesce(g.last_ran, g.first_seen)
                  < now() - (SELECT fleetlog._interval_setting('run_within'))
             THEN 'not run lately' END,
        CASE WHEN g.last_seen IS NULL OR g.last_seen < now() - g.contact_gap
             THEN 'out of contact' END], NULL) AS reasons
    OFFSET 0) r
WHERE g.enabled;
COMMENT ON VIEW fleetlog.genset_readiness IS
    'Whether each enabled genset would start now, and why not. The thresholds are in "setting"';
