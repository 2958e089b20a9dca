#!/bin/bash
# Prints fleetlog(1), made from the program's own help so that the two cannot differ.
# Usage: manpage.sh PROGRAM
set -euo pipefail
program=$1

# Turns help into roff: options become a list, and other indented lines keep their layout.
to_roff() {
    sed -e 's/\\/\\e/g' -e 's/-/\\-/g' -e "s/'/\\\\(aq/g" -e 's/^\./\\\&./' | awk '
        verbatim && !/^  / { print ".EE"; verbatim = 0 }
        /^$/ || /^Options:$/ { paragraph = 1; options = options || /^Options/; next }
        sub(/^Usage: /, "") { print "\\fB" $0 "\\fR"; next }
        options && sub(/^  /, "") && match($0, /  +/) {
            print ".TP\n\\fB" substr($0, 1, RSTART - 1) "\\fR\n" substr($0, RSTART + RLENGTH)
            paragraph = 0
            next
        }
        paragraph { print ".PP"; paragraph = 0 }
        /^  / && !verbatim { print ".EX"; verbatim = 1 }
        { print }
        END { if (verbatim) print ".EE" }'
}

version=$("$program" --version)
commands=$("$program" --help | awk '/^  [a-z]/ { print $1 }')

cat <<EOF
.TH FLEETLOG 1 $(date --utc --date="@${SOURCE_DATE_EPOCH:-$(date +%s)}" +%F) "$version" "User Commands"
.nh
.ad l
EOF
cat <<'EOF'
.SH NAME
fleetlog \- log Modbus devices into PostgreSQL
.SH SYNOPSIS
\fBfleetlog\fR \fICOMMAND\fR [\fIARGUMENT\fR...] [\fIOPTION\fR...]
.SH DESCRIPTION
fleetlog polls gensets, chargers, battery systems and inverters, and stores the bytes from the wire
in PostgreSQL, where the views in schema \fBfleetlog\fR decode them.
.SH COMMANDS
EOF
for command in $commands; do
    echo ".SS $command"
    "$program" "$command" --help | to_roff
done
cat <<'EOF'
.SH ENVIRONMENT
Without \fB\-d\fR, the database comes from \fBPGHOST\fR, \fBPGUSER\fR, \fBPGDATABASE\fR and the rest
of libpq's environment.
.SH EXIT STATUS
0 is success, 2 is bad usage or input, and 1 is any other failure.
.SH FILES
.TP
.I /etc/default/fleetlog
The environment and options of \fBfleetlog.service\fR.
.TP
.I /etc/fleetlog/pgpass
Its password file, for a database on another machine.
.TP
.I /var/lib/fleetlog
Its spool and cached fleet.
.SH SEE ALSO
.BR psql (1),
and the manual in \fIshare/doc/fleetlog\fR under the installation's prefix.
EOF
