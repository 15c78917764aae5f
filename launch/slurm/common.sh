# Sourced by the batch scripts, with $here set to this folder.
source "$here/site.sh"
load_modules
python=${HPC_RCO_VENV:-$here/../../.venv}/bin/python
if [ ! -x "$python" ]; then
    echo "error: there is no $python; run launch/setup on the login node first" >&2
    exit 2
fi
if [ -z "$SRUN_MPI" ]; then
    vendor=$("$python" -c 'import mpi4py; mpi4py.rc.initialize = False
from mpi4py import MPI; print(MPI.get_vendor()[0])')
    [ "$vendor" = "Open MPI" ] && SRUN_MPI=pmix || SRUN_MPI=pmi2
fi
# srun does not inherit --cpus-per-task from sbatch.
launcher=(srun --mpi="$SRUN_MPI" --cpus-per-task="${SLURM_CPUS_PER_TASK:-1}")

# Run hpc_rco with these arguments. If it stops with a checkpoint, put this job back in the queue.
run_until_done() {
    local status step
    "${launcher[@]}" "$python" -m hpc_rco "$@" &
    step=$!
    # --signal reaches the ranks by itself. This passes on one that was sent to the batch shell.
    trap 'kill -USR1 $step 2>/dev/null' USR1
    # A trapped signal ends `wait` early.
    while status=0; wait $step || status=$?; kill -0 $step 2>/dev/null; do :; done
    [ $status = 75 ] || exit $status
    if [ "${SLURM_RESTART_COUNT:-0}" -ge "$MAX_RESTARTS" ]; then
        echo "error: not finished after $MAX_RESTARTS restarts; submit it again to go on" >&2
        exit 75
    fi
    echo "requeueing job $SLURM_JOB_ID"
    scontrol requeue "${SLURM_ARRAY_JOB_ID:-$SLURM_JOB_ID}${SLURM_ARRAY_TASK_ID:+_$SLURM_ARRAY_TASK_ID}"
}
