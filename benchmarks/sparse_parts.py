"""Multigrid's CPU time and resident memory on parts that fill a tenth of a box, and on the box.

python benchmarks/sparse_parts.py
"""

import resource
import subprocess
import sys
import time
from pathlib import Path

import numpy as np

from hpc_rco.config.schema import SolverConfig
from hpc_rco.fem.elements import Material
from hpc_rco.fem.forces import Forces
from hpc_rco.fem.structure import GridStructure
from hpc_rco.helpers.arrays import Array, aligned_zeros
from hpc_rco.mesh.grid import Grid
from hpc_rco.parallel.petsc import MPI
from hpc_rco.parallel.timing import Stopwatch
from hpc_rco.solvers.selection import CheckedSolver

LOADS = 4
#: Which points of the unit cube are inside. Each shape reaches from z = 0 to z = 1.
SHAPES = {
    "box": lambda x, y, z: z > 0,
    "diagonal bar": lambda x, y, z: (x - y) ** 2 + (y - z) ** 2 + (z - x) ** 2 < 0.063,
    "tube": lambda x, y, z: np.abs(np.hypot(x - 0.5, y - 0.5) - 0.48) < 0.0166,
}


class Shape(Grid):
    """Just what the solver asks of a grid with absent cells."""

    def __init__(self, name: str, across: int) -> None:
        super().__init__(MPI.COMM_SELF, [across] * 3)
        inside = SHAPES[name](*self.centroids().T / across)
        self._own_cells, self.cell_ids = super().own_cells()[inside], self.cell_ids[inside]
        self.owned = np.zeros(self.slots, bool)
        for offset in self.lattice.corner_offsets():
            self.owned[self._own_cells + offset] = True

    def own_cells(self) -> Array:
        return self._own_cells


def resident_bytes() -> int:
    return int(Path("/proc/self/statm").read_text().split()[1]) * resource.getpagesize()


def measure(name: str, across: int) -> str:
    """The memory includes the displacements and their residuals."""
    grid = Shape(name, across)
    height = grid.points()[:, 2].copy()
    structure = GridStructure(grid, Material(1.0, 0.3), np.tile(height == 0, (3, 1)))
    top = np.flatnonzero((height == across) & grid.owned)
    loads = Forces(top, np.random.default_rng(0).normal(1, 1, (LOADS, len(top))))
    before = resident_bytes()
    solver = CheckedSolver(structure, SolverConfig(method="multigrid"), LOADS, Stopwatch())
    fields, times = aligned_zeros((LOADS, 3, grid.slots)), [time.process_time()]
    solver.update(np.ones(len(grid.cell_ids)))
    times.append(time.process_time())
    iterations = solver.solve(loads, fields, 1e-5)[1]
    update, solve = np.diff([*times, time.process_time()])
    memory = resident_bytes() - before
    solver.close()
    return (
        f"{name}: {len(grid.cell_ids):,} cells, {grid.owned.sum():,} nodes, {memory / 1e6:.0f} MB, "
        f"update {update:.2f} s, solve {solve:.2f} s in {iterations} iterations"
    )


if __name__ == "__main__":
    if len(sys.argv) > 1:
        measure(sys.argv[1], 40)  # loads the kernels
        print(measure(sys.argv[1], 120))
    else:
        for shape in SHAPES:
            subprocess.run([sys.executable, __file__, shape], check=True)
