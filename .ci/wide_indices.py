"""On a PETSc with 64-bit indices, every solver must stretch a grid and a mesh as theory says."""

from pathlib import Path

import numpy as np

import hpc_rco
from hpc_rco.parallel.petsc import MPI, PETSc

assert np.dtype(PETSc.IntType).itemsize == 8, "this PETSc has 32-bit indices"

# Each is a bar of 1 x 1 x 2, whose compliance is F**2 L / (E A) = 2.
MESHES = {
    "grid": {"cells": [8, 8, 16], "size": [1, 1, 2]},
    "mesh": {"file": Path(__file__).parents[1] / "tests/fixtures/gmsh_tet.msh"},
}
for kind, mesh in MESHES.items():
    for solver in ("direct", "gamg", "multigrid"):
        config = {
            "mesh": mesh,
            "supports": [{"where": {axis: 0}, "fix": axis} for axis in "xyz"],
            "loads": [{"where": {"z": 2}, "force": [0, 0, 1]}],
            "solver": {"method": solver},
        }
        result = hpc_rco.evaluate(config)
        np.testing.assert_allclose(result.compliances, 2, rtol=1e-6)
        assert result.summary["solver"] == solver, f"{solver} fell back on another solver"
        if MPI.COMM_WORLD.rank == 0:
            print(f"64-bit indices: {solver} is right on a {kind}", flush=True)
