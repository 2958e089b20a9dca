
-- Which process polls under each name, and what it has to report.

CREATE TABLE fleetlog._poller (
    name text PRIMARY KEY,
    holder uuid,
    host text,
    heartbeat timestamptz NOT NULL,
    spooled_polls bigint NOT NULL DEFAULT 0,
    dropped_polls bigint NOT NULL DEFAULT 0,
    set_aside_polls bigint NOT NULL DEFAULT 0,
    storage_error text,
    standby_host text,
    standby_heartbeat timestamptz
);

-- What only a poller can know. A NULL device is for the poller as a whole.
CREATE TABLE fleetlog._notice (
    poller text NOT NULL,
    device_id integer,
    cause text NOT NULL,
    detail text
);
CREATE INDEX ON fleetlog._notice (device_id);

CREATE FUNCTION fleetlog._lease() RETURNS interval
    LANGUAGE sql IMMUTABLE PARALLEL SAFE RETURN interval '15 seconds';

-- Takes or renews the name. Returns NULL if that worked, and else the host that holds it. After a
-- restart of the server every lease looks old, so its holder gets one more period to come back.
CREATE FUNCTION fleetlog._claim_poller(poller text, claimant uuid, claimant_host text,
                                       spooled bigint, dropped bigint, set_aside bigint,
                                       trouble text) RETURNS text
    LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    holder_host text;
BEGIN
    INSERT INTO fleetlog._poller AS p
    VALUES (poller, claimant, claimant_host, now(), spooled, dropped, set_aside, trouble)
    ON CONFLICT (name) DO UPDATE
    SET holder = claimant, host = claimant_host, heartbeat = now(), spooled_polls = spooled,
        dropped_polls = dropped, set_aside_polls = set_aside, storage_error = trouble,
        standby_heartbeat = CASE WHEN p.holder = claimant THEN p.standby_heartbeat END
    WHERE p.holder IS NULL OR p.holder = claimant
       OR greatest(p.heartbeat, pg_postmaster_start_time()) < now() - fleetlog._lease();
    IF NOT FOUND THEN
        UPDATE fleetlog._poller SET standby_host = claimant_host, standby_heartbeat = now()
        WHERE name = poller RETURNING host INTO holder_host;
    END IF;
    RETURN holder_host;
END
$$;

CREATE FUNCTION fleetlog._release_poller(poller text, claimant uuid) RETURNS void
    LANGUAGE sql SECURITY DEFINER SET search_path = pg_catalog, pg_temp
BEGIN ATOMIC
    UPDATE fleetlog._poller SET holder = NULL WHERE name = poller AND holder = claimant;
END;

CREATE FUNCTION fleetlog._post_notices(poster text, notices json) RETURNS void
    LANGUAGE sql SECURITY DEFINER SET search_path = pg_catalog, pg_temp
BEGIN ATOMIC
    DELETE FROM fleetlog._notice WHERE poller = poster;
    INSERT INTO fleetlog._notice
    SELECT poster, d.id, n.cause, n.detail
    FROM json_to_recordset(notices) n (device text, cause text, detail text)
    LEFT JOIN fleetlog.device d ON d.name = n.device
    WHERE (n.device IS NULL) = (d.id IS NULL);
END;

CREATE VIEW fleetlog.poller_health WITH (security_barrier) AS
SELECT name AS poller,
       CASE WHEN p.name IS NULL THEN 'never started'
            WHEN p.holder IS NULL THEN 'stopped'
            WHEN p.heartbeat < now() - fleetlog._lease() THEN 'silent'
            ELSE 'running' END AS state,
       p.host, p.heartbeat, d.devices,
       CASE WHEN p.standby_heartbeat > now() - fleetlog._lease() THEN p.standby_host END AS standby,
       p.spooled_polls, p.dropped_polls, p.set_aside_polls, p.storage_error,
       (SELECT string_agg(concat_ws(': ', n.cause, n.detail), '; ') FROM fleetlog._notice n
        WHERE n.poller = p.name AND n.device_id IS NULL AND NOT fleetlog._confined()) AS notices
FROM fleetlog._poller p
FULL JOIN (SELECT poller AS name, count(*) AS devices FROM fleetlog._visible_device
           WHERE enabled AND link IS NOT NULL GROUP BY poller) d USING (name)
WHERE d.name IS NOT NULL OR NOT fleetlog._confined();
COMMENT ON VIEW fleetlog.poller_health IS 'One row per poller name';
CALL fleetlog._describe('fleetlog.poller_health',
    'state', 'running, stopped, silent (no heartbeat for 15 s) or never started',
    'standby', 'The host of a process that waits to take over',
    'spooled_polls', 'Polls in its spool that are not in the database yet',
    'dropped_polls', 'Polls lost to a full spool or disk, since its state directory was made',
    'set_aside_polls', 'Polls that the database refused, kept in its state directory',
    'notices', 'Unknown callers, and trouble with the spool');
