#!/usr/bin/env bash
# A sweep as a job array, with one task per value. The last to finish writes the table and plots.
#   sbatch -n 16 --array=0-3 launch/slurm/sweep.sbatch CONFIG KEY=V0,V1,V2,V3 [ARGS...]
#SBATCH --job-name=hpc_rco-sweep
#SBATCH --signal=USR1@300
#SBATCH --requeue
#SBATCH --open-mode=append
set -eo pipefail

# SLURM runs a copy of this script, so it has to ask where the original is.
here=${HPC_RCO_SLURM:-$(dirname "$(scontrol show job "$SLURM_JOB_ID" | sed -n 's/^ *Command=\(.*\.sbatch\).*/\1/p' | head -n 1)")}
source "$here/common.sh"

run_until_done sweep --output "results/$(basename "$1" .toml)-sweep-$SLURM_ARRAY_JOB_ID" \
    --resume --only "$SLURM_ARRAY_TASK_ID" "$@"
