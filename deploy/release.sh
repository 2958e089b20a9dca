#!/bin/bash
# Usage: release.sh freeze          keep the SQL of VERSION in sql/released, for good
#        release.sh begin VERSION   start the next version, with an empty upgrade script
set -euo pipefail
cd "$(dirname "$0")/.."

version=$(cat VERSION)
frozen=sql/released/fleetlog--$version.sql

refuse() {
    echo "release.sh: $1" >&2
    exit 2
}

join_sql() {
    (cd sql && xargs cat <order)
}

freeze() {
    if [ -e "$frozen" ]; then
        join_sql | cmp -s - "$frozen" ||
            refuse "$version is released, and sql/ has changed: run \"release.sh begin VERSION\""
        return
    fi
    if compgen -G 'sql/released/fleetlog--*.sql' >/dev/null; then
        compgen -G "sql/upgrade/fleetlog--*--$version.sql" >/dev/null ||
            refuse "no script in sql/upgrade leads to $version"
    fi
    mkdir -p sql/released
    join_sql >"$frozen.new"
    mv "$frozen.new" "$frozen"
    (cd sql/released && sha256sum "fleetlog--$version.sql" >>SHA256SUMS)
    echo "froze $frozen"
}

begin() {
    local next=$1 script=sql/upgrade/fleetlog--$version--$1.sql

    [[ $next =~ ^[0-9]+\.[0-9]+\.[0-9]+$ ]] || refuse "write the version like 1.2.0"
    [ "$(printf '%s\n' "$next" "$version" | sort -V | tail -n 1)" != "$version" ] ||
        refuse "$next does not come after $version"
    [ -e "$frozen" ] || refuse "$version is not released: run \"release.sh freeze\" first"
    mkdir -p sql/upgrade
    printf '%s\n' '\echo Use "fleetlog init" to upgrade this extension. \quit' >"$script"
    echo "$next" >VERSION
    echo "repeat every change to sql/ in $script"
}

case "${1:-} $#" in
"freeze 1") freeze ;;
"begin 2") begin "$2" ;;
*) refuse "usage: release.sh freeze | begin VERSION" ;;
esac
