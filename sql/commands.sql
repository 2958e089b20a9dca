
-- Writes to devices. A poller claims one in a durable commit before it sends, and nothing ever
-- puts a claimed one back in the queue.

CREATE TABLE fleetlog._command (
    id bigserial PRIMARY KEY,
    device_id integer NOT NULL,
    name text NOT NULL,
    value text,
    requested_by name NOT NULL,
    requested_at timestamptz NOT NULL,
    expires_at timestamptz NOT NULL,
    origin text NOT NULL,
    target text NOT NULL,
    outcome text NOT NULL DEFAULT 'queued',
    detail text,
    claimant uuid,
    sent_at timestamptz,
    finished_at timestamptz,
    requests bytea[],
    responses bytea[]
);
CREATE INDEX ON fleetlog._command (device_id, requested_at);
CREATE INDEX ON fleetlog._command (id) WHERE outcome IN ('queued', 'sending');
SELECT pg_extension_config_dump('fleetlog._command', '');
SELECT pg_extension_config_dump('fleetlog._command_id_seq', '');

-- Differs in every copy of the database: a restored dump or base backup, or a promoted standby.
-- The original may have sent what such a copy still has in its queue.
CREATE FUNCTION fleetlog._origin() RETURNS text
    LANGUAGE sql STABLE PARALLEL SAFE
    RETURN concat_ws(' ', extract(epoch FROM pg_postmaster_start_time()),
                     (SELECT oid FROM pg_catalog.pg_database WHERE datname = current_database()),
                     pg_relation_filenode('fleetlog._command'));

-- All that decides which bytes go where.
CREATE FUNCTION fleetlog._target(device fleetlog.device) RETURNS text
    LANGUAGE sql STABLE
    RETURN concat_ws(' ', (device).uid, (device).link, (device).unit, (device).coil_on,
                     (SELECT fleetlog._version_name(source) FROM fleetlog.profile
                      WHERE name = (device).profile));

CREATE FUNCTION fleetlog._check_write(profile text, unit integer, name text, value text,
                                      newest bytea)
    RETURNS boolean LANGUAGE c STABLE AS 'MODULE_PATHNAME', 'fleetlog_check_write';

-- Raises the reason if the write is refused. Returns what it would do to the link, if anything.
CREATE FUNCTION fleetlog._review_write(device text, name text, value text, override boolean)
    RETURNS text LANGUAGE plpgsql STABLE SECURITY DEFINER
    SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    d fleetlog.device := fleetlog._device_named(device);
    effect text;
BEGIN
    IF NOT d.allow_commands THEN
        RAISE insufficient_privilege USING
            MESSAGE = format('the device "%s" does not allow commands', device),
            HINT = 'An admin can set its column allow_commands.';
    END IF;
    IF d.link IS NULL OR NOT d.enabled OR d.link ~ '[?&]mode=listen(&|$)' THEN
        RAISE object_not_in_prerequisite_state USING MESSAGE = format('the device "%s" %s', device,
            CASE WHEN d.link IS NULL THEN 'has no link' WHEN NOT d.enabled THEN 'is disabled'
                 ELSE 'is on a listen-only link' END);
    END IF;
    -- Just after a write the stored readings may be behind, so the rules are left to the poller.
    IF NOT fleetlog._check_write(d.profile, d.unit, name, value,
            (SELECT n.newest FROM fleetlog._device_now n WHERE n.id = d.id AND NOT EXISTS (
                SELECT FROM fleetlog._command c WHERE c.device_id = d.id AND c.value IS NOT NULL
                   AND coalesce(c.finished_at, c.expires_at) > now() - interval '1 minute'))) THEN
        RETURN NULL;
    END IF;
    effect := CASE WHEN name = fleetlog._role_point(d.profile, 'modbus_address')
        THEN format('"%s" will stop answering as unit %s until its unit in the fleet is set to %s, '
                    'which no other device on %s may have', device, d.unit, value, d.endpoint)
        ELSE format('"%s" will stop answering until %s and every other device on it use the new '
                    'baud rate', device, d.endpoint) END;
    IF override IS NOT TRUE THEN
        RAISE object_not_in_prerequisite_state USING MESSAGE = 'this needs an override: ' || effect,
            HINT = 'Add override => true, or --override for "fleetlog send".';
    END IF;
    RETURN effect;
