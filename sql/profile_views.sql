
-- The view of each profile. It is made at run time, so it is no member of the extension: it is
-- dumped, and it keeps DROP EXTENSION from taking the polls along.

-- A status point gives two columns: its label, and its number.
CREATE FUNCTION fleetlog._profile_columns(profile text)
    RETURNS TABLE (place integer, name text, expression text, comment text)
    LANGUAGE sql STABLE STRICT
BEGIN ATOMIC
    SELECT p.position * 2 + c.is_code::int,
           p.name || CASE WHEN c.is_code THEN '_code' ELSE '' END,
           format('fleetlog.%I(p.frames, %L, %L)',
                  '_point_' || CASE WHEN p.has_labels AND NOT c.is_code THEN 'text'
                                    ELSE p.column_type END,
                  p.profile, p.name),
           format('%s%s%s (%s %s%s)', coalesce(p.description, p.name),
                  CASE WHEN c.is_code THEN ', as a number' END, ' [' || p.unit || ']', p."table",
                  p.address, ', ' || p.severity)
    FROM fleetlog._point p
    JOIN (VALUES (false), (true)) c (is_code) ON p.has_labels OR NOT c.is_code
    WHERE p.profile = _profile_columns.profile AND p.type <> 'command';
END;

CREATE FUNCTION fleetlog._create_profile_view(profile text) RETURNS void
    LANGUAGE plpgsql STRICT SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    width integer := (SELECT count(*) + 3 FROM fleetlog._profile_columns(profile));
BEGIN
    IF width > 1600 THEN
        RAISE too_many_columns USING
            MESSAGE = format('the profile "%s" is too wide for one view: it needs %s columns, and '
                             'PostgreSQL allows 1600', profile, width),
            HINT = 'Leave out points, or split it into two profiles with a device for each.';
    END IF;
    EXECUTE format(
        'CREATE OR REPLACE VIEW fleetlog.%I AS SELECT p.time, d.site, d.name AS device, %s
         FROM fleetlog._stored_poll p JOIN fleetlog._visible_device d ON d.id = p.device_id
         WHERE d.profile = %L',
        profile,
        (SELECT string_agg(format('%s AS %I', expression, name), ', ' ORDER BY place)
         FROM fleetlog._profile_columns(profile)),
        profile);
END
$$;

CREATE FUNCTION fleetlog._copy_view_privileges(old regclass, new regclass) RETURNS void
    LANGUAGE plpgsql STRICT SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    statement text;
BEGIN
    FOR statement IN
        SELECT format('GRANT %s %s ON %s TO %s %s', g.privilege_type, acl.columns, new,
                      CASE g.grantee WHEN 0 THEN 'PUBLIC' ELSE g.grantee::regrole::text END,
                      CASE WHEN g.is_grantable THEN 'WITH GRANT OPTION' END)
        FROM (SELECT NULL, relacl FROM pg_class WHERE oid = old
              UNION ALL
              SELECT format('(%I)', attname), attacl FROM pg_attribute
              WHERE attrelid = old
                AND attname IN (SELECT attname FROM pg_attribute WHERE attrelid = new)
             ) acl (columns, items),
             aclexplode(acl.items) g
    LOOP
        EXECUTE statement;
    END LOOP;
END
$$;

-- For when columns go, move or change type, which CREATE OR REPLACE VIEW refuses. The old view
-- steps aside, and users' views are defined again in their own words, which now mean the new one.
CREATE FUNCTION fleetlog._swap_profile_view(profile text, old regclass) RETURNS void
    LANGUAGE plpgsql STRICT SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    dependents text[];
    obstacle text;
    reason text;
BEGIN
    SELECT array_agg(ARRAY[c.oid::regclass::text, format('CREATE OR REPLACE VIEW %s %s AS %s',
                     c.oid::regclass, 'WITH (' || array_to_string(c.reloptions, ', ') || ')',
                     pg_get_viewdef(c.oid))])
    INTO dependents
    FROM pg_class c
    WHERE c.relkind = 'v' AND c.oid <> old AND c.oid IN (
        SELECT r.ev_class FROM pg_depend d JOIN pg_rewrite r ON r.oid = d.objid
        WHERE d.classid = 'pg_rewrite'::regclass AND d.refclassid = 'pg_class'::regclass
          AND d.refobjid = old);
    EXECUTE format('ALTER VIEW %s RENAME TO %I', old, '_replaced_' || old::oid);
    PERFORM fleetlog._create_profile_view(profile);
    PERFORM fleetlog._copy_view_privileges(old, format('fleetlog.%I', profile)::regclass);
    FOR i IN 1 .. coalesce(array_length(dependents, 1), 0) LOOP
        obstacle := dependents[i][1];
        EXECUTE dependents[i][2];
    END LOOP;
    obstacle := NULL;
    EXECUTE format('DROP VIEW %s', old);
EXCEPTION WHEN syntax_error_or_access_rule_violation OR dependent_objects_still_exist THEN
    GET STACKED DIAGNOSTICS reason = PG_EXCEPTION_DETAIL;
    RAISE dependent_objects_still_exist USING
        MESSAGE = format('the columns of "%s" would change, and %s', profile,
            CASE WHEN obstacle IS NOT NULL
                 THEN format('the view %s cannot follow: %s', obstacle, SQLERRM)
                 ELSE replace(reason, '_replaced_' || old::oid, quote_ident(profile)) END),
        HINT = 'Keep the names and types of the points in use, or drop that object, load the '
               'profile and create it again. Nothing was changed.';
END
$$;

CREATE FUNCTION fleetlog._make_profile_view(profile text) RETURNS void
    LANGUAGE plpgsql STRICT SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    view_name text := format('fleetlog.%I', profile);
    old regclass := to_regclass(view_name);
BEGIN
    BEGIN
        PERFORM fleetlog._create_profile_view(profile);
    EXCEPTION WHEN invalid_table_definition THEN
        PERFORM fleetlog._swap_profile_view(profile, old);
    END;
    EXECUTE format('COMMENT ON VIEW %s IS %L', view_name,
                   (SELECT concat_ws(': ', description, 'one row per poll')
                    FROM fleetlog.profile WHERE name = _make_profile_view.profile));
    EXECUTE (SELECT string_agg(format('COMMENT ON COLUMN %s.%I IS %L', view_name, name, comment),
                               '; ')
             FROM (SELECT name, comment FROM fleetlog._profile_columns(profile)
                   UNION ALL VALUES ('time', 'When the poll began'), ('site', 'Name of the site'),
                                    ('device', 'Name of the device')) c);
    IF old IS NULL AND to_regrole('fleetlog_site_reader') IS NOT NULL THEN
        EXECUTE format('GRANT SELECT ON %s TO fleetlog_site_reader', view_name);
    END IF;
END
$$;
