#!/bin/bash
# Adds a random value to the .env beside compose.yaml for each password that it lacks.
set -euo pipefail
umask 077

file=$(dirname "$0")/../.env
touch "$file"
[ -z "$(tail -c 1 "$file")" ] || echo >>"$file"
for name in POSTGRES_PASSWORD POLLER_PASSWORD READER_PASSWORD GRAFANA_PASSWORD; do
    grep -q "^$name=" "$file" ||
        echo "$name=$(od -An -N16 -tx1 /dev/urandom | tr -d ' \n')" >>"$file"
done
echo "The passwords are in $(realpath "$file")."
