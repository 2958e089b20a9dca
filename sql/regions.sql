
-- Regional databases, joined by postgres_fdw. A region is a foreign server and nothing else. It,
-- its tables and the views over them are made at run time, so they are no members, and are dumped.

CREATE VIEW fleetlog._node AS
SELECT extversion AS version, fleetlog._origin() AS origin
FROM pg_catalog.pg_extension WHERE extname = 'fleetlog';
GRANT SELECT ON fleetlog._node TO PUBLIC;

CREATE VIEW fleetlog._region AS
SELECT substr(srvname, length('fleetlog_region_') + 1) COLLATE "default" AS name, srvname AS server,
       (SELECT jsonb_object_agg(option_name, option_value)
        FROM pg_options_to_table(srvoptions)) AS options
FROM pg_catalog.pg_foreign_server WHERE starts_with(srvname, 'fleetlog_region_');

-- The columns are listed, so that a region of an older version still has them all.
CREATE VIEW fleetlog._regional AS
SELECT source, fleet_view, string_agg(quote_ident(attname), ', ' ORDER BY attnum) AS list,
       string_agg(format('%I %s', attname, format_type(atttypid, atttypmod)), ', '
                  ORDER BY attnum) AS typed_list
FROM (VALUES
    ('_node', NULL, '{version,origin}'::name[]),
    ('genset_hours', 'fleet_hours',
     '{site,device,time,run_hours,start_count,energy_kwh,status,running,lifetime_hours,
       counter_doubted,last_service_at,hours_to_service,days_to_service,service_due}'),
    ('alarm', 'fleet_alarm',
     '{site,device,started_at,ended_at,duration,point,severity,description,active}'),
    ('active_alarm', 'fleet_active_alarm', '{site,device,started_at,point,severity,description}')
) v (source, fleet_view, columns)
JOIN pg_catalog.pg_attribute ON attrelid = to_regclass('fleetlog.' || source)
                            AND attname = ANY(columns)
GROUP BY source, fleet_view;

CREATE FUNCTION fleetlog._region_table(region text, source text) RETURNS text
    LANGUAGE sql STABLE STRICT PARALLEL SAFE
    RETURN format('fleetlog_region.%I', region || '.' || source);

-- postgres_fdw cannot call a function on a region, but it does send an aggregate there, with its
-- arguments. Over the one row of _node, this one is a call of genset_usage.
CREATE FUNCTION fleetlog._usage_here(state json, origin text, "from" timestamptz, "to" timestamptz)
    RETURNS json LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp SET jit = off AS $$
BEGIN
    IF origin <> fleetlog._origin() THEN
        RAISE fdw_error USING MESSAGE = 'a region''s usage was not computed on the region',
            HINT = 'Its foreign server needs the option extensions ''fleetlog''.';
    END IF;
    RETURN (SELECT json_agg(u) FROM fleetlog.genset_usage("from", "to") u);
END
$$;
CREATE AGGREGATE fleetlog._usage_there(origin text, "from" timestamptz, "to" timestamptz)
    (SFUNC = fleetlog._usage_here, STYPE = json);

CREATE FUNCTION fleetlog._check_region(region text) RETURNS void
    LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    IF NOT EXISTS (SELECT FROM fleetlog._region WHERE name = region) THEN
        RAISE undefined_object USING MESSAGE = format('there is no region "%s"', region),
            HINT = '"fleetlog region list" shows them all.';
    END IF;
END
$$;

-- postgres_fdw writes an aggregate's arguments in the session's date style, which a
-- region may misread.
CREATE FUNCTION fleetlog.fleet_usage("from" timestamptz, "to" timestamptz,
                                     regions text[] DEFAULT NULL)
    RETURNS TABLE (region text, site text, device text, run_hours numeric, starts bigint,
                   energy_kwh numeric, observed_hours numeric, outage_hours numeric,
                   exercise_hours numeric, failed_starts bigint, fuel_litres numeric,
                   average_load_kw float8, peak_load_kw float8, coverage float8)
    LANGUAGE plpgsql STABLE SECURITY DEFINER SET search_path = pg_catalog, pg_temp
    SET datestyle = 'ISO' AS $$
DECLARE
    asked text;
    answer json;
