# Sourced by the batch scripts, with $here set to this folder.
source "$here/site.sh"
load_modules
python=${HPC_RCO_VENV:-$here/../../.venv}/bin/python
if [ ! -x "$python" ]; then
    echo "error: there is no $python; run launch/setup on the login node first" >&2
    exit 2
fi

# Print the value of `srun --mpi` that this MPI library needs, or nothing if the site's own serves.
needed_mpi() {
    local library default
    [ -z "${SLURM_MPI_TYPE:-}" ] || return 0
    library=$("$python" -c 'import mpi4py; mpi4py.rc.initialize = False
from mpi4py import MPI; print(MPI.Get_library_version().strip("\0"))')
    default=$(scontrol show config | sed -n 's/^MpiDefault *= *//p')
    case $default in none | "(null)") default= ;; esac
    case $library in
    *"CRAY MPICH"*) ;;
    *"Open MPI"*)
        if [[ $default != pmix* && $(srun --mpi=list 2>&1) == *pmix* ]]; then echo pmix; fi
        ;;
    *"Intel(R) MPI"*)
        # It speaks whatever the library in this variable does. libpmi.so needs no plugin.
        case $default:${I_MPI_PMI_LIBRARY:-} in
        :*libpmix*) echo pmix ;;
        :*libpmi2* | :) echo pmi2 ;;
        esac
        ;;
    # MPICH and its relatives list how they were configured. Their own client speaks only to pmi2.
    *--with-pmix* | *--with-pmi=pmix*) [ -n "$default" ] || echo pmix ;;
    *--with-pmi* | *--with-slurm*) [ -n "$default" ] || echo pmi2 ;;
    MPICH*) echo pmi2 ;;
    *) [ -n "$default" ] || echo pmi2 ;;
    esac
}

# srun does not inherit --cpus-per-task from sbatch. Where a site sets KillOnBadExit, the first
# process to exit with 75 would get the others killed, and srun would report the signal instead.
# --wait still ends a step in which one process has crashed and the others wait for it.
launcher=(srun --cpus-per-task="${SLURM_CPUS_PER_TASK:-1}" --kill-on-bad-exit=0 --wait=60)
mpi=${SRUN_MPI:-$(needed_mpi)}
[ -z "$mpi" ] || launcher+=(--mpi="$mpi")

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
