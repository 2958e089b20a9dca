
-- Profiles. The text of the file is the truth; the other columns and _point follow from it.

CREATE TABLE fleetlog.profile (
    name text PRIMARY KEY,
    source text NOT NULL,
    kind text NOT NULL,
    description text,
    default_unit integer NOT NULL,
    builtin_source text,
    loaded_at timestamptz NOT NULL DEFAULT now()
);
SELECT pg_extension_config_dump('fleetlog.profile', '');
COMMENT ON TABLE fleetlog.profile IS 'Device models. Change them with load_profile()';
CALL fleetlog._describe('fleetlog.profile',
    'source', 'The profile file, in standard form',
    'builtin_source', 'The built-in file that init last offered; NULL for a user''s own profile');

-- Every source that was ever loaded, since summaries that outlive their raw rows still refer to it.
CREATE TABLE fleetlog._profile_version (name text PRIMARY KEY, source text NOT NULL);
SELECT pg_extension_config_dump('fleetlog._profile_version', '');
CREATE FUNCTION fleetlog._version_name(source text) RETURNS text
    LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE AS 'MODULE_PATHNAME', 'fleetlog_version_name';

CREATE TABLE fleetlog._point (
    profile text NOT NULL,
    position integer NOT NULL,
    name text NOT NULL,
    "table" text NOT NULL,
    address integer NOT NULL,
    length integer NOT NULL,
    type text NOT NULL,
    scale float8 NOT NULL,
    "offset" float8 NOT NULL,
    unit text,
    severity text,
    role text NOT NULL,
    description text,
    column_type text,
    has_labels boolean NOT NULL,
    writable boolean NOT NULL,
    min float8,
    max float8,
    PRIMARY KEY (profile, position)
);
CREATE INDEX ON fleetlog._point (profile, name);
SELECT pg_extension_config_dump('fleetlog._point', '');

-- The join keeps the view from being updatable: an edit here would not reach the decoder.
CREATE VIEW fleetlog.point AS
SELECT p.profile, p.name AS point, p."table", p.address, p.length, p.type, p.scale, p."offset",
       p.unit, p.severity, p.role, p.description, p.writable, p.min, p.max, p.position
FROM fleetlog._point p
JOIN fleetlog.profile ON profile.name = p.profile
WHERE p.type <> 'command';
COMMENT ON VIEW fleetlog.point IS 'The points of every profile. load_profile() changes them';

CREATE TABLE fleetlog.status_label (
    status_table text,
    code bigint,
    label text NOT NULL,
    PRIMARY KEY (status_table, code)
);
SELECT pg_extension_config_dump('fleetlog.status_label', '');
COMMENT ON TABLE fleetlog.status_label IS
    'Status tables, named PROFILE.POINT. Edits show at once; loading the profile replaces them';

CREATE FUNCTION fleetlog._invalidate() RETURNS trigger
    LANGUAGE c AS 'MODULE_PATHNAME', 'fleetlog_invalidate';
CREATE TRIGGER invalidate AFTER INSERT OR UPDATE OR DELETE OR TRUNCATE ON fleetlog.profile
    EXECUTE FUNCTION fleetlog._invalidate();
CREATE TRIGGER invalidate AFTER INSERT OR UPDATE OR DELETE OR TRUNCATE ON fleetlog.status_label
    EXECUTE FUNCTION fleetlog._invalidate();
ALTER TABLE fleetlog.profile ENABLE ALWAYS TRIGGER invalidate;
ALTER TABLE fleetlog.status_label ENABLE ALWAYS TRIGGER invalidate;

CREATE FUNCTION fleetlog._profile_summary(file text, warn boolean)
    RETURNS TABLE (source text, kind text, description text, default_unit integer)
    LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE ROWS 1
    AS 'MODULE_PATHNAME', 'fleetlog_profile_summary';

CREATE FUNCTION fleetlog._profile_points(source text)
    RETURNS TABLE ("position" integer, name text, "table" text, address integer, length integer,
                   type text, scale float8, "offset" float8, unit text, severity text, role text,
                   description text, column_type text, has_labels boolean, writable boolean,
                   min float8, max float8)
    LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE AS 'MODULE_PATHNAME', 'fleetlog_profile_points';

CREATE FUNCTION fleetlog._profile_labels(source text)
    RETURNS TABLE (point text, code bigint, label text)
    LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE AS 'MODULE_PATHNAME', 'fleetlog_profile_labels';

CREATE FUNCTION fleetlog._check_profile_name(profile text) RETURNS void
    LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    IF NOT fleetlog._is_plain_name(profile) OR octet_length(profile) > 63
            OR profile ~ '^_|\.' THEN
        RAISE invalid_name USING MESSAGE = format('"%s" cannot name a profile', profile),
            HINT = 'It becomes the name of a view: at most 63 bytes, no dot, no leading underscore.';
    END IF;
    IF to_regtype(format('fleetlog.%I', profile)) IS NOT NULL
            OR to_regclass(format('fleetlog.%I', profile)) IS NOT NULL THEN
        RAISE duplicate_table USING
            MESSAGE = format('the name "%s" is taken in the schema fleetlog', profile),
            HINT = 'Give the profile another name.';
    END IF;
END
$$;

