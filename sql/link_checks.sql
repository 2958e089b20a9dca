
-- What the devices on one link must agree on. Each error carries the device's name as its
-- constraint, so that "fleetlog load" can point at the line.

-- A modem's name has no delimiter, so one that contains another could be taken for it.
CREATE FUNCTION fleetlog._check_modem_name(d fleetlog.device) RETURNS void
    LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    port text := left(d.endpoint, strpos(d.endpoint, '?id=') + 3);
    modem text := substr(d.endpoint, length(port) + 1);
    other fleetlog.device;
BEGIN
    SELECT * INTO other FROM fleetlog.device o
    WHERE o.endpoint COLLATE "C" >= port AND o.endpoint COLLATE "C" < port || chr(127)
      AND o.enabled AND o.poller = d.poller AND o.endpoint <> d.endpoint
      AND (strpos(substr(o.endpoint, length(port) + 1), modem) > 0
           OR strpos(modem, substr(o.endpoint, length(port) + 1)) > 0)
    LIMIT 1;
    IF FOUND THEN
        RAISE check_violation USING COLUMN = 'link', CONSTRAINT = d.name,
            MESSAGE = format('the modems of "%s" and "%s" cannot be told apart: one name, %s, '
                             'lies within the other', d.name, other.name,
                             CASE WHEN length(d.endpoint) < length(other.endpoint) THEN modem
                                  ELSE substr(other.endpoint, length(port) + 1) END),
            HINT = 'Give all modems on a port names of one length.';
    END IF;
END
$$;

CREATE FUNCTION fleetlog._check_link() RETURNS trigger
    LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    d fleetlog.device;
    other fleetlog.device;
BEGIN
    SELECT * INTO d FROM fleetlog.device WHERE id = NEW.id AND enabled AND link IS NOT NULL;
    IF NOT FOUND THEN
        RETURN NULL;
    END IF;
    -- The same port or private address under another poller is another bus, at another site.
    SELECT * INTO other FROM fleetlog.device o
    WHERE o.endpoint COLLATE "C" = d.endpoint AND o.poller = d.poller AND o.enabled AND o.id <> d.id
      AND (o.link <> d.link OR (o.unit = d.unit AND o.profile = d.profile))
    LIMIT 1;
    IF other.link <> d.link THEN
        RAISE check_violation USING COLUMN = 'link', CONSTRAINT = d.name,
            MESSAGE = format('"%s" has the link %s, and "%s" has the same one as %s',
                             d.name, d.link,
                             other.name, other.link),
            HINT = 'Write a shared link the same way. Columns such as timeout apply to one device.';
    ELSIF FOUND THEN
        RAISE unique_violation USING COLUMN = 'unit', CONSTRAINT = d.name,
            MESSAGE = format('"%s" and "%s" are both unit %s on %s', d.name, other.name, d.unit,
                             d.link),
            HINT = 'Give each its own unit id. To rename a device, UPDATE fleetlog.device; to '
                   'retire one, set enabled to false.';
    END IF;
    IF starts_with(d.link, 'dial-in:') THEN
        PERFORM fleetlog._check_modem_name(d);
    END IF;
    RETURN NULL;
END
$$;

-- At commit, so that one transaction can swap two units or change a whole bus.
CREATE CONSTRAINT TRIGGER check_link
    AFTER INSERT OR UPDATE OF link, unit, profile, poller, enabled ON fleetlog.device
    DEFERRABLE INITIALLY DEFERRED
    FOR EACH ROW WHEN (NOT fleetlog._restoring()) EXECUTE FUNCTION fleetlog._check_link();
