#!/usr/bin/env bash
# Prints the first of the packages named that this machine can install, if there is one: fitting-package.sh DEB...
# One that was built for another architecture, or on a newer C library, declares so and is passed over.

set -euo pipefail
for package in "$@"; do
    [ -e "$package" ] || continue
    if [ "$(dpkg-deb --field "$package" Architecture)" = "$(dpkg --print-architecture)" ] &&
        apt-get install --simulate --no-remove --allow-downgrades "$(realpath "$package")" >/dev/null 2>&1; then
        echo "$package"
        break
    fi
    echo "note: $(basename "$package") does not fit this machine" >&2
done
