
-- Only changed settings are rows: rows from this script would collide with those of a dump.
CREATE TABLE fleetlog._setting (name text PRIMARY KEY, value text NOT NULL);
SELECT pg_extension_config_dump('fleetlog._setting', '');

CREATE VIEW fleetlog.setting AS
SELECT d.name, coalesce(s.value, d.default_value) AS value, d.default_value, d.type, d.description
FROM (VALUES
    ('contact_gap', '5 minutes', 'interval',
     'A longer silence is a loss of contact, if it is also over three intervals'),
    ('fuel_step_percent', '5', 'number',
     'A smaller change of the fuel level is no refuelling and no loss'),
    ('low_fuel_percent', '25', 'number', 'Below this level a genset is not ready'),
    ('weak_battery_volts', '12.2', 'number',
     'Below this a 12 V starter battery is weak; twice this for one of 24 V'),
    ('run_within', '14 days', 'interval', 'A genset that has not run for longer is not ready'),
    ('service_hours', '250', 'number', 'Between services, for a genset with no figure of its own'),
    ('command_expiry', '30 seconds', 'interval', 'A command that is not sent by then never is'),
    ('seal_after', '7 days', 'interval or off', 'maintain() compresses the days older than this'),
    ('keep_raw', 'off', 'interval or off', 'maintain() drops the raw rows older than this')
) d (name, default_value, type, description)
LEFT JOIN fleetlog._setting s USING (name);
COMMENT ON VIEW fleetlog.setting IS 'UPDATE a value to change it. NULL restores its default';

CREATE FUNCTION fleetlog._number_setting(name text) RETURNS float8
    LANGUAGE sql STABLE PARALLEL SAFE
    RETURN (SELECT s.value::float8 FROM fleetlog.setting s WHERE s.name = _number_setting.name);

-- NULL for "off".
CREATE FUNCTION fleetlog._interval_setting(name text) RETURNS interval
    LANGUAGE sql STABLE PARALLEL SAFE
    RETURN (SELECT nullif(s.value, 'off')::interval FROM fleetlog.setting s
            WHERE s.name = _interval_setting.name);

CREATE FUNCTION fleetlog._contact_gap(poll_interval interval, setting interval
                                      DEFAULT fleetlog._interval_setting('contact_gap'))
    RETURNS interval LANGUAGE sql IMMUTABLE PARALLEL SAFE
    RETURN greatest(3 * poll_interval, setting);

CREATE FUNCTION fleetlog._check_setting(name text, type text, value text) RETURNS void
    LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    IF type = 'number' THEN
        IF value::float8 BETWEEN 0.001 AND 1e6 THEN
            RETURN;
        END IF;
    -- A bare number would be seconds, and "keep_raw = 90" would drop nearly everything.
    ELSIF value = 'off' AND type = 'interval or off' OR value ~ '[a-zA-Z:]'
            AND nullif(value, 'off')::interval BETWEEN '1 second' AND '200 years' THEN
        RETURN;
    END IF;
    RAISE invalid_parameter_value;
EXCEPTION WHEN data_exception THEN
    RAISE invalid_parameter_value USING
        MESSAGE = format('"%s" is no value for the setting %s', value, name),
        HINT = CASE type WHEN 'number' THEN 'Write a number above zero.'
               ELSE format('Write an %s, such as ''90 days''.', type) END;
END
$$;

CREATE FUNCTION fleetlog._change_setting() RETURNS trigger
    LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    NEW.value := coalesce(NEW.value, OLD.default_value);
    PERFORM fleetlog._check_setting(OLD.name, OLD.type, NEW.value);
    DELETE FROM fleetlog._setting WHERE name = OLD.name;
    INSERT INTO fleetlog._setting SELECT OLD.name, NEW.value WHERE NEW.value <> OLD.default_value;
    IF OLD.name IN ('contact_gap', 'fuel_step_percent') AND NEW.value <> OLD.value THEN
        PERFORM fleetlog._mark_for_redo(array(SELECT id FROM fleetlog.device));
    END IF;
    RETURN NEW;
END
$$;
CREATE TRIGGER change INSTEAD OF UPDATE ON fleetlog.setting
    FOR EACH ROW EXECUTE FUNCTION fleetlog._change_setting();