END
$$;

CREATE FUNCTION fleetlog._queue_write(device text, name text, value text, override boolean)
    RETURNS bigint LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    effect text := fleetlog._review_write(device, name, value, override);
    d fleetlog.device := fleetlog._device_named(device);
    result bigint;
BEGIN
    IF effect IS NOT NULL THEN
        RAISE WARNING '%', effect;
    END IF;
    INSERT INTO fleetlog._command (device_id, name, value, requested_by, requested_at, expires_at,
                                   origin, target, detail)
    -- The login, since a shared role that it has switched to would not say who it was.
    VALUES (d.id, name, value, session_user, clock_timestamp(),
            clock_timestamp() + fleetlog._interval_setting('command_expiry'), fleetlog._origin(),
            fleetlog._target(d), effect)
    RETURNING id INTO result;
    RETURN result;
END
$$;

CREATE FUNCTION fleetlog.send_command(device text, command text) RETURNS bigint
    LANGUAGE sql SECURITY DEFINER SET search_path = pg_catalog, pg_temp
    RETURN fleetlog._queue_write(device, command, NULL, false);
COMMENT ON FUNCTION fleetlog.send_command IS
    'Queues one of the profile''s commands, and returns its id in the view "command"';

CREATE FUNCTION fleetlog.write_setting(device text, point text, value text,
                                       override boolean DEFAULT false) RETURNS bigint
    LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    IF value IS NULL THEN
        RAISE null_value_not_allowed USING MESSAGE = 'a setting cannot be NULL';
    END IF;
    RETURN fleetlog._queue_write(device, point, value, override);
END
$$;
COMMENT ON FUNCTION fleetlog.write_setting(text, text, text, boolean) IS
    'Queues a new value, in the point''s own unit, and returns its id in the view "command"';
CREATE FUNCTION fleetlog.write_setting(device text, point text, value float8,
                                       override boolean DEFAULT false) RETURNS bigint
    LANGUAGE sql SET extra_float_digits = 1
    RETURN fleetlog.write_setting(device, point, value::text, override);
CREATE FUNCTION fleetlog.write_setting(device text, point text, value boolean,
                                       override boolean DEFAULT false) RETURNS bigint
    LANGUAGE sql RETURN fleetlog.write_setting(device, point, value::text, override);

-- What an unfinished row has come to without a word from a poller: an outcome and its detail.
CREATE FUNCTION fleetlog._lapse(outcome text, origin text, expires_at timestamptz) RETURNS text[]
    LANGUAGE sql STABLE PARALLEL SAFE
RETURN CASE
    WHEN outcome NOT IN ('queued', 'sending') THEN NULL
    WHEN origin <> fleetlog._origin() THEN
        ARRAY['unknown',
              'the database was restarted or restored meanwhile; it is not sent from here']
    WHEN outcome = 'queued' AND expires_at < statement_timestamp() THEN
        ARRAY['expired', 'no poller took it in time']
    WHEN expires_at < statement_timestamp() - interval '1 minute' THEN
        ARRAY['unknown', 'the poller took it and has not reported back']
    END;

-- For the holder of a poller's name. `process` tells it from its own earlier runs.
CREATE FUNCTION fleetlog._claim_commands(poller_name text, holder_id uuid, process uuid,
                                         fleet_version text, allowed boolean)
    RETURNS TABLE (id bigint, device text, name text, value text, microseconds_left bigint)
    LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
#variable_conflict use_column
DECLARE
    c record;
    verdict text[];
