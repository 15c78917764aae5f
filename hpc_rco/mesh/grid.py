"""A box of equal rectangles or bricks, which stores no connectivity."""

import math

import numpy as np

from hpc_rco.helpers.arrays import Array, aligned_zeros
from hpc_rco.mesh.base import Block, Mesh
from hpc_rco.mesh.lattice import Lattice, box_ids, unravel
from hpc_rco.mesh.shapes import shape
from hpc_rco.parallel.collective import Comm


class Grid(Mesh):
    """Cells and nodes are numbered with x fastest.

    A local cell's index is its first node's slot.
    """

    def __init__(self, comm: Comm, cells: list[int], size: list[float] | None = None) -> None:
        super().__init__()
        self.comm, self.dim, self.cells = comm, len(cells), list(cells)
        self.lattice = lattice = Lattice.split(comm, self.cells)
        self.shape = shape("quad" if self.dim == 2 else "hexahedron")
        self.bounds = np.array([[0.0] * self.dim, size or cells], float)
        self.spacing = self.bounds[1] / cells
        self.cell_size = float(self.spacing.prod() ** (1 / self.dim))
        self.cell_count, self.node_count = math.prod(cells), math.prod(n + 1 for n in cells)
        self.cell_ids = box_ids(lattice.low, lattice.own_cells, self.cells).reshape(-1)
        self.slots, self.owned, self.halo = lattice.slots, lattice.owned, lattice.halo

    def points(self) -> Array:
        lattice = self.lattice
        points = np.full((self.dim, self.slots), np.nan)
        for axis, view in enumerate(lattice.view(points)):
            index = lattice.origin[axis] + np.arange(lattice.box[axis])
            view[...] = lattice.along(axis, index * self.spacing[axis])
        return points.T

    def node_ids(self) -> Array:
        return self.lattice.node_ids()

    def centroids(self) -> Array:
        return (np.column_stack(unravel(self.cell_ids, self.cells)) + 0.5) * self.spacing

    def volumes(self) -> Array:
        return np.broadcast_to(self.spacing.prod(), len(self.cell_ids))

    def own_cells(self) -> Array:
        return self.lattice.owned_cells(np.arange(self.slots)).reshape(-1)

    def in_box(self, values: Array) -> Array:
        """From a value per owned cell to this rank's box of them (z, y, x), with 0 where absent."""
        return values.reshape(self.lattice.own_cells[::-1])

    def from_box(self, values: Array) -> Array:
        """The inverse of `in_box`."""
        return values.reshape(-1)

    def with_ghosts(self, values: Array) -> Array:
        local = aligned_zeros((self.slots,), values.dtype)
        self.lattice.owned_cells(local)[...] = self.in_box(values)
        self.halo.update(local)
        return local

    def _local_cells(self) -> Array:
        return self.lattice.view(np.arange(self.slots))[(slice(-1),) * self.dim]

    def _block(self, name: str, corners: list[int], cells: Array) -> Block:
        offsets = self.shape.nodes[corners].astype(int) @ self.lattice.strides
        return Block(shape(name), cells.reshape(-1, 1) + offsets, cells.reshape(-1))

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
