#!/usr/bin/env bash
# Installs leo-netem and the players on Debian, and streams once. It can be run again.
#   provision.sh INPUTS RESULTS
# INPUTS is an archive of the checkout, with any packages that the host has built.

set -euo pipefail
export DEBIAN_FRONTEND=noninteractive
inputs=/var/tmp/leo-netem
results=$2
install_packages() {
    apt-get install -y -qq --no-install-recommends "$@" >/dev/null
}

rm -rf "$inputs"
mkdir "$inputs"
tar -C "$inputs" --no-same-owner -xf "$1"
apt-get update -qq
install_packages ca-certificates chromium chromium-sandbox curl ffmpeg iperf3 iputils-ping mpv npm

package=$(bash "$inputs/vagrant/fitting-package.sh" "$inputs"/target/*.deb)
if [ -z "$package" ]; then
    [ -x ~/.cargo/bin/cargo ] || curl -sSf https://sh.rustup.rs | sh -s -- -y --profile minimal --default-toolchain 1.95.0
    chmod +x "$inputs"/packaging/assemble
    package=$(CARGO_TARGET_DIR=/var/cache/leo-netem bash "$inputs/scripts/deb")
fi
install_packages --reinstall --allow-downgrades "$package"

if ! cmp -s "$inputs/tests/peers/package-lock.json" /opt/players/package-lock.json || [ ! -e /opt/players/node_modules/.package-lock.json ]; then
    install -D -m 644 -t /opt/players "$inputs"/tests/peers/package*.json
    npm ci --prefix /opt/players --ignore-scripts --no-audit --no-fund --loglevel error
fi

leo-netem doctor
leo-netem run --root --lab smoke --chunks 10 --out "$results/smoke"
