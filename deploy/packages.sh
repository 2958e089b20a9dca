#!/bin/bash
# Installs the Debian packages that are missing for the named jobs, and says so.
# Usage: packages.sh build|demo|test|lint|bench|fuzz|deb...
set -euo pipefail

major=${PG_MAJOR:-15}
build=(gcc libc6-dev make pkg-config "postgresql-server-dev-$major" libpq-dev libmodbus-dev
    libuv1-dev libsqlite3-dev libcsv-dev libpcap-dev libzstd-dev zlib1g-dev libmicrohttpd-dev
    libsystemd-dev)
demo=("postgresql-$major" "postgresql-client-$major" tzdata util-linux)
deb=(build-essential debhelper dpkg-dev)
python=(python3 python3-psycopg2)

wanted=("${build[@]}")
for job in "$@"; do
    case $job in
    build) ;;
    demo) wanted+=("${demo[@]}") ;;
    test)
        wanted+=("${demo[@]}" "${python[@]}" libcmocka-dev python3-pytest python3-pytest-xdist
            python3-pymodbus python3-serial python3-serial-asyncio mbpoll tshark zstd git
            chromium "${deb[@]}" lintian man-db systemd python3-yaml)
        # Node's own package includes npm, and conflicts with Debian's.
        command -v npm >/dev/null || wanted+=(nodejs npm)
        ;;
    lint) wanted+=(clang-format clang-tidy shellcheck flake8 libcmocka-dev) ;;
    bench) wanted+=("${demo[@]}" "${python[@]}" collectd-core tshark) ;;
    fuzz) wanted+=(clang libclang-rt-dev python3) ;;
    deb) wanted+=("${deb[@]}") ;;
    *)
        echo "packages.sh: there is no job \"$job\"" >&2
        exit 2
        ;;
    esac
done

is_installed() {
    [ "$(dpkg-query --show --showformat='${db:Status-Status}\n' "$1" 2>/dev/null | head -n 1)" = installed ]
}

if ! command -v dpkg-query >/dev/null; then
    echo "This is not Debian, so nothing is installed. It needs the likes of: ${wanted[*]}" >&2
    exit 0
fi

missing=()
for package in $(printf '%s\n' "${wanted[@]}" | sort -u); do
    is_installed "$package" || missing+=("$package")
done
[ ${#missing[@]} -gt 0 ] || exit 0

as_root=()
if [ "$(id -u)" != 0 ]; then
    if ! command -v sudo >/dev/null; then
        echo "Some packages are missing, and there is no sudo. As root, run:" >&2
        echo "  apt-get install --no-install-recommends ${missing[*]}" >&2
        exit 1
    fi
    as_root=(sudo)
fi

# Installing the server would otherwise create and start a system cluster.
if [[ " ${missing[*]} " == *" postgresql-$major "* ]]; then
    setting=/etc/postgresql-common/createcluster.d/zz-fleetlog.conf
    "${as_root[@]}" mkdir -p "$(dirname "$setting")"
    echo 'create_main_cluster = false' | "${as_root[@]}" tee "$setting" >/dev/null
    trap '"${as_root[@]}" rm -f "$setting"' EXIT
fi

echo "Installing the missing packages: ${missing[*]}"
apt=("${as_root[@]}" env DEBIAN_FRONTEND=noninteractive apt-get -qq -o DPkg::Lock::Timeout=120)
"${apt[@]}" update || echo "Updating the package lists failed; trying with the old ones." >&2
"${apt[@]}" install --yes --no-install-recommends --no-upgrade "${missing[@]}" >/dev/null
