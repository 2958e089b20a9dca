\echo Use "fleetlog init" to install this extension. \quit

-- Names that start with an underscore are internal, and may change in any release.

DO $$
BEGIN
    IF current_setting('server_encoding') NOT IN ('UTF8', 'SQL_ASCII') THEN
        RAISE EXCEPTION 'fleetlog needs a UTF8 database, and this one is %',
            current_setting('server_encoding')
            USING HINT = 'Create one with: createdb --encoding=UTF8 --template=template0 fleetlog';
    END IF;
END
$$;

-- A restore fills the tables in any order, so triggers that read other tables must sit it out.
-- Foreign keys cannot, which is why there are none. Only a dump sets both of these.
CREATE FUNCTION fleetlog._restoring() RETURNS boolean
    LANGUAGE sql STABLE PARALLEL SAFE
    RETURN current_setting('check_function_bodies') = 'off'
       AND current_setting('row_security') = 'off';

-- Gateways are upgraded later than the server, so older programs are served while they can be.
CREATE FUNCTION fleetlog._check_program(version text) RETURNS void
    LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    oldest constant text := '0.1.0';
BEGIN
    IF string_to_array(version, '.')::int[] < string_to_array(oldest, '.')::int[] THEN
        RAISE object_not_in_prerequisite_state USING
            MESSAGE = format('this program is version %s, and the extension needs at least %s',
                             version, oldest),
            HINT = 'Upgrade the program.';
    END IF;
END
$$;

-- The role that the session acts as, also inside a function with a definer's rights.
CREATE FUNCTION fleetlog._caller() RETURNS name
    LANGUAGE sql STABLE PARALLEL SAFE
    RETURN coalesce(nullif(current_setting('role'), 'none'), session_user);

CREATE FUNCTION fleetlog._may_commit() RETURNS boolean
    LANGUAGE c VOLATILE STRICT PARALLEL UNSAFE AS 'MODULE_PATHNAME', 'fleetlog_may_commit';

-- Whether a fleet file could hold the name as it is.
CREATE FUNCTION fleetlog._is_plain_name(name text) RETURNS boolean
    LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE AS 'MODULE_PATHNAME', 'fleetlog_is_plain_name';

-- Comments on the columns of one relation, as pairs of name and text.
CREATE PROCEDURE fleetlog._describe(relation regclass, VARIADIC pairs text[])
    LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    FOR i IN 1 .. cardinality(pairs) BY 2 LOOP
        EXECUTE format('COMMENT ON COLUMN %s.%I IS %L', relation, pairs[i], pairs[i + 1]);
    END LOOP;
END
$$;
