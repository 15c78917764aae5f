#!/usr/bin/env bash
# One long run, which checkpoints before each time limit and requeues itself until it is done.
#   sbatch -n 64 -t 4:00:00 launch/slurm/job.sbatch CONFIG [ARGS...]
#SBATCH --job-name=hpc_rco
#SBATCH --signal=USR1@300
#SBATCH --requeue
#SBATCH --open-mode=append
set -eo pipefail

# SLURM runs a copy of this script, so it has to ask where the original is.
here=${HPC_RCO_SLURM:-$(dirname "$(scontrol show job "$SLURM_JOB_ID" | sed -n 's/^ *Command=\(.*\.sbatch\).*/\1/p' | head -n 1)")}
source "$here/common.sh"

# The job's id stays the same through requeues. An --output among ARGS replaces this one.
run_until_done run --output "results/$(basename "$1" .toml)-$SLURM_JOB_ID" --resume "$@"
