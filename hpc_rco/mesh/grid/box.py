"""A box of equal rectangles or bricks, which stores no connectivity."""

import math

import numpy as np

from hpc_rco.helpers.arrays import ALL, Array, aligned_zeros
from hpc_rco.mesh.base import Block, Mesh
from hpc_rco.mesh.grid.lattice import Lattice, box_ids, unravel
from hpc_rco.mesh.grid.packing import Packing
from hpc_rco.mesh.shapes import shape
from hpc_rco.parallel.collective import Comm


class Grid(Mesh):
    """Cells and nodes are numbered with x fastest.

    Slots are those of its `packing`, and a local cell's index is its first node's slot. A full box
    is stored just as its `lattice`.
    """

    def __init__(self, comm: Comm, cells: list[int], size: list[float] | None = None) -> None:
        bounds = np.array([[0.0] * len(cells), size or cells], float)
        lattice = Lattice.split(comm, list(cells))
        present = np.zeros(lattice.slots, bool)
        lattice.view(present)[...] = True
        self._lay_out(Packing(lattice, present), bounds, bounds[1] / cells)
        self.cell_size = float(self.spacing.prod() ** (1 / self.dim))
        self.cell_count, self.node_count = math.prod(cells), math.prod(n + 1 for n in cells)
        self.cell_ids = box_ids(lattice.low, lattice.own_cells, self.cells).reshape(-1)

    def _lay_out(self, packing: Packing, bounds: Array, spacing: Array) -> None:
        """What a full box has in common with one that has absent cells."""
        super().__init__()
        self.packing, self.lattice = packing, (lattice := packing.lattice)
        self.comm, self.dim, self.cells = lattice.comm, lattice.dim, lattice.cells
        self.slots, self.owned, self.halo = packing.slots, packing.owned, packing.halo
        self.shape = shape("quad" if self.dim == 2 else "hexahedron")
        self.bounds, self.spacing = bounds, spacing

    def places(self) -> Array:
        """The index of each owned cell in the whole box, x fastest."""
        return self.cell_ids

    def points(self) -> Array:
        lattice = self.lattice
        points = np.full((self.dim, self.slots), np.nan)
        for axis, view in enumerate(lattice.view(points)):
            index = lattice.origin[axis] + np.arange(lattice.box[axis])
            view[...] = lattice.along(axis, self.bounds[0, axis] + index * self.spacing[axis])
        return points.T

    def points_at(self, slots: Array) -> Array:
        return self.bounds[0] + self.packing.indices_at(slots) * self.spacing

    def node_ids(self) -> Array:
        return self.lattice.node_ids()

    def centroids(self, cells: Array | slice = ALL) -> Array:
        indices = np.column_stack(unravel(self.places()[cells], self.cells))
        return self.bounds[0] + (indices + 0.5) * self.spacing

    def volumes(self) -> Array:
        return np.broadcast_to(self.spacing.prod(), len(self.cell_ids))

    def centroid_spacing(self) -> float:
        return self.cell_size

    def own_cells(self) -> Array:
        return self.lattice.owned_cells(np.arange(self.slots)).reshape(-1)

    def with_ghosts(self, values: Array) -> Array:
        local = aligned_zeros((self.slots,), values.dtype)
        owned = self.lattice.owned_cells(local)
        owned[...] = values.reshape(owned.shape)
        self.halo.update(local)
        return local

    def local_bodies(self, marked: Array) -> Array:
        return self.packing.groups(marked)[0].astype(np.int64)

    def _local_cells(self) -> Array:
        return self.lattice.view(np.arange(self.slots))[(slice(-1),) * self.dim]

    def _block(self, name: str, corners: list[int], cells: Array) -> Block:
        cells = cells.reshape(-1)
        return Block(shape(name), self.packing.beside(cells, self.shape.nodes[corners]), cells)

    def blocks(self) -> list[Block]:
        return [self._block(self.shape.name, list(range(self.shape.corners)), self._local_cells())]

    def own_blocks(self) -> list[Block]:
        return [self._block(self.shape.name, list(range(self.shape.corners)), self.own_cells())]

    def boundary(self) -> list[Block]:
        lattice, cells, faces = self.lattice, self._local_cells(), []
        for name, corners in self.shape.faces:
            axis = int(np.ptp(self.shape.nodes[corners], axis=0).argmin())
            index = lattice.origin[axis] + np.arange(max(lattice.box[axis] - 1, 0))
            outermost = self.shape.nodes[corners[0], axis] * (self.cells[axis] - 1)
            layer = cells.compress(index == outermost, axis=self.dim - 1 - axis)
            faces.append(self._block(name, corners, layer))
        return faces
