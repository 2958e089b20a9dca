#!/bin/bash
# A private PostgreSQL that loads the extension from its own directory. It has no TCP port, and
# its socket lies in a directory that only its owner can enter.
# Usage: cluster.sh create|start|stop DIR    or    cluster.sh run DIR PROGRAM [ARGUMENT...]
set -euo pipefail

action=$1
dir=$2
root=$(cd "$(dirname "$0")/../.." && pwd)
bin=$("${PG_CONFIG:-pg_config}" --bindir)

# PostgreSQL refuses to run as root.
run() {
    local as_owner=()
    [ "$(id -u)" != 0 ] || as_owner=(setpriv --reuid=postgres --regid=postgres --init-groups)
    (cd / && unset "${!PG@}" && exec "${as_owner[@]}" "$bin/$1" "${@:2}")
}

stage_extension() {
    rm -rf "$dir/extension.new"
    MAKEFLAGS='' make -s -C "$root/build/extension" -f ../../extension/Makefile install \
        PG_CONFIG="${PG_CONFIG:-pg_config}" DESTDIR="${dir//\'/\'\\\'\'}/extension.new" >/dev/null
    chmod -R a+rX "$dir/extension.new"
    rm -rf "$dir/extension"
    mv "$dir/extension.new" "$dir/extension"
}

write_settings() {
    local quoted=${dir//\'/\'\'}
    cat >"$dir/data/private.conf" <<EOF
listen_addresses = ''
port = 5432
unix_socket_directories = '"$quoted"'
unix_socket_permissions = 0700
extension_destdir = '$quoted/extension'
EOF
    chmod a+r "$dir/data/private.conf"
}

case $action in
create)
    mkdir -p "$dir"
    chmod 700 "$dir"
    [ "$(id -u)" != 0 ] || chown postgres: "$dir"
    stage_extension
    if [ ! -e "$dir/data" ]; then
        rm -rf "$dir/data.new"
        run initdb --pgdata="$dir/data.new" --username=postgres --auth=trust --encoding=UTF8 \
            --locale=C.UTF-8 ${FLEETLOG_THROWAWAY:+--no-sync} >/dev/null
        echo "include 'private.conf'" >>"$dir/data.new/postgresql.conf"
        mv "$dir/data.new" "$dir/data"
    fi
    write_settings
    ;;
start)
    run pg_ctl status --pgdata="$dir/data" >/dev/null ||
        run pg_ctl start --pgdata="$dir/data" --log="$dir/server.log" --wait --silent || {
        tail "$dir/server.log" >&2
        exit 1
    }
    ;;
stop)
    if run pg_ctl status --pgdata="$dir/data" >/dev/null; then
        run pg_ctl stop --pgdata="$dir/data" --mode=fast --wait --silent
    fi
    ;;
run) run "${@:3}" ;;
esac
