
CREATE FUNCTION fleetlog._is_pending(day timestamptz) RETURNS boolean
    LANGUAGE sql VOLATILE
    RETURN EXISTS (SELECT FROM fleetlog._redo
                   WHERE spans && tstzrange(day, day + interval '24 hours'))
        OR EXISTS (SELECT FROM fleetlog._arrival, unnest(first_times, last_times) t (first, last)
                   WHERE t.first < day + interval '24 hours' AND t.last >= day);

-- Drops the raw rows of the oldest day that is past keep_raw and summarised, if it can.
CREATE FUNCTION fleetlog._erase_a_day() RETURNS boolean
    LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    horizon timestamptz := now() - fleetlog._interval_setting('keep_raw') - interval '24 hours';
    oldest fleetlog._partition;
BEGIN
    -- An older snapshot could miss polls that came in before the lock. The other lock is sealing's.
    IF horizon IS NULL OR current_setting('transaction_isolation') <> 'read committed'
            OR NOT pg_try_advisory_xact_lock('fleetlog.poll'::regclass::oid::integer, 1) THEN
        RETURN false;
    END IF;
    SELECT name, day INTO oldest FROM fleetlog._partition FULL JOIN fleetlog._sealed_day USING (day)
    WHERE day <= horizon ORDER BY day LIMIT 1;
    IF NOT FOUND OR fleetlog._is_pending(oldest.day) THEN
        RETURN false;
    END IF;
    DELETE FROM fleetlog._chunk
    WHERE last_time >= oldest.day AND last_time < oldest.day + interval '24 hours';
    IF NOT fleetlog._try_lock_polls(oldest.name) THEN
        RAISE lock_not_available;
    END IF;
    IF fleetlog._is_pending(oldest.day) THEN
        RAISE lock_not_available;
    END IF;
    DELETE FROM fleetlog._sealed_day WHERE day = oldest.day;
    INSERT INTO fleetlog._erased VALUES (oldest.day) ON CONFLICT DO NOTHING;
    IF oldest.name IS NOT NULL THEN
        EXECUTE format('DROP TABLE %s', oldest.name);
    END IF;
    RETURN true;
EXCEPTION WHEN lock_not_available THEN
    RETURN false;
END
$$;
