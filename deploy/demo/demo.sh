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
    fleetlog run --state-dir "$dir/poller" &
    children=($!)
    wait $!
}

start_simulator() {
    # An address of its own within loopback, so that the ports are free.
    local address=127.$((RANDOM % 200 + 20)).$((RANDOM % 250)).1 fleet
    fleet=$(<deploy/demo/fleet.csv)
    fleet=${fleet//127.0.0.1/$address}
    echo "${fleet//\/tmp\/ttyFLEETLOG/"$dir"/tty}" >"$dir/fleet.csv"
    fleetlog load "$dir/fleet.csv" >/dev/null
    rm -f "$dir/served.csv"
    fleetlog simulate "$dir/fleet.csv" "$@" >"$dir/served.csv" &
    children=($!)
    until [ -s "$dir/served.csv" ]; do
        kill -0 $!
        sleep 0.1
    done
}

show_simulated_fleet() {
    dropdb --if-exists --force demo 2>/dev/null
    rm -rf "$dir/demo-poller"
    use_database demo
    start_simulator --speed 20
    echo "Polling for 8 seconds..."
    fleetlog run --state-dir "$dir/demo-poller" 2>"$dir/demo-poller.log" &
    children=($! "${children[@]}")
    sleep 8
    kill -0 $! || cat "$dir/demo-poller.log" >&2
    stop_children
    psql -Xq --pset=pager=off --set=ON_ERROR_STOP=1 --file=deploy/demo/report.sql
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
