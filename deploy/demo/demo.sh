#!/bin/bash
# "make demo", "make demo-psql" and "make demo-shell". Run it from the top of the checkout.
set -euo pipefail

if [ "$(id -u)" = 0 ]; then
    dir=${DEMO_DIR:-/var/lib/fleetlog-demo}
else
    dir=${DEMO_DIR:-${XDG_STATE_HOME:-$HOME/.local/state}/fleetlog-demo}
fi
dir=$(realpath -m -- "$dir")
if [ ${#dir} -gt 90 ] || [[ $dir == *[,\"\$\\\`]* ]]; then
    echo "$dir cannot hold a socket: it is too long, or has one of , \" \$ \\ \` in it." >&2
    echo "HINT: name another directory with DEMO_DIR=..." >&2
    exit 2
fi

for variable in "${!PG@}"; do
    [ "$variable" = PG_CONFIG ] || unset "$variable"
done
export PGHOST=$dir PGPORT=5432 PGUSER=postgres
PATH=$PWD/build:$("${PG_CONFIG:-pg_config}" --bindir):$PATH
children=()

stop_children() {
    for child in "${children[@]}"; do
        kill "$child" 2>/dev/null || true
        wait "$child" || true
    done
    children=()
}

# Every user of the server holds a shared lock, and the last one to leave stops it.
leave() {
    trap '' INT TERM
    stop_children
    if flock --nonblock --exclusive 9; then
        deploy/demo/cluster.sh stop "$dir" 9>&-
    fi
}

enter() {
    deploy/demo/cluster.sh create "$dir"
    exec 9>>"$dir/users.lock"
    flock --shared 9
    trap leave EXIT
    trap 'exit 0' INT TERM
    deploy/demo/cluster.sh start "$dir" 9>&-
}

use_database() {
    export PGDATABASE=$1
    echo "$1" >"$dir/last-database"
    [ -n "$(psql -XAtd postgres -c "SELECT 1 FROM pg_database WHERE datname = '$1'")" ] || createdb "$1"
    fleetlog init >/dev/null
}

say_how_to_look() {
    cat <<EOF

The data is in the private database "$PGDATABASE", under $dir.
  make demo-psql     opens psql on it
  make demo-shell    opens a shell in which psql and fleetlog use it
EOF
}

log_own_fleet() {
    use_database fleetlog
    for profile in ${PROFILES:-}; do
        fleetlog profile load "$profile"
    done
    fleetlog load "$FLEET"
    say_how_to_look
    echo "Logging your devices. Ctrl-C stops it, and the data is there next time."
    # Out of the terminal's reach: its Ctrl-C and our SIGTERM would be two signals, which cut it short.
    setpriv --pdeathsig TERM setsid fleetlog run --state-dir "$dir/poller" &
    children=($!)
    wait $!
}

load_simulated_fleet() {
    # An address of its own within loopback, so that the ports are free.
    local address=127.$((RANDOM % 200 + 20)).$((RANDOM % 250)).1 fleet
    fleet=$(<deploy/demo/fleet.csv)
    fleet=${fleet//127.0.0.1/$address}
    echo "${fleet//\/tmp\/ttyFLEETLOG/"$dir"/tty}" >"$dir/fleet.csv"
    fleetlog load "$dir/fleet.csv" >/dev/null
}

days_after() {
    date --utc --date="$1 $2 days" +%FT%TZ
}

# Quarry has another controller and charger for six days, and is then off the air for two. That
# gives the reports a gap, a counter reset and a changed setting.
import_history() {
    local start=$1 past=$dir/past
    mkdir -p "$past"
    sed -E 's/,[0-9]+s,/,1min,/' deploy/demo/fleet.csv >"$past/fleet.csv"
    grep -E '^(site|Quarry),' "$past/fleet.csv" >"$past/quarry.csv"
    sed '/^float_voltage,/s/,27,/,27.4,/' sql/profiles/bacm2420a.csv >"$past/bacm2420a.csv"
    {
        fleetlog simulate "$past/quarry.csv" --from "$start" --history 6d \
            --profile "$past/bacm2420a.csv"
        fleetlog simulate "$past/fleet.csv" --from "$start" --history 30d --seed "$seed" |
            awk -F, -v back="$(days_after "$start" +8)" 'NR > 1 && ($2 !~ /-2$/ || $1 >= back)'
    } | quietly fleetlog import -
    rm -r "$past"
    psql -Xq --set=ON_ERROR_STOP=1 --output=/dev/null --command='CALL fleetlog.maintain()' \
        --command="SELECT fleetlog.record_service('gen-1', '$(days_after "$start" +20)', 'Oil')"
}

quietly() {
    "$@" >"$dir/last-step.log" 2>&1 || {
        cat "$dir/last-step.log" >&2
        return 1
    }
}

start_simulator() {
    rm -f "$dir/served.csv"
    fleetlog simulate "$dir/fleet.csv" "$@" >"$dir/served.csv" 2>"$dir/simulator.log" &
    children=($!)
    until [ -s "$dir/served.csv" ]; do
        kill -0 $! 2>/dev/null || { cat "$dir/simulator.log" >&2 && exit 1; }
        sleep 0.1
    done
}

all_were_polled() {
    [ "$(psql -XAtc "SELECT bool_and(last_seen > '$1') FROM fleetlog.device_health")" = t ]
}

poll_briefly() {
    local since tries
    since=$(date --utc --date='2 seconds' +%FT%TZ)
    fleetlog run --state-dir "$dir/demo-poller" 2>"$dir/demo-poller.log" &
    children=($! "${children[@]}")
    for ((tries = 0; tries < 30; tries++)); do
        sleep 1
        kill -0 $! 2>/dev/null || break
        if all_were_polled "$since"; then
            stop_children
            return
        fi
    done
    cat "$dir/demo-poller.log" >&2
    echo "The poller did not read every simulated device." >&2
    exit 1
}

show_simulated_fleet() {
    # With this seed fuel is stolen, and the month ends with an engine running and alarms active.
    local seed=164 start
    start=$(days_after now -30)
    dropdb --if-exists --force demo 2>/dev/null
    rm -rf "$dir/demo-poller"
    use_database demo
    load_simulated_fleet
    echo "Loading a month of simulated history..."
    import_history "$start"
    echo "Polling the simulated devices..."
    start_simulator --from "$start" --seed "$seed"
    poll_briefly
    psql -Xq --pset=pager=off --set=ON_ERROR_STOP=1 --file=deploy/demo/report.sql
    fleetlog report --format html >build/demo-report.html
    echo "The month's report, with charts, is in build/demo-report.html."
    say_how_to_look
}

enter
case ${1:-demo} in
demo) if [ -n "${FLEET:-}" ]; then log_own_fleet; else show_simulated_fleet; fi ;;
*)
    use_database "$(cat "$dir/last-database" 2>/dev/null || echo fleetlog)"
    trap : INT
    if [ "$1" = psql ]; then psql; else "${SHELL:-bash}"; fi
    ;;
esac
