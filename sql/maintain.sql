
CREATE FUNCTION fleetlog._take_arrivals() RETURNS void
    LANGUAGE sql SECURITY DEFINER SET search_path = pg_catalog, pg_temp SET jit = off
BEGIN ATOMIC
    WITH taken AS (DELETE FROM fleetlog._arrival RETURNING *),
    touched AS (SELECT id, min(first_time) AS since FROM taken, unnest(device_ids) id GROUP BY id)
    INSERT INTO fleetlog._last_known
    SELECT d.id, newest
    FROM touched t
    JOIN fleetlog.device d ON d.id = t.id
    LEFT JOIN fleetlog._last_known k ON k.device_id = d.id
    CROSS JOIN LATERAL fleetlog._newest_frames(d.id, d.profile, k.frames, t.since) newest
    WHERE newest IS NOT NULL
    ON CONFLICT (device_id) DO UPDATE SET frames = excluded.frames;
END;

CREATE PROCEDURE fleetlog.maintain() LANGUAGE plpgsql AS $$
BEGIN
    IF pg_catalog.pg_try_advisory_xact_lock('fleetlog.poll'::regclass::oid::integer, 0) THEN
        PERFORM fleetlog._ensure_partition(pg_catalog.now() + interval '1 hour');
        PERFORM fleetlog._take_arrivals();
    END IF;
END
$$;
COMMENT ON PROCEDURE fleetlog.maintain IS 'Keeps up partitions and summaries; the poller calls it';
