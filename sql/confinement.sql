
-- Readers who see only some sites. Every view reaches devices through _visible_device, and every
-- view that joins other rows to it is a barrier, so that a reader's own filter never sees them.

CREATE TABLE fleetlog.site_reader (role name, site text, PRIMARY KEY (role, site));
SELECT pg_extension_config_dump('fleetlog.site_reader', '');
COMMENT ON TABLE fleetlog.site_reader IS
    'The sites that a member of fleetlog_site_reader may see. With no row it sees none';

CREATE FUNCTION fleetlog._check_site_reader() RETURNS trigger
    LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    IF NOT EXISTS (SELECT FROM fleetlog.site WHERE name = NEW.site) THEN
        RAISE foreign_key_violation USING MESSAGE = format('there is no site "%s"', NEW.site);
    END IF;
    IF pg_has_role(NEW.role, 'fleetlog_reader', 'MEMBER') THEN
        RAISE invalid_role_specification USING
            MESSAGE = format('the role "%s" sees every site, and cannot be confined', NEW.role),
            HINT = 'Make it a member of fleetlog_site_reader in place of fleetlog_reader.';
    END IF;
    RETURN NEW;
END
$$;
CREATE TRIGGER check_row BEFORE INSERT OR UPDATE OF role ON fleetlog.site_reader
    FOR EACH ROW WHEN (NOT fleetlog._restoring()) EXECUTE FUNCTION fleetlog._check_site_reader();

CREATE FUNCTION fleetlog._confined() RETURNS boolean
    LANGUAGE c STABLE PARALLEL SAFE AS 'MODULE_PATHNAME', 'fleetlog_confined';

-- The first test is no subquery, which would rule out parallel plans.
CREATE VIEW fleetlog._visible_device WITH (security_barrier) AS
SELECT * FROM fleetlog.device
WHERE NOT fleetlog._confined()
   OR site IN (SELECT s.site FROM fleetlog.site_reader s
               JOIN pg_catalog.pg_roles r ON r.rolname = s.role
               WHERE pg_has_role(fleetlog._caller(), r.oid, 'MEMBER'));

-- A barrier would cost the raw rows their plans. They go through this instead, which gives NULL
-- for a device that the caller may not see.
CREATE FUNCTION fleetlog._guarded_support(internal) RETURNS internal
    LANGUAGE c STRICT AS 'MODULE_PATHNAME', 'fleetlog_guarded_support';
CREATE FUNCTION fleetlog._guarded(frames bytea, device_id integer) RETURNS bytea
    LANGUAGE c STABLE STRICT PARALLEL SAFE SUPPORT fleetlog._guarded_support
    AS 'MODULE_PATHNAME', 'fleetlog_guarded';

CREATE VIEW fleetlog.fleet WITH (security_barrier) AS
SELECT d.site, d.name AS device, d.profile, p.kind, d.link, d.unit, d."interval", d.poller,
       d.enabled, s.time_zone, s.latitude, s.longitude, d.tank_litres, d.service_hours,
       s.id AS site_id, d.id AS device_id
FROM fleetlog._visible_device d
JOIN fleetlog.site s ON s.name = d.site
JOIN fleetlog.profile p ON p.name = d.profile;
COMMENT ON VIEW fleetlog.fleet IS 'One row per device, with its site';
