# Your site's settings. Every SLURM script here reads this file, and no other needs editing.

# Passed to every sbatch by `submit`. For example: (--account=my-project --partition=cpu)
SBATCH_OPTIONS=()

# What a job must load before Python starts, the same as when you ran launch/setup.
load_modules() {
    : # module load python petsc slepc
}

# The value of `srun --mpi`. If empty, the site's choice stands unless the MPI library needs another.
SRUN_MPI=

# A job stops requeueing itself after this many restarts, in case it is getting nowhere.
MAX_RESTARTS=100