BEGIN
    regions := coalesce(regions, 'local'::text || array(SELECT name FROM fleetlog._region));
    FOR asked IN SELECT DISTINCT unnest(regions) ORDER BY 1 LOOP
        IF asked = 'local' THEN
            RETURN QUERY SELECT asked, * FROM fleetlog.genset_usage("from", "to");
            CONTINUE;
        END IF;
        PERFORM fleetlog._check_region(asked);
        EXECUTE 'SELECT fleetlog._usage_there(origin, $1, $2) FROM '
                || fleetlog._region_table(asked, '_node') INTO answer USING "from", "to";
        RETURN QUERY SELECT asked, u.site, u.device, f.*
        FROM json_array_elements(answer) genset, json_to_record(genset) u (site text, device text),
             json_populate_record(NULL::fleetlog._figures, genset) f;
    END LOOP;
END
$$;
COMMENT ON FUNCTION fleetlog.fleet_usage IS
    'genset_usage of this database, as the region "local", and of every region or those named';

CREATE FUNCTION fleetlog._reach_region(region text, OUT version text, OUT origin text,
                                       OUT problem text)
    LANGUAGE plpgsql STABLE SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    detail text;
BEGIN
    EXECUTE 'SELECT version, origin FROM ' || fleetlog._region_table(region, '_node')
        INTO version, origin;
EXCEPTION
    WHEN undefined_table OR invalid_schema_name THEN
        problem := 'its database has no fleetlog extension';
    WHEN insufficient_privilege THEN
        problem := 'its login is no member of fleetlog_reader there';
    WHEN connection_exception OR admin_shutdown OR crash_shutdown THEN
        GET STACKED DIAGNOSTICS detail = PG_EXCEPTION_DETAIL;
        problem := regexp_replace(coalesce(nullif(detail, ''), SQLERRM), '\s+', ' ', 'g');
END
$$;

CREATE VIEW fleetlog.region AS
SELECT name AS region, coalesce(options ->> 'host', options ->> 'hostaddr') AS host,
       options ->> 'port' AS port, options ->> 'dbname' AS database,
       r.problem IS NULL AS reachable, r.version, r.problem
FROM fleetlog._region, fleetlog._reach_region(name) r;
COMMENT ON VIEW fleetlog.region IS 'One row per region. Reading it tries each one';

-- Site names are unique only within a region, so confined readers get none of these.
CREATE FUNCTION fleetlog._grant_regions() RETURNS void
    LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    PERFORM fleetlog._grant('fleetlog_reader', 'SELECT', 'region');
    PERFORM fleetlog._grant('fleetlog_reader', 'EXECUTE', 'fleet_usage _reach_region');
    PERFORM fleetlog._grant('fleetlog_reader', 'SELECT', fleet_view) FROM fleetlog._regional
    WHERE to_regclass('fleetlog.' || fleet_view) IS NOT NULL;
END
$$;

-- Each branch has its region as a constant, so a filter on it leaves the other regions alone.
CREATE FUNCTION fleetlog._join_regions(without text) RETURNS void
    LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    v fleetlog._regional;
BEGIN
    FOR v IN SELECT * FROM fleetlog._regional WHERE fleet_view IS NOT NULL LOOP
        -- A body in quotes records no dependency. One on genset_hours would hinder upgrades, and
        -- pg_dump would write out every path below it.
        EXECUTE format('CREATE OR REPLACE FUNCTION %s() RETURNS TABLE (%s) LANGUAGE
                        sql STABLE AS %L',
                       fleetlog._region_table('local', v.source), v.typed_list,
                       format('SELECT %s FROM fleetlog.%I', v.list, v.source));
        EXECUTE format(
            'CREATE OR REPLACE VIEW fleetlog.%I AS
             SELECT ''local''::text AS region, * FROM %s() %s',
            v.fleet_view, fleetlog._region_table('local', v.source),
            (SELECT string_agg(format('UNION ALL SELECT %L::text, * FROM %s', name,
                                      fleetlog._region_table(name, v.source)), ' ' ORDER BY name)
             FROM fleetlog._region WHERE name IS DISTINCT FROM without));
        EXECUTE format('COMMENT ON VIEW fleetlog.%I IS %L', v.fleet_view,
                       v.source || ' of this database, as the region "local", and of every region');
    END LOOP;
    PERFORM fleetlog._grant_regions();
END
$$;

-- The context of an error here would show the password, and a terse log leaves that out.
CREATE FUNCTION fleetlog._create_region_server(server name, options jsonb) RETURNS void
    LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp SET log_error_verbosity = terse AS $$
