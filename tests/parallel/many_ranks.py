"""Run on 8 ranks by test_many_ranks.py. Two and three never cut a grid along two axes."""

import sys
from pathlib import Path

import meshes
import numpy as np
from problems import WORLD, cantilever, merged, write

from hpc_rco import optimize, read_result
from hpc_rco.mesh.grid.lattice import choose_parts
from hpc_rco.parallel.petsc import MPI

folder = Path(sys.argv[1])
tip = [{"name": "tip", "where": {"x": 6}, "limit": 1e4}]
strength = {"minimize": "stress", "displacements": tip}
grid = cantilever(
    (6, 9, 10),
    problem=strength,
    design={"symmetry": ["z"]},
    solver={"method": "multigrid", "tolerance": 1e-10},
    continuation={"max_iterations": 2},
)
deck = write(folder / "m.inp", meshes.deck(*meshes.box("tetra", (6, 3, 3))))
mesh = cantilever(
    (6, 3, 3),
    mesh={"cells": None, "size": None, "file": deck},
    problem=strength,
    solver={"method": "gamg", "tolerance": 1e-10},
    continuation={"max_iterations": 2},
)
assert all(np.count_nonzero(np.array(choose_parts([6, 9, 10], n)) > 1) >= 2 for n in (4, 8))

# Each half takes a problem's first iteration, and all eight finish both.
half, configs = WORLD.Split(WORLD.rank % 2), [grid, mesh]
stopping = merged(configs[WORLD.rank % 2], run={"stop_after": 1})
optimize(stopping, output=folder / str(WORLD.rank % 2), comm=half)
WORLD.Barrier()
for number, config in enumerate(configs):
    optimize(config, output=folder / str(number), resume=True)
if WORLD.rank < 2:
    alone = optimize(configs[WORLD.rank], comm=MPI.COMM_SELF)
    together = read_result(folder / str(WORLD.rank))
    for name in ("x", "compliances", "peak_stress", "peak_scenario"):
        np.testing.assert_allclose(getattr(together, name), getattr(alone, name), 1e-6, 1e-9)
    print(f"equal on {together.summary['ranks']}", flush=True)
