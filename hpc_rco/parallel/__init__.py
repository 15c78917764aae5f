"""MPI and PETSc start-up, errors raised on all ranks, ghost values, canonical order."""
