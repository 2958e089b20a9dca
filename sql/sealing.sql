
-- Sealing turns a day's partition into chunks. Late polls get a new partition beside the chunks,
-- until the day is sealed again.

CREATE VIEW fleetlog._partition AS
SELECT c.oid::regclass AS name,
       to_date(right(c.relname, 8), 'YYYYMMDD')::timestamp AT TIME ZONE 'UTC' AS day
FROM pg_catalog.pg_inherits i JOIN pg_catalog.pg_class c ON c.oid = i.inhrelid
WHERE i.inhparent = 'fleetlog.poll'::regclass AND c.relname ~ '^poll_\d{8}$';

-- Dropping a partition locks out every query and poll, and they queue behind a waiting lock too.
-- So this waits only briefly, and the caller comes back later.
CREATE FUNCTION fleetlog._try_lock_polls(partition regclass) RETURNS boolean
    LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp SET lock_timeout = '100ms' AS $$
BEGIN
    EXECUTE format('LOCK TABLE ONLY fleetlog.poll %s IN ACCESS EXCLUSIVE MODE',
                   ', ' || partition::text);
    RETURN true;
EXCEPTION WHEN lock_not_available THEN
    RETURN false;
END
$$;

CREATE FUNCTION fleetlog._make_chunks(device_id integer, day timestamptz)
    RETURNS SETOF fleetlog._chunk LANGUAGE c STABLE STRICT
    AS 'MODULE_PATHNAME', 'fleetlog_make_chunks';

-- Seals the devices whose count of polls is not among those `done`, and returns all the counts.
-- Raw rows are only ever added, so the same count means the same rows.
CREATE FUNCTION fleetlog._seal_devices(partition fleetlog._partition, done jsonb) RETURNS jsonb
    LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp SET jit = off AS $$
DECLARE
    counts jsonb;
    device integer;
    chunks fleetlog._chunk[];
BEGIN
    EXECUTE format('SELECT coalesce(jsonb_object_agg(device_id, polls), ''{}'') FROM (
                    SELECT device_id, count(*) AS polls FROM %s GROUP BY 1) c', partition.name)
    INTO counts;
    FOR device IN SELECT key FROM jsonb_each(counts) WHERE value IS DISTINCT FROM done -> key LOOP
        chunks := array(SELECT c FROM fleetlog._make_chunks(device, partition.day) c);
        IF (SELECT coalesce(sum(polls), 0) FROM unnest(chunks))
                < (counts -> device::text)::bigint THEN
            RAISE index_corrupted USING
                MESSAGE = format('the index of %s misses polls', partition.name),
                HINT = 'REINDEX that table. Nothing was dropped.';
        END IF;
        DELETE FROM fleetlog._chunk WHERE device_id = device
            AND last_time >= partition.day AND last_time < partition.day + interval '24 hours';
        INSERT INTO fleetlog._chunk SELECT * FROM unnest(chunks);
    END LOOP;
    RETURN counts;
END
$$;

-- One transaction, so a crash leaves the day as it was. Polls wait only for the drop at its end.
CREATE FUNCTION fleetlog._seal_day(partition fleetlog._partition, tries integer) RETURNS boolean
    LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    counts jsonb := '{}';
BEGIN
    LOOP
        counts := fleetlog._seal_devices(partition, counts);
        BEGIN
            EXECUTE format('LOCK TABLE %s IN SHARE MODE NOWAIT', partition.name);
            PERFORM fleetlog._seal_devices(partition, counts);
            DELETE FROM fleetlog._sealed_day WHERE day = partition.day;
            INSERT INTO fleetlog._sealed_day
            SELECT partition.day, sum(polls), sum(octet_length(data)), count(DISTINCT device_id)
            FROM fleetlog._chunk
            WHERE last_time >= partition.day AND last_time < partition.day + interval '24 hours'
            HAVING count(*) > 0;
            EXIT WHEN fleetlog._try_lock_polls(partition.name);
            RAISE lock_not_available;
        EXCEPTION WHEN lock_not_available THEN
            tries := tries - 1;
        END;
        IF tries = 0 THEN
            RAISE lock_not_available;
        END IF;
        PERFORM pg_sleep(1);
    END LOOP;
    EXECUTE format('DROP TABLE %s', partition.name);
    RETURN true;
EXCEPTION WHEN lock_not_available THEN
    RETURN false;
END
$$;

-- Seals the oldest whole day before a time, and returns whether it did. With NULL tries it waits
-- for as long as other transactions use the polls.
CREATE FUNCTION fleetlog._seal_a_day(before timestamptz, tries integer) RETURNS boolean
    LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    oldest fleetlog._partition;
BEGIN
    IF current_setting('transaction_isolation') <> 'read committed' THEN
        RAISE invalid_transaction_state USING
            MESSAGE = 'sealing needs the isolation level READ COMMITTED',
            DETAIL = 'An older snapshot could miss polls.';
    END IF;
    IF tries IS NULL THEN
        PERFORM pg_advisory_xact_lock('fleetlog.poll'::regclass::oid::integer, 1);
    ELSIF NOT pg_try_advisory_xact_lock('fleetlog.poll'::regclass::oid::integer, 1) THEN
        RETURN false;
    END IF;
    SELECT * INTO oldest FROM fleetlog._partition
    WHERE day + interval '24 hours' <= before AND day + interval '24 hours' <= now()
    ORDER BY day LIMIT 1;
    RETURN CASE WHEN FOUND THEN fleetlog._seal_day(oldest, tries) ELSE false END;
END
$$;

CREATE PROCEDURE fleetlog.seal(before timestamptz) LANGUAGE plpgsql AS $$
BEGIN
    WHILE fleetlog._seal_a_day(before, NULL) LOOP
        IF fleetlog._may_commit() THEN
            COMMIT;
        END IF;
    END LOOP;
END
$$;
COMMENT ON PROCEDURE fleetlog.seal IS
    'Compresses the UTC days that have ended by then. No query gives another answer for it';

CREATE VIEW fleetlog.storage AS
SELECT (day AT TIME ZONE 'UTC')::date AS day,
       CASE WHEN p.name IS NULL AND s.polls IS NULL THEN 'erased' WHEN s.polls IS NULL THEN 'open'
            WHEN p.name IS NULL THEN 'sealed' ELSE 'reopened' END AS state,
       coalesce(s.polls, 0) + CASE WHEN p.name IS NULL THEN 0 ELSE (
           SELECT count(*) FROM fleetlog.poll
           WHERE "time" >= day AND "time" < day + interval '24 hours') END AS polls,
       -- Sealed days share one table, and each gets its part of that table's pages and indexes.
       coalesce(pg_total_relation_size(p.name), 0)
           + coalesce(s.bytes * (SELECT pg_total_relation_size('fleetlog._chunk') / sum(bytes)
                                 FROM fleetlog._sealed_day), 0)::bigint AS bytes
FROM fleetlog._partition p
FULL JOIN fleetlog._sealed_day s USING (day)
FULL JOIN fleetlog._erased USING (day)
ORDER BY 1;
COMMENT ON VIEW fleetlog.storage IS 'One row per UTC day of raw polls';
CALL fleetlog._describe('fleetlog.storage',
    'state', 'open, sealed, reopened (sealed, with late polls beside it), or erased by retention',
    'bytes', 'On disk, indexes included');
