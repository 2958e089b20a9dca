
-- Sites and devices. "fleetlog load" and plain SQL go through the same checks.

CREATE TABLE fleetlog.site (
    id serial PRIMARY KEY,
    name text NOT NULL UNIQUE CHECK (fleetlog._is_plain_name(name)),
    time_zone text,
    latitude float8 CHECK (latitude BETWEEN -90 AND 90),
    longitude float8 CHECK (longitude BETWEEN -180 AND 180)
);
SELECT pg_extension_config_dump('fleetlog.site', '');
SELECT pg_extension_config_dump('fleetlog.site_id_seq', '');
COMMENT ON TABLE fleetlog.site IS 'Places. Adding a device adds its site';
CALL fleetlog._describe('fleetlog.site',
    'time_zone', 'A name such as Asia/Kolkata. Without one, days are UTC days');

CREATE FUNCTION fleetlog._link_endpoint(link text) RETURNS text
    LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE AS 'MODULE_PATHNAME', 'fleetlog_link_endpoint';
CREATE FUNCTION fleetlog._link_standard_form(link text) RETURNS text
    LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE AS 'MODULE_PATHNAME', 'fleetlog_link_standard_form';

CREATE TABLE fleetlog.device (
    id serial PRIMARY KEY,
    name text NOT NULL UNIQUE CHECK (fleetlog._is_plain_name(name)),
    site text NOT NULL,
    profile text NOT NULL,
    link text,
    unit integer NOT NULL CHECK (unit BETWEEN 0 AND 255),
    "interval" interval NOT NULL DEFAULT '10s' CHECK ("interval" BETWEEN '10ms' AND '30 days'),
    timeout interval CHECK (timeout BETWEEN '10ms' AND '2min'),
    retries integer CHECK (retries BETWEEN 0 AND 5),
    gap interval CHECK (gap BETWEEN '0' AND '1min'),
    connect_delay interval CHECK (connect_delay BETWEEN '0' AND '2min'),
    max_registers integer CHECK (max_registers BETWEEN 1 AND 125),
    reply_unit integer CHECK (reply_unit BETWEEN 0 AND 256),
    poller text NOT NULL DEFAULT 'default' CHECK (fleetlog._is_plain_name(poller)),
    enabled boolean NOT NULL DEFAULT true,
    allow_commands boolean NOT NULL DEFAULT false,
    coil_on text CHECK (coil_on IN ('00FF', 'FF00')),
    tank_litres float8 CHECK (tank_litres BETWEEN 0.001 AND 1e9),
    service_hours float8 CHECK (service_hours BETWEEN 0.001 AND 1e6),
    uid uuid NOT NULL DEFAULT gen_random_uuid(),
    endpoint text GENERATED ALWAYS AS (fleetlog._link_endpoint(link)) STORED
);
CREATE INDEX ON fleetlog.device (endpoint COLLATE "C");
CREATE INDEX ON fleetlog.device (site);
SELECT pg_extension_config_dump('fleetlog.device', '');
SELECT pg_extension_config_dump('fleetlog.device_id_seq', '');
COMMENT ON TABLE fleetlog.device IS 'The fleet. Pollers follow changes within seconds';
CALL fleetlog._describe('fleetlog.device',
    'link', 'How it is reached; NULL for a device known only from archives',
    'unit', 'Its unit id; the profile''s default if none is given',
    'timeout', 'This and the next five override the link''s settings',
    'reply_unit', 'Another unit id that it may answer with; 256 for any',
    'poller', 'The name of the poller that visits it',
    'enabled', 'False stops the polling and keeps the history',
    'coil_on', 'The value that its coil commands write, in place of the profile''s',
    'uid', 'Tells it from a device with the same id in another database',
    'endpoint', 'The link without its settings: devices with the same one share a bus');

-- Moves with every change that pollers must follow, and in the order of commits.
CREATE TABLE fleetlog._fleet_version (
    only_row boolean PRIMARY KEY DEFAULT true CHECK (only_row),
    transaction xid8 NOT NULL
);

CREATE FUNCTION fleetlog._note_fleet_change() RETURNS trigger
    LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    INSERT INTO fleetlog._fleet_version AS v (transaction) VALUES (pg_current_xact_id())
    ON CONFLICT (only_row) DO UPDATE SET transaction = excluded.transaction
    WHERE v.transaction <> excluded.transaction;
    RETURN NULL;
END
$$;
-- As BEFORE triggers they also make changes take turns, so two cannot each pass the link checks.
CREATE TRIGGER note_change BEFORE INSERT OR UPDATE OR DELETE OR TRUNCATE ON fleetlog.device
    WHEN (NOT fleetlog._restoring()) EXECUTE FUNCTION fleetlog._note_fleet_change();
