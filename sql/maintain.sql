
-- A procedure with a SET clause or a definer's rights cannot commit, so those are on its steps,
-- and everything here is qualified.
CREATE PROCEDURE fleetlog.maintain() LANGUAGE plpgsql AS $$
DECLARE
    step pg_catalog.int4 := 1;
BEGIN
    WHILE step OPERATOR(pg_catalog.>) 0 LOOP
        step := fleetlog._maintain_step(step);
        IF fleetlog._may_commit() THEN
            COMMIT;
        END IF;
    END LOOP;
END
$$;
COMMENT ON PROCEDURE fleetlog.maintain IS
    'Keeps up partitions, summaries, sealing and retention. The poller calls it';

-- Does a short piece of work, and returns the next step: 0 at the end, or if another is at work.
CREATE FUNCTION fleetlog._maintain_step(step integer) RETURNS integer
    LANGUAGE plpgsql STRICT SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    IF NOT pg_try_advisory_xact_lock('fleetlog.poll'::regclass::oid::integer, 0) THEN
        RETURN 0;
    END IF;
    CASE step
    WHEN 1 THEN
        PERFORM fleetlog._ensure_partition(now() + interval '1 hour');
        RETURN 2;
    WHEN 2 THEN
        PERFORM fleetlog._take_arrivals();
        RETURN 3;
    WHEN 3 THEN
        RETURN CASE WHEN fleetlog._work() > 0 THEN 3 ELSE 4 END;
    WHEN 4 THEN
        RETURN CASE WHEN fleetlog._erase_a_day() THEN 4 ELSE 5 END;
    WHEN 5 THEN
        IF current_setting('transaction_isolation') <> 'read committed' THEN
            RETURN 0;
        END IF;
        -- Back to the summaries after each day, which a long backlog would otherwise starve.
        RETURN CASE WHEN fleetlog._seal_a_day(now() - fleetlog._interval_setting('seal_after'), 5)
                    THEN 2 ELSE 0 END;
    END CASE;
END
$$;

-- For the end of an import, which calls it on two connections at once. It seals nothing, since the
-- next file may hold the same days.
CREATE PROCEDURE fleetlog._summarise() LANGUAGE plpgsql AS $$
BEGIN
    PERFORM fleetlog._take_arrivals();
    LOOP
        COMMIT;
        EXIT WHEN fleetlog._work() OPERATOR(pg_catalog.=) 0;
    END LOOP;
END
$$;
