
-- Whether each device is being read, and the likely cause if not.

CREATE FUNCTION fleetlog._recent_health(device_id integer, profile text, newest bytea)
    RETURNS TABLE (last_seen timestamptz, binary_counter text, last_poll timestamptz, polls integer,
                   error_rate float8, timeout_rate float8, crc_error_rate float8,
                   exception_rate float8, latency_ms float8, had_values boolean, last_outcome text,
                   exception_code integer, reason text)
    LANGUAGE c STABLE STRICT PARALLEL RESTRICTED ROWS 1 COST 100
    AS 'MODULE_PATHNAME', 'fleetlog_recent_health';

-- The cause that the polls themselves show, and a sentence about it.
CREATE FUNCTION fleetlog._fault(outcome text, exception_code integer, reason text,
                                had_values boolean, crc_error_rate float8,
                                neighbour_answers boolean) RETURNS text[]
    LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN CASE
    WHEN outcome = 'link_down' THEN ARRAY['link down', reason]
    WHEN outcome IN ('bad_crc', 'partial') OR crc_error_rate >= 0.05 THEN
        ARRAY['CRC errors', 'replies arrive damaged: check the wiring, the baud rate and parity, '
                            'and for a second master']
    WHEN NOT had_values AND (outcome = 'timeout' OR exception_code IN (10, 11)) THEN
        CASE WHEN neighbour_answers
             THEN ARRAY['unit silent',
                        'other units on its link answer: check its power and unit id']
             ELSE ARRAY['unit silent', 'the link is open and nothing on it answers: check the '
                                       'wiring, the baud rate and the unit id'] END
    WHEN exception_code IN (1, 2, 3) THEN
        ARRAY['illegal address', format('it refuses a read (%s): the profile may be wrong', reason)]
    WHEN had_values THEN NULL
    WHEN outcome = 'exception' THEN ARRAY['exceptions', format('it answers "%s"', reason)]
    WHEN outcome = 'wrong_unit' THEN
        ARRAY['wrong unit', 'the reply has another unit id: see the setting reply_unit']
    WHEN outcome = 'zero_reply' THEN
        ARRAY['error replies', 'it answers with zeros, which is how this model reports an error']
    WHEN outcome <> 'ok' THEN
        ARRAY['bad replies', format('the last outcome was %s: see the view "frame"', outcome)]
    END;

CREATE VIEW fleetlog.device_health AS
WITH judged AS (
    SELECT d.id, d.site, d.name, d.profile, d.link, d.poller, d.enabled, h.*,
           -- A silent device is visited only once a minute.
           h.last_poll < now() - greatest(3 * d."interval", interval '150 s') AS stale,
           bool_or(h.had_values AND d.enabled)
               OVER (PARTITION BY d.poller, d.endpoint) AS neighbour_answers
    FROM fleetlog._device_now d
    CROSS JOIN LATERAL fleetlog._recent_health(d.id, d.profile, coalesce(d.newest, '')) h
)
SELECT j.site, j.name AS device,
       CASE WHEN NOT j.enabled THEN 'disabled'
            WHEN j.link IS NULL THEN 'archive'
            WHEN j.last_poll IS NULL OR j.stale OR NOT j.had_values THEN 'down'
            WHEN verdict IS NOT NULL THEN 'degraded'
            ELSE 'ok' END AS state,
       verdict[1] AS cause, verdict[2] AS detail, j.last_seen, j.last_poll, j.last_outcome, j.polls,
       j.error_rate, j.timeout_rate, j.crc_error_rate, j.exception_rate, j.latency_ms, j.profile,
       j.link, j.poller
FROM judged j
LEFT JOIN fleetlog.poller_health p ON p.poller = j.poller
CROSS JOIN LATERAL coalesce(
    CASE WHEN j.enabled AND j.link IS NOT NULL THEN coalesce(
        CASE WHEN p.state = 'running' AND p.storage_error IS NOT NULL
                 THEN ARRAY['storage', 'polls wait in the spool: ' || p.storage_error]
             WHEN p.state <> 'running' AND coalesce(j.stale, true)
                 THEN ARRAY['no poller', format('the poller "%s" is %s: start "fleetlog run"',
                                                j.poller, replace(p.state, 'never', 'not'))] END,
        CASE WHEN NOT j.stale THEN fleetlog._fault(j.last_outcome, j.exception_code, j.reason,
                                                   j.had_values, j.crc_error_rate,
                                                   j.neighbour_answers) END,
        (SELECT ARRAY[n.cause, n.detail] FROM fleetlog._notice n
         WHERE n.device_id = j.id AND n.poller = j.poller AND p.state = 'running'
         ORDER BY n.cause LIMIT 1),
        CASE WHEN coalesce(j.stale, true)
                 THEN ARRAY['no polls', 'the poller runs, and has stored nothing from it lately']
             WHEN j.error_rate >= 0.1
                 THEN ARRAY['lost replies',
                            'many requests fail: check the link, or raise the timeout']
        END) END,
    CASE WHEN j.binary_counter IS NOT NULL THEN
        ARRAY['binary counter', format('the low word of %s is above 9999, so it counts in binary: '
                                       'change its type from base10000 to u32', j.binary_counter)]
    END) verdict;
COMMENT ON VIEW fleetlog.device_health IS 'One row per device, judged by its last 100 polls';
CALL fleetlog._describe('fleetlog.device_health',
    'state', 'ok, degraded, down, disabled, or archive for a device with no link',
    'cause', 'The likely cause of a fault; NULL if there is none',
    'last_seen', 'The last poll that brought a value',
    'last_outcome', 'The last failure in the last poll, or ok',
    'error_rate', 'The share of requests that failed, from 0 to 1; the next three are parts of it',
    'latency_ms', 'The mean time to a good reply');
