#!/usr/bin/env bash
# Fails if a player's QoE or stall time passes a threshold. Run it with sudo:
#   ci.sh TRACE VIDEO_FOLDER PLAYER_COMMAND...

set -euo pipefail
export LEO_LAB=${LEO_LAB:-ci$$}
trap 'leo-netem down' EXIT

leo-netem up "$1" --video "$2"
leo-netem exec -- timeout 600 "${@:3}"
leo-netem results --out results --min-qoe 0.8 --max-stall 1s --min-chunks "${CHUNKS:-49}"
