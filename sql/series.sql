
CREATE FUNCTION fleetlog._series(subject fleetlog._subject, points text[], boundaries timestamptz[])
    RETURNS TABLE ("time" timestamptz, point text, min float8, avg float8, max float8, count bigint)
    LANGUAGE c STABLE STRICT PARALLEL RESTRICTED AS 'MODULE_PATHNAME', 'fleetlog_series';

CREATE FUNCTION fleetlog.series(device text, points text[], "from" timestamptz, "to" timestamptz,
                                step interval)
    RETURNS TABLE ("time" timestamptz, point text, min float8, avg float8, max float8, count bigint)
    LANGUAGE plpgsql STABLE STRICT SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    found_id integer := (fleetlog._device_named(device)).id;
BEGIN
    IF step <= interval '0' OR NOT isfinite("from") OR NOT isfinite("to") OR "to" < "from"
            OR date_part('epoch', "to" - "from") / date_part('epoch', step) > 1e6 THEN
        RAISE invalid_parameter_value USING
            MESSAGE = 'a series needs a start, a later end, and from 1 to a million steps';
    END IF;
    RETURN QUERY
    SELECT s.*
    FROM fleetlog._summarised d,
         fleetlog._series(d.subject, points,
                          array(SELECT t FROM generate_series("from", "to", step) t WHERE t < "to")
                          || "to") s
    WHERE d.id = found_id;
END
$$;
COMMENT ON FUNCTION fleetlog.series IS
    'The minimum, average and maximum of each point in each step that has data, in order of time';