DECLARE
    reach text;
    login text;
BEGIN
    SELECT string_agg(pair, ', ') FILTER (WHERE NOT secret),
           string_agg(pair, ', ') FILTER (WHERE secret)
    INTO reach, login
    FROM (SELECT format('%I %L', key, value), key IN ('user', 'password', 'sslpassword')
          FROM jsonb_each_text('{"connect_timeout": 5, "keepalives_idle": 20,
                                 "keepalives_interval": 5,
                                 "keepalives_count": 3, "tcp_user_timeout": 35000,
                                 "extensions": "fleetlog", "updatable": false, "truncatable": false,
                                 "async_capable": true, "fetch_size": 1000}' || options))
         o (pair, secret);
    EXECUTE format('CREATE SERVER %I FOREIGN DATA WRAPPER postgres_fdw OPTIONS (%s)',
                   server, reach);
    -- Nobody is granted the server or its tables, so only the views' owner can use this.
    EXECUTE format('CREATE USER MAPPING FOR PUBLIC SERVER %I %s',
                   server, 'OPTIONS (' || login || ')');
END
$$;

CREATE FUNCTION fleetlog._try_new_region(region text) RETURNS void
    LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    reached record := fleetlog._reach_region(region);
    twin text;
BEGIN
    IF reached.problem IS NOT NULL THEN
        RAISE sqlclient_unable_to_establish_sqlconnection USING
            MESSAGE = format('cannot use the region "%s": %s', region, reached.problem),
            HINT = 'It is this database''s server that connects. The region needs "fleetlog init", '
                   'and a login in fleetlog_reader. Nothing was changed.';
    END IF;
    SELECT 'local' INTO twin WHERE reached.origin = fleetlog._origin()
    UNION ALL SELECT name FROM fleetlog._region
    WHERE name <> region AND (fleetlog._reach_region(name)).origin = reached.origin;
    IF FOUND THEN
        RAISE unique_violation USING MESSAGE = format(
            'that database is already the region "%s", and would be counted twice', twin);
    END IF;
END
$$;

-- For "fleetlog region add", as a superuser. The options are libpq's.
CREATE FUNCTION fleetlog._add_region(region text, options jsonb) RETURNS void
    LANGUAGE plpgsql STRICT SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    v fleetlog._regional;
BEGIN
    PERFORM pg_advisory_xact_lock(hashtext('fleetlog init'));
    IF region = 'local' OR region IN (SELECT name FROM fleetlog._region) THEN
        RAISE unique_violation USING MESSAGE = format('there is already a region "%s"', region),
            HINT = CASE region WHEN 'local' THEN 'That is the name of this database itself.'
                   ELSE 'To change it, remove it and add it again.' END;
    END IF;
    IF to_regnamespace('fleetlog_region') IS NULL THEN
        PERFORM fleetlog._check_profile_name(fleet_view) FROM fleetlog._regional
        WHERE fleet_view IS NOT NULL;
        CREATE SCHEMA fleetlog_region;
    END IF;
    CREATE EXTENSION IF NOT EXISTS postgres_fdw SCHEMA fleetlog_region;
    PERFORM fleetlog._create_region_server('fleetlog_region_' || region, options);
    FOR v IN TABLE fleetlog._regional LOOP
        EXECUTE format(
            'CREATE FOREIGN TABLE %s (%s) SERVER %I
             OPTIONS (schema_name ''fleetlog'', table_name %L)',
            fleetlog._region_table(region, v.source), v.typed_list,
            'fleetlog_region_' || region, v.source);
    END LOOP;
    PERFORM fleetlog._try_new_region(region);
    PERFORM fleetlog._join_regions(NULL);
END
$$;

CREATE FUNCTION fleetlog._remove_region(region text) RETURNS void
    LANGUAGE plpgsql STRICT SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    PERFORM pg_advisory_xact_lock(hashtext('fleetlog init'));
    PERFORM fleetlog._check_region(region);
    PERFORM fleetlog._join_regions(region);
    EXECUTE (SELECT 'DROP FOREIGN TABLE IF EXISTS '
                    || string_agg(fleetlog._region_table(region, source), ', ')
             FROM fleetlog._regional);
    EXECUTE format('DROP USER MAPPING IF EXISTS FOR PUBLIC SERVER %I',
                   'fleetlog_region_' || region);
    EXECUTE format('DROP SERVER %I', 'fleetlog_region_' || region);
END
$$;