BEGIN
    FOR c IN SELECT q.*, d.name AS device, d.allow_commands AND d.enabled AS allows,
                    fleetlog._target(d) AS target_now
             FROM fleetlog._command q JOIN fleetlog.device d ON d.id = q.device_id
             WHERE q.outcome IN ('queued', 'sending') AND q.claimant IS DISTINCT FROM process
               AND d.poller = poller_name
               AND EXISTS (SELECT FROM fleetlog._poller
                           WHERE name = poller_name AND holder = holder_id)
               AND fleet_version
                   = coalesce((SELECT transaction::text FROM fleetlog._fleet_version), 'none')
             ORDER BY q.id FOR UPDATE OF q
    LOOP
        verdict := coalesce(fleetlog._lapse(c.outcome, c.origin, c.expires_at), CASE
            WHEN c.outcome = 'sending' THEN
                ARRAY['unknown', 'the poller that took it has gone; it is not sent again']
            WHEN NOT allowed THEN
                ARRAY['refused',
                      format('the poller "%s" runs without --allow-commands', poller_name)]
            WHEN NOT c.allows OR c.target <> c.target_now THEN
                ARRAY['refused', 'the device or its profile was changed meanwhile'] END);
        IF verdict IS NOT NULL THEN
            UPDATE fleetlog._command SET outcome = verdict[1], detail = verdict[2] WHERE id = c.id;
            CONTINUE;
        END IF;
        -- A claim that a crash could undo would be sent twice.
        IF current_setting('synchronous_commit') = 'off' THEN
            PERFORM set_config('synchronous_commit', 'on', true);
        END IF;
        UPDATE fleetlog._command SET outcome = 'sending', claimant = process WHERE id = c.id;
        RETURN QUERY SELECT c.id, c.device, c.name, c.value,
                            (extract(epoch FROM c.expires_at - clock_timestamp()) * 1e6)::bigint;
    END LOOP;
END
$$;

-- Only the process that claimed a write can report on it, and only once.
CREATE FUNCTION fleetlog._finish_command(command_id bigint, process uuid, result text, reason text,
                                         sent timestamptz, asked bytea[], answered bytea[])
    RETURNS void LANGUAGE sql SECURITY DEFINER SET search_path = pg_catalog, pg_temp
BEGIN ATOMIC
    UPDATE fleetlog._command
    SET outcome = result, detail = coalesce(nullif(reason, ''), detail), sent_at = sent,
        finished_at = now(), requests = asked, responses = answered
    WHERE id = command_id AND claimant = process AND finished_at IS NULL AND result <> 'queued';
END;

CREATE VIEW fleetlog.command WITH (security_barrier) AS
SELECT c.id, d.site, d.name AS device, c.name AS command, c.value, c.requested_by, c.requested_at,
       c.expires_at, c.sent_at, c.finished_at, coalesce(lapse[1], c.outcome) AS outcome,
       coalesce(lapse[2], c.detail) AS detail, c.requests[cardinality(c.requests)] AS request,
       c.responses[cardinality(c.responses)] AS response, c.requests, c.responses
FROM fleetlog._command c
JOIN fleetlog._visible_device d ON d.id = c.device_id
CROSS JOIN LATERAL fleetlog._lapse(c.outcome, c.origin, c.expires_at) lapse;
COMMENT ON VIEW fleetlog.command IS 'One row per queued write: who, what, when, and how it ended';
CALL fleetlog._describe('fleetlog.command',
    'command', 'The name of the command or setting',
    'value', 'The new value of a setting; NULL for a command',
    'outcome', 'queued or sending, and then confirmed, acknowledged, unconfirmed, '
               'rejected, refused, expired or unknown',
    'request', 'The last frame sent. A text that goes a register at a time has all in "requests"');

CREATE VIEW fleetlog.writable AS
SELECT d.site, d.name AS device, p.name,
       CASE p.type WHEN 'command' THEN p.type ELSE 'setting' END AS kind,
       p.min, p.max,
       CASE WHEN p.type NOT IN ('command', 'text', 'bool', 'f32', 'f64')
            THEN abs(p.scale) END AS step,
       p.unit, p.description, d.allow_commands
FROM fleetlog._visible_device d
JOIN fleetlog._point p ON p.profile = d.profile AND (p.writable OR p.type = 'command');
COMMENT ON VIEW fleetlog.writable IS 'One row per command and setting that a device takes';
