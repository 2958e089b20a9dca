
-- Who may do what. Roles belong to the whole server, and a dump must restore into a second
-- database, so "fleetlog init" calls _set_up() instead of the script making them.

CREATE FUNCTION fleetlog._grant(role name, privileges text, objects text) RETURNS void
    LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    EXECUTE format('GRANT %s ON %s %s TO %I', privileges,
                   CASE privileges WHEN 'EXECUTE' THEN 'ROUTINE' END,
                   (SELECT string_agg(coalesce(p.oid::regprocedure::text,
                                               format('fleetlog.%I', name)), ', ')
                    FROM regexp_split_to_table(objects, '\s+') name
                    LEFT JOIN pg_proc p ON privileges = 'EXECUTE' AND p.proname = name
                                       AND p.pronamespace = 'fleetlog'::regnamespace), role);
END
$$;

CREATE FUNCTION fleetlog._create_role(role name, inherits text DEFAULT NULL) RETURNS void
    LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    IF to_regrole(role) IS NULL THEN
        EXECUTE format('CREATE ROLE %I NOLOGIN %s', role, 'IN ROLE ' || inherits);
    END IF;
EXCEPTION WHEN duplicate_object OR unique_violation THEN
    NULL; -- init ran in another database at the same moment
END
$$;

CREATE FUNCTION fleetlog._set_up() RETURNS void
    LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    profile_view name;
BEGIN
    PERFORM fleetlog._create_role('fleetlog_site_reader');
    PERFORM fleetlog._create_role('fleetlog_reader', 'fleetlog_site_reader');
    PERFORM fleetlog._create_role('fleetlog_operator', 'fleetlog_reader');
    PERFORM fleetlog._create_role('fleetlog_poller');
    PERFORM fleetlog._create_role('fleetlog_admin', 'fleetlog_operator, fleetlog_poller');
    GRANT USAGE ON SCHEMA fleetlog TO fleetlog_site_reader, fleetlog_poller;

    PERFORM fleetlog._grant('fleetlog_site_reader', 'SELECT',
        'fleet point profile status_label setting frame reading latest device_health poller_health
         genset_hours genset_daily genset_readiness genset_run alarm active_alarm outage refuelling
         fuel_loss setting_change contact_loss counter_reset service command writable
         _visible_device _report_device _summarised');
    PERFORM fleetlog._grant('fleetlog_site_reader', 'EXECUTE',
        '_newest_frames _recent_health _usage _extent _genset_state _fresh_episodes _stored_until
         _series');
    FOR profile_view IN SELECT name FROM fleetlog.profile
                        WHERE to_regclass(format('fleetlog.%I', name)) IS NOT NULL LOOP
        EXECUTE format('GRANT SELECT ON fleetlog.%I TO fleetlog_site_reader', profile_view);
    END LOOP;

    PERFORM fleetlog._grant('fleetlog_reader', 'SELECT',
                            'site device storage _stored_poll _poll_frame');

    PERFORM fleetlog._grant('fleetlog_operator', 'EXECUTE',
                            'record_service send_command write_setting _review_write');
    PERFORM fleetlog._grant('fleetlog_operator', 'DELETE', 'service');

    PERFORM fleetlog._grant('fleetlog_poller', 'SELECT', 'device profile _fleet_version');
    PERFORM fleetlog._grant('fleetlog_poller', 'INSERT', 'poll');
    PERFORM fleetlog._grant('fleetlog_poller', 'EXECUTE',
        '_ensure_partition _claim_poller _release_poller _post_notices maintain
         _maintain_step _may_commit _claim_commands _finish_command');

    PERFORM fleetlog._grant('fleetlog_admin', 'SELECT, INSERT, UPDATE, DELETE',
                            'site device status_label site_reader');
    PERFORM fleetlog._grant('fleetlog_admin', 'USAGE', 'site_id_seq device_id_seq');
    PERFORM fleetlog._grant('fleetlog_admin', 'INSERT (name, source), UPDATE (source), DELETE',
                            'profile');
    PERFORM fleetlog._grant('fleetlog_admin', 'UPDATE (value)', 'setting');
    PERFORM fleetlog._grant('fleetlog_admin', 'SELECT', '_redo');
    PERFORM fleetlog._grant('fleetlog_admin', 'EXECUTE',
                            'load_profile store_poll _request_redo _take_arrivals _work
                             _summarise seal _seal_a_day');
END
$$;

-- Anyone may call what only computes. Whatever writes, or reads a device by its id, needs a grant.
DO $$
DECLARE
    routine regprocedure;
BEGIN
    FOR routine IN
        SELECT oid FROM pg_catalog.pg_proc
        WHERE pronamespace = 'fleetlog'::regnamespace
          AND (provolatile = 'v' OR prosecdef OR proargnames[1] IN ('subject', 'device_id'))
    LOOP
        EXECUTE format('REVOKE ALL ON ROUTINE %s FROM PUBLIC', routine);
    END LOOP;
END
$$;
