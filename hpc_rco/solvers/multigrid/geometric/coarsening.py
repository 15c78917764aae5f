"""How the cells of a grid's level lie in those of the next coarser one.

A cell's *position* in its parent has one bit per axis.
"""

from dataclasses import dataclass

import numpy as np

from hpc_rco.helpers.arrays import Array
from hpc_rco.mesh.grid.lattice import Lattice
from hpc_rco.mesh.grid.packing import Packing


@dataclass
class Coarsening:
    """A coarse level, and how this process's cells of the level above lie in it."""

    factors: list[int]
    widths: Array  # of a cell along each axis, in finest cells
    packing: Packing
    cells: Array  # slots in the coarse lattice of the cells that have children here, rising
    parents: Array  # for each child, an index into `cells`
    positions: Array  # for each child

    @classmethod
    def of(cls, fine: Lattice, children: Array, factors: list[int], widths: Array) -> "Coarsening":
        """Below the cells at the slots `children` of `fine`. Collective."""
        lattice, indices = fine.coarsened(factors), fine.indices_of(children)
        slots = lattice.slot_of([index // factor for index, factor in zip(indices, factors)])
        positions = np.zeros(len(children), np.int32)
        for axis, (index, factor) in enumerate(zip(indices, factors)):
            positions |= index % factor << axis
        used = np.zeros(lattice.slots, bool)
        used[slots] = True
        cells, parents = np.flatnonzero(used), (np.cumsum(used) - 1)[slots]
        return cls(factors, widths, Packing.around(lattice, cells), cells, parents, positions)

    def below(self, children: Array) -> tuple["Coarsening", Array]:
        """For just the children with these indices. Also the indices of their parents."""
        used, parents = np.unique(self.parents[children], return_inverse=True)
        part = self.cells[used], parents, self.positions[children]
        return Coarsening(self.factors, self.widths, self.packing, *part), used
