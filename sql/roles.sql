
-- Who may do what. Roles belong to the whole server, and a dump must restore into a second
-- database, so "fleetlog init" calls _set_up() instead of the script making them.

CREATE FUNCTION fleetlog._grant(role name, privileges text, objects text) RETURNS void
    LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    EXECUTE format('GRANT %s ON %s %s TO %I', privileges,
                   CASE privileges WHEN 'EXECUTE' THEN 'ROUTINE' END,
                   (SELECT string_agg(format('fleetlog.%I', name), ', ')
                    FROM regexp_split_to_table(objects, '\s+') name), role);
END
$$;

CREATE FUNCTION fleetlog._create_role(role name, inherits name) RETURNS void
    LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    IF to_regrole(role) IS NULL THEN
        EXECUTE format('CREATE ROLE %I NOLOGIN %s', role, 'IN ROLE ' || quote_ident(inherits));
    END IF;
EXCEPTION WHEN duplicate_object OR unique_violation THEN
    NULL; -- init ran in another database at the same moment
END
$$;

CREATE FUNCTION fleetlog._set_up() RETURNS void
    LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    PERFORM fleetlog._create_role('fleetlog_reader', NULL);
    PERFORM fleetlog._create_role('fleetlog_poller', NULL);
    PERFORM fleetlog._create_role('fleetlog_operator', 'fleetlog_reader');
    PERFORM fleetlog._create_role('fleetlog_admin', 'fleetlog_operator');
    GRANT USAGE ON SCHEMA fleetlog TO fleetlog_reader, fleetlog_poller;
    PERFORM fleetlog._grant('fleetlog_poller', 'SELECT', 'device profile _fleet_version');
    PERFORM fleetlog._grant('fleetlog_poller', 'INSERT', 'poll');
END
$$;
