
CREATE VIEW fleetlog._partition AS
SELECT c.oid::regclass AS name,
       to_date(right(c.relname, 8), 'YYYYMMDD')::timestamp AT TIME ZONE 'UTC' AS day
FROM pg_catalog.pg_inherits i JOIN pg_catalog.pg_class c ON c.oid = i.inhrelid
WHERE i.inhparent = 'fleetlog.poll'::regclass AND c.relname ~ '^poll_\d{8}$';

-- Dropping a partition locks out every query and poll, and they queue behind a waiting lock too.
-- So this waits only briefly, and the caller comes back later.
CREATE FUNCTION fleetlog._try_lock_polls() RETURNS boolean
    LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp SET lock_timeout = '100ms' AS $$
BEGIN
    LOCK TABLE ONLY fleetlog.poll IN ACCESS EXCLUSIVE MODE;
    RETURN true;
EXCEPTION WHEN lock_not_available THEN
    RETURN false;
END
$$;

CREATE FUNCTION fleetlog._is_pending(day timestamptz) RETURNS boolean
    LANGUAGE sql VOLATILE
    RETURN EXISTS (SELECT FROM fleetlog._redo WHERE spans && tstzrange(day, day + interval '24 hours'))
        OR EXISTS (SELECT FROM fleetlog._arrival, unnest(first_times, last_times) t (first, last)
                   WHERE t.first < day + interval '24 hours' AND t.last >= day);

-- Drops the raw rows of the oldest day that is past keep_raw and summarised. Returns whether it did.
CREATE FUNCTION fleetlog._erase_a_day() RETURNS boolean
    LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    horizon timestamptz := now() - fleetlog._interval_setting('keep_raw') - interval '24 hours';
    oldest fleetlog._partition;
BEGIN
    SELECT * INTO oldest FROM fleetlog._partition WHERE day <= horizon ORDER BY day LIMIT 1;
    -- An older snapshot could miss polls that came in before the lock.
    IF NOT FOUND OR current_setting('transaction_isolation') <> 'read committed'
            OR fleetlog._is_pending(oldest.day) OR NOT fleetlog._try_lock_polls() THEN
        RETURN false;
    END IF;
    IF fleetlog._is_pending(oldest.day) THEN
        RETURN false;
    END IF;
    INSERT INTO fleetlog._erased VALUES (oldest.day) ON CONFLICT DO NOTHING;
    EXECUTE format('DROP TABLE %s', oldest.name);
    RETURN true;
END
$$;
