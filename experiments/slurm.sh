#!/usr/bin/env bash
# Runs one shard of a grid for each task of a Slurm job array, and merges them when it is no array:
#   job=$(sbatch --parsable --array=1-8 experiments/slurm.sh paper --out results)
#   sbatch --dependency=afterok:"$job" experiments/slurm.sh paper --out results
# Every node must see --out. LEO_NETEM names the program if it is not on the PATH.
#SBATCH --job-name=leo-netem

set -euo pipefail
export RAYON_NUM_THREADS=${SLURM_CPUS_PER_TASK:-1}
shard=()
if [ -n "${SLURM_ARRAY_TASK_ID:-}" ]; then
    shard=(--shard "$((SLURM_ARRAY_TASK_ID - SLURM_ARRAY_TASK_MIN + 1))/$SLURM_ARRAY_TASK_COUNT")
fi
exec "${LEO_NETEM:-leo-netem}" eval "$@" "${shard[@]}"