CREATE TRIGGER note_change BEFORE INSERT OR UPDATE OR DELETE ON fleetlog.profile
    WHEN (NOT fleetlog._restoring()) EXECUTE FUNCTION fleetlog._note_fleet_change();

-- Only a zone's own name will do: PostgreSQL also takes "+05:30", and reads its sign reversed.
CREATE FUNCTION fleetlog._prepare_site() RETURNS trigger
    LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp SET timezone = 'UTC' AS $$
BEGIN
    IF NEW.time_zone !~* '^(UTC|[a-z_]+(/[a-z_-]+)+|Etc/GMT[+-]\d\d?)$' THEN
        RAISE invalid_parameter_value;
    END IF;
    -- This gives the spelling that the program's C library needs.
    NEW.time_zone := set_config('timezone', NEW.time_zone, true);
    RETURN NEW;
EXCEPTION WHEN invalid_parameter_value THEN
    RAISE invalid_parameter_value USING COLUMN = 'time_zone',
        MESSAGE = format('there is no time zone "%s"', NEW.time_zone),
        HINT = 'Write UTC or a name such as Europe/Berlin or Asia/Kolkata, not an offset.';
END
$$;
CREATE TRIGGER prepare BEFORE INSERT OR UPDATE OF time_zone ON fleetlog.site FOR EACH ROW
    WHEN (NEW.time_zone IS NOT NULL AND NOT fleetlog._restoring())
    EXECUTE FUNCTION fleetlog._prepare_site();

CREATE FUNCTION fleetlog._keep_site() RETURNS trigger
    LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    IF TG_OP = 'DELETE' AND EXISTS (SELECT FROM fleetlog.device WHERE site = OLD.name) THEN
        RAISE foreign_key_violation USING
            MESSAGE = format('the site "%s" still has devices', OLD.name);
    END IF;
    IF NEW.name <> OLD.name THEN
        UPDATE fleetlog.device SET site = NEW.name WHERE site = OLD.name;
        UPDATE fleetlog.site_reader SET site = NEW.name WHERE site = OLD.name;
    ELSIF TG_OP = 'DELETE' THEN
        DELETE FROM fleetlog.site_reader WHERE site = OLD.name;
    END IF;
    RETURN NULL;
END
$$;
CREATE TRIGGER keep AFTER UPDATE OR DELETE ON fleetlog.site
    FOR EACH ROW EXECUTE FUNCTION fleetlog._keep_site();

CREATE FUNCTION fleetlog._prepare_device() RETURNS trigger
    LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    default_unit integer := (SELECT default_unit FROM fleetlog.profile WHERE name = NEW.profile);
BEGIN
    IF default_unit IS NULL THEN
        RAISE foreign_key_violation USING COLUMN = 'profile',
            MESSAGE = format('there is no profile "%s"', NEW.profile),
            HINT = '"fleetlog profile list" shows them all.';
    END IF;
    IF NEW.id <> OLD.id THEN
        RAISE feature_not_supported USING MESSAGE = 'a device''s id cannot change',
            DETAIL = 'Its polls are stored under it.';
    END IF;
    IF NOT EXISTS (SELECT FROM fleetlog.site WHERE name = NEW.site) THEN
        INSERT INTO fleetlog.site (name) VALUES (NEW.site);
    END IF;
    IF NEW.profile <> OLD.profile
            OR fleetlog._contact_gap(NEW."interval") <> fleetlog._contact_gap(OLD."interval") THEN
        PERFORM fleetlog._mark_for_redo(ARRAY[NEW.id]);
    END IF;
    NEW.unit := coalesce(NEW.unit, default_unit);
    NEW.link := fleetlog._link_standard_form(NEW.link);
    RETURN NEW;
END
$$;
CREATE TRIGGER prepare BEFORE INSERT OR UPDATE ON fleetlog.device
    FOR EACH ROW WHEN (NOT fleetlog._restoring()) EXECUTE FUNCTION fleetlog._prepare_device();

CREATE FUNCTION fleetlog._keep_history() RETURNS trigger
    LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    IF EXISTS (SELECT FROM fleetlog._stored_poll WHERE device_id = OLD.id)
            OR EXISTS (SELECT FROM fleetlog._hour WHERE device_id = OLD.id)
            OR EXISTS (SELECT FROM fleetlog._command WHERE device_id = OLD.id) THEN
        RAISE foreign_key_violation USING
            MESSAGE = format('the device "%s" has history, which would be lost', OLD.name),
            HINT = 'Set enabled to false to stop polling it.';
    END IF;
    RETURN OLD;
END
$$;
CREATE TRIGGER keep_history BEFORE DELETE ON fleetlog.device
    FOR EACH ROW EXECUTE FUNCTION fleetlog._keep_history();
