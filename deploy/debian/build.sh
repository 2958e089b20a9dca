#!/bin/bash
# "make deb": builds the packages in a copy of the sources, and leaves them in build/deb.
# DEBFULLNAME and DEBEMAIL name their maintainer. Run it from the top of the checkout.
set -euo pipefail
umask 022

tree=build/deb/source
version=$(<VERSION)
# The headers of a minor release can call functions that the one before it lacks.
server=$("${PG_CONFIG:-pg_config}" --version | grep -oE '[0-9.]+' | sed -n 1p)
major=${server%%.*}
maintainer="${DEBFULLNAME:-fleetlog maintainers} <${DEBEMAIL:-fleetlog@example.org}>"
changed=${SOURCE_DATE_EPOCH:-$(git log -1 --format=%ct 2>/dev/null || date +%s)}

# Objects stay from one build to the next, unless they are for another server version.
grep -qsF "(>= $server)" "$tree/debian/control" || rm -rf "$tree"
mkdir -p "$tree"
find "$tree" -mindepth 1 -maxdepth 1 ! -name build -exec rm -rf {} +
rm -f build/deb/*.{deb,buildinfo,changes}
cp -a Makefile VERSION extension poller sql deploy docs "$tree"
cp -a deploy/debian "$tree"
cp deploy/systemd/fleetlog.sysusers "$tree/debian"

cd "$tree"
control=$(<debian/control.in)
control=${control//@MAJOR@/$major}
control=${control//@SERVER@/$server}
echo "${control//@MAINTAINER@/"$maintainer"}" >debian/control
cat >debian/changelog <<EOF
fleetlog ($version) unstable; urgency=medium

  * Package fleetlog $version.

 -- $maintainer  $(date --utc --rfc-email --date="@$changed")
EOF

if ! MAKEFLAGS='' dpkg-buildpackage --build=binary --no-sign --no-pre-clean >../build.log 2>&1; then
    tail -n 30 ../build.log >&2
    echo "HINT: the whole log is build/deb/build.log." >&2
    exit 1
fi
cd ../../..
printf '%s\n' build/deb/*.deb
