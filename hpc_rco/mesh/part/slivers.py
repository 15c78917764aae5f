"""Cut cells that hold too little of a part to have a stress of their own.

Such a cell's middle lies outside the part, and its outer nodes carry next to nothing. Its strain
can be twice the true one, however fine the grid. A fuller neighbour stands for it.
"""

import itertools

import numpy as np

from hpc_rco.helpers.arrays import Array
from hpc_rco.mesh.base import Mesh
from hpc_rco.mesh.part.grid import PartGrid
from hpc_rco.parallel.collective import total

#: A sliver has less than this of the share of a cell that it touches. So a thin wall has none.
SLIVER = 0.1


def _with_neighbours(grid: PartGrid) -> tuple[Array, Array]:
    """The owned slivers, and the slot of each one's nearest neighbour that is full enough."""
    cells = np.flatnonzero(grid.shares < SLIVER)
    steps = np.array(list(itertools.product((-1, 0, 1), repeat=grid.dim)))
    indices = grid.packing.indices_at(grid.own_cells()[cells])
    around = (indices[:, None] + steps).clip(0, np.array(grid.cells) - 1)
    slots = grid.packing.slots_at(around)
    shares = grid.slot_shares[slots]
    least = SLIVER * shares.max(axis=1)
    material = grid.frame.to_grid(grid.material_centroids()[cells])
    distances = np.linalg.norm(around + 0.5 - material[:, None], axis=2).round(4)
    nearest = np.where(shares >= least[:, None], distances, np.inf).argmin(axis=1)
    is_sliver = grid.slot_shares[grid.own_cells()[cells]] < least
    return cells[is_sliver], slots[is_sliver, nearest[is_sliver]]


def slivers_of(mesh: Mesh) -> Array:
    """A mask of the owned cells."""
    mask = np.zeros(len(mesh.cell_ids), bool)
    if isinstance(mesh, PartGrid):
        mask[_with_neighbours(mesh)[0]] = True
    return mask


def from_neighbours(mesh: Mesh, fields: dict[str, Array]) -> dict[str, Array]:
    """These values per owned cell, with each sliver's replaced by its neighbour's. Collective."""
    if not isinstance(mesh, PartGrid):
        return fields
    fields = {name: each.copy() for name, each in fields.items()}
    (cells, neighbours), waiting = _with_neighbours(mesh), slivers_of(mesh)
    while total(mesh.comm, int(waiting.sum())):  # a neighbour may be a sliver too, but is fuller
        for values in (*fields.values(), waiting):
            values[cells] = mesh.with_ghosts(1.0 * values)[neighbours]
    return fields
