#!/bin/bash
# Sets up or upgrades the database, with a login for the poller and one for Grafana. Safe to repeat.
set -euo pipefail
: "${POLLER_PASSWORD:?}" "${READER_PASSWORD:?}"

fleetlog init

# psql takes the passwords from the environment, and the server is kept from logging them.
psql --no-psqlrc --quiet --set=ON_ERROR_STOP=1 <<'EOF'
SET log_statement = none;
SET log_min_duration_statement = -1;
SET log_min_error_statement = panic;
SELECT format('CREATE ROLE %I LOGIN IN ROLE %I', login, role)
FROM (VALUES ('poller', 'fleetlog_poller'), ('grafana', 'fleetlog_reader')) wanted (login, role)
WHERE to_regrole(login) IS NULL \gexec
\getenv poller_password POLLER_PASSWORD
\getenv reader_password READER_PASSWORD
ALTER ROLE poller PASSWORD :'poller_password';
ALTER ROLE grafana PASSWORD :'reader_password';
EOF