CREATE FUNCTION fleetlog._prepare_profile() RETURNS trigger
    LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    IF TG_OP = 'INSERT' THEN
        PERFORM fleetlog._check_profile_name(NEW.name);
    ELSIF NEW.name <> OLD.name THEN
        RAISE feature_not_supported USING MESSAGE = 'a profile cannot be renamed',
            HINT = 'Load it under the new name, move its devices there, and delete the old one.';
    END IF;
    SELECT * INTO NEW.source, NEW.kind, NEW.description, NEW.default_unit
    FROM fleetlog._profile_summary(NEW.source, true);
    NEW.loaded_at := now();
    RETURN NEW;
END
$$;
CREATE TRIGGER prepare BEFORE INSERT OR UPDATE OF name, source ON fleetlog.profile
    FOR EACH ROW WHEN (NOT fleetlog._restoring()) EXECUTE FUNCTION fleetlog._prepare_profile();

CREATE FUNCTION fleetlog._apply_profile() RETURNS trigger
    LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    DELETE FROM fleetlog.status_label
    WHERE status_table IN (SELECT p.profile || '.' || p.name FROM fleetlog._point p
                           WHERE p.profile = OLD.name AND p.has_labels);
    DELETE FROM fleetlog._point WHERE profile = OLD.name;
    IF TG_OP = 'DELETE' THEN
        IF EXISTS (SELECT FROM fleetlog.device WHERE profile = OLD.name) THEN
            RAISE foreign_key_violation USING
                MESSAGE = format('devices still have the profile "%s"', OLD.name);
        END IF;
        EXECUTE format('DROP VIEW IF EXISTS fleetlog.%I', OLD.name);
        RETURN NULL;
    END IF;
    INSERT INTO fleetlog._profile_version VALUES (fleetlog._version_name(NEW.source), NEW.source)
    ON CONFLICT DO NOTHING;
    INSERT INTO fleetlog._point SELECT NEW.name, * FROM fleetlog._profile_points(NEW.source);
    INSERT INTO fleetlog.status_label
    SELECT NEW.name || '.' || point, code, label FROM fleetlog._profile_labels(NEW.source)
    ON CONFLICT (status_table, code) DO UPDATE SET label = excluded.label;
    PERFORM fleetlog._make_profile_view(NEW.name);
    IF NEW.source <> OLD.source THEN
        PERFORM fleetlog._mark_for_redo(array(SELECT id FROM fleetlog.device
                                              WHERE profile = NEW.name));
    END IF;
    RETURN NULL;
END
$$;
CREATE TRIGGER apply AFTER INSERT OR UPDATE OF source OR DELETE ON fleetlog.profile
    FOR EACH ROW WHEN (NOT fleetlog._restoring()) EXECUTE FUNCTION fleetlog._apply_profile();

CREATE FUNCTION fleetlog.load_profile(name text, source text) RETURNS integer
    LANGUAGE plpgsql STRICT SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    UPDATE fleetlog.profile p SET source = load_profile.source WHERE p.name = load_profile.name;
    IF NOT FOUND THEN
        INSERT INTO fleetlog.profile (name, source) VALUES (name, source);
    END IF;
    RETURN (SELECT count(*) FROM fleetlog.point WHERE profile = name);
END
$$;
COMMENT ON FUNCTION fleetlog.load_profile IS
    'Adds or replaces a profile from the text of its file, and returns its number of points';

CREATE FUNCTION fleetlog.export_profile(name text) RETURNS text
    LANGUAGE plpgsql STABLE STRICT SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    file text := (SELECT source FROM fleetlog.profile p WHERE p.name = export_profile.name);
BEGIN
    IF file IS NULL THEN
        RAISE undefined_object USING MESSAGE = format('there is no profile "%s"', name),
            HINT = '"fleetlog profile list" shows them all.';
    END IF;
    RETURN file;
END
$$;
COMMENT ON FUNCTION fleetlog.export_profile IS 'The text of a profile''s file';

-- For init. A built-in profile follows the program only while the user has not changed it.
CREATE FUNCTION fleetlog._offer_builtin(profile text, file text) RETURNS text
    LANGUAGE plpgsql STRICT SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    offered text := (SELECT source FROM fleetlog._profile_summary(file, false));
    held fleetlog.profile;
    result text := 'current';
BEGIN
    SELECT * INTO held FROM fleetlog.profile WHERE name = _offer_builtin.profile;
    IF NOT FOUND THEN
        result := 'loaded';
    ELSIF held.source <> offered THEN
        result := CASE WHEN held.source = held.builtin_source AND NOT EXISTS (
                SELECT FROM fleetlog.status_label s
                WHERE starts_with(s.status_table, profile || '.')
                  AND (s.status_table, s.code, s.label) NOT IN (
                      SELECT profile || '.' || l.point, l.code, l.label
                      FROM fleetlog._profile_labels(held.source) l))
            THEN 'updated' ELSE 'kept' END;
    END IF;
    IF result IN ('loaded', 'updated') THEN
        PERFORM fleetlog.load_profile(profile, offered);
    ELSIF to_regclass(format('fleetlog.%I', profile)) IS NULL THEN
        PERFORM fleetlog._make_profile_view(profile);
    END IF;
    UPDATE fleetlog.profile SET builtin_source = offered
    WHERE name = _offer_builtin.profile AND result <> 'kept'
      AND builtin_source IS DISTINCT FROM offered;
    RETURN result;
END
$$;
