
-- The C functions that check, scale and decode.

CREATE FUNCTION fleetlog.crc16(data bytea) RETURNS integer
    LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE AS 'MODULE_PATHNAME', 'fleetlog_crc16';
COMMENT ON FUNCTION fleetlog.crc16 IS 'CRC-16/MODBUS of the bytes';

CREATE FUNCTION fleetlog.crc_ok(frame bytea) RETURNS boolean
    LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE AS 'MODULE_PATHNAME', 'fleetlog_crc_ok';
COMMENT ON FUNCTION fleetlog.crc_ok IS 'Whether an RTU frame ends in its own CRC, low byte first';

CREATE FUNCTION fleetlog.signed(raw bigint, bits integer DEFAULT 16) RETURNS bigint
    LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE AS 'MODULE_PATHNAME', 'fleetlog_signed';
COMMENT ON FUNCTION fleetlog.signed IS 'A raw number read as two''s complement of the given width';

CREATE FUNCTION fleetlog.scaled(raw float8, scale float8, "offset" float8 DEFAULT 0) RETURNS float8
    LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE AS 'MODULE_PATHNAME', 'fleetlog_scaled';
COMMENT ON FUNCTION fleetlog.scaled IS '(raw + offset) * scale, in decimal arithmetic';

CREATE FUNCTION fleetlog.label(status_table text, code bigint) RETURNS text
    LANGUAGE c STABLE STRICT PARALLEL SAFE AS 'MODULE_PATHNAME', 'fleetlog_label';
COMMENT ON FUNCTION fleetlog.label IS 'A code''s label in a status table, or "Unknown (code)"';

CREATE FUNCTION fleetlog.decode_frame(profile text, request bytea, response bytea)
    RETURNS TABLE (point text, value float8, label text, unit text)
    LANGUAGE c STABLE STRICT PARALLEL SAFE ROWS 50 AS 'MODULE_PATHNAME', 'fleetlog_decode_frame';
COMMENT ON FUNCTION fleetlog.decode_frame IS
    'The points in one RTU or TCP exchange; no rows if it is damaged or mismatched';

-- _point_float8(frames, profile, point) and its like: one for each type of column.
DO $$
DECLARE
    name text;
    result text;
BEGIN
    FOR name, result IN
        SELECT type, type
        FROM unnest('{boolean,integer,bigint,numeric,float8,text,date,timestamp}'::text[]) type
        UNION ALL VALUES ('present', 'boolean'), ('read_at', 'timestamptz')
    LOOP
        EXECUTE format('CREATE FUNCTION fleetlog.%I(frames bytea, profile text, point text)
                        RETURNS %s LANGUAGE c STABLE STRICT PARALLEL SAFE AS %L, %L',
                       '_point_' || name, result, 'MODULE_PATHNAME', 'fleetlog_point_' || name);
    END LOOP;
END
$$;

CREATE FUNCTION fleetlog._role_point(profile text, role text) RETURNS text
    LANGUAGE c STABLE STRICT PARALLEL SAFE AS 'MODULE_PATHNAME', 'fleetlog_role_point';

-- In the unit that the reports use, where the point counts in seconds or watts.
CREATE FUNCTION fleetlog._role_value(frames bytea, profile text, role text) RETURNS float8
    LANGUAGE c STABLE STRICT PARALLEL SAFE AS 'MODULE_PATHNAME', 'fleetlog_role_value';
