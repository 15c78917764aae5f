#!/usr/bin/env bash
# One point of a scaling study. Each point updates the table and the plot. `submit` sends them all.
#   sbatch -n 128 launch/slurm/scale.sbatch CONFIG --output DIR [--weak --base 16] [ARGS...]
#SBATCH --job-name=hpc_rco-scale
set -eo pipefail

# SLURM runs a copy of this script, so it has to ask where the original is.
here=${HPC_RCO_SLURM:-$(dirname "$(scontrol show job "$SLURM_JOB_ID" | sed -n 's/^ *Command=\(.*\.sbatch\).*/\1/p' | head -n 1)")}
source "$here/common.sh"

exec "$python" -m hpc_rco scale --ranks "$SLURM_NTASKS" --launcher "${launcher[*]} -n {ranks}" "$@"
