"""The cells of a box of cubes that hold some of a part."""

import math

import numpy as np

from hpc_rco.errors import InputError
from hpc_rco.geometry.repair import place
from hpc_rco.helpers.arrays import Array, aligned_zeros
from hpc_rco.mesh.base import Block
from hpc_rco.mesh.grid.box import Grid
from hpc_rco.mesh.grid.lattice import Lattice, unravel
from hpc_rco.mesh.grid.packing import Packing
from hpc_rco.mesh.part.balancing import balanced
from hpc_rco.mesh.part.bodies import find_bodies
from hpc_rco.mesh.part.envelope import Envelope
from hpc_rco.mesh.part.frame import Frame
from hpc_rco.mesh.part.shares import fill
from hpc_rco.parallel.collective import Comm, total


def _numbered(packing: Packing, slots: Array) -> tuple[Array, int]:
    """Global ids, x fastest, of the owned nodes or cells at these rising slots, and their count.

    Collective. It sums one count for each row of the grid, along which the owners' ranks rise.
    """
    comm, counts = packing.lattice.comm, [n + 1 for n in packing.lattice.cells]
    row = packing.places_at(slots, counts) // counts[0]
    mine = np.bincount(row, minlength=math.prod(counts[1:]))
    so_far, others = np.empty_like(mine), total(comm, mine) - mine
    comm.Scan(mine, so_far)
    # Other ranks' come first if they are in an earlier row, or in the same row on a lower rank.
    before = (np.cumsum(others) - others) + (so_far - mine)
    return before[row] + np.arange(len(slots)), int(others.sum()) + len(slots)


class PartGrid(Grid):
    """Cells that hold none of the part are *absent*, as are nodes that touch only those.

    They have no id and no owner, and a slot only where they share a tile of the packing with a
    present node. Each other cell has a *share*: the part of its volume that is inside the envelope.
    """

    def __init__(self, comm: Comm, envelope: Envelope, frame: Frame) -> None:
        """Collective."""
        self.envelope, self.frame = envelope, frame
        lattice = Lattice.split(comm, frame.cells)
        filling = fill(envelope.surface, frame, lattice)
        if comm.size > 1:
            lattice = balanced(lattice, filling.cells)
            filling = fill(envelope.surface, frame, lattice)
        packing = Packing.around(lattice, filling.cells)
        bodies = find_bodies(packing, packing.slot_of(filling.cells), filling.shares)
        if not len(bodies.first_cells):
            raise InputError(f"cells of {frame.size:g} lose the whole part; lower mesh.cell_size")
        kept = bodies.labels >= 0
        if total(comm, int((~kept).sum())):
            packing = Packing.around(lattice, filling.cells[kept])

        self._lay_out(packing, frame.bounds, np.full(lattice.dim, frame.size))
        self.cell_size = frame.size
        self._own_cells = packing.slot_of(filling.cells[kept])
        self.body_count, self._first_cells = len(bodies.first_cells), bodies.first_cells
        self._bodies = self.with_ghosts(bodies.labels[kept]) if self.body_count > 1 else None
        #: The share of each owned cell.
        self.shares = filling.shares[kept]
        self._offsets = filling.offsets[kept[filling.shares < 1]]
        #: (slots,) the share of the cell that starts at each node, ghosts included.
        self.slot_shares = self.with_ghosts(self.shares.astype(np.float32))
        self.cell_ids, self.cell_count = _numbered(packing, self._own_cells)
        self._node_ids = np.full(self.slots, -1, np.int64)
        self._node_ids[self.owned], self.node_count = _numbered(packing, np.flatnonzero(self.owned))
        self.halo.update(self._node_ids)
        #: Whether the cells are just those of the mesh file, so that its nodes are the grid's.
        self.is_conforming = envelope.cube_size is not None

    def corners(self, cells: Array) -> Array:
        """The slots (n, corners) of these local cells' nodes."""
        return self.packing.beside(cells, self.shape.nodes)

    def places(self) -> Array:
        return self.packing.places_at(self._own_cells, self.cells)

    def node_places(self) -> Array:
        """The index of each owned node among those of the whole box, x fastest."""
        return self.packing.places_at(np.flatnonzero(self.owned), [n + 1 for n in self.cells])

    def points(self) -> Array:
        points, slots = (
            np.full((self.dim, self.slots), np.nan).T,
            np.flatnonzero(self.packing.present),
        )
        points[slots] = self.points_at(slots)
        return points

    def node_ids(self) -> Array:
        return self._node_ids

    def node_labels(self, source: str) -> Array:
        raise InputError(
            f"{source} names nodes by id, but a part on the grid has other nodes than its file; "
            "give points instead, or leave out mesh.cell_size"
        )

    def material_centroids(self) -> Array:
        centroids = self.centroids()
        centroids[self.shares < 1] += self.cell_size * self._offsets
        return centroids

    def volumes(self) -> Array:
        return self.shares * self.spacing.prod()

    def own_cells(self) -> Array:
        return self._own_cells

    def with_ghosts(self, values: Array) -> Array:
        local = aligned_zeros((self.slots,), values.dtype)
        local[self._own_cells] = values
        self.halo.update(local)
        return local

    def _local_cells(self) -> Array:
        cells = np.flatnonzero(self.slot_shares)
        # Those that start at the last nodes of the process's box lie outside it.
        last = np.add(self.lattice.origin, self.lattice.box) - 1
        return cells[(self.packing.indices_at(cells) < last).all(axis=1)]

    def boundary(self) -> list[Block]:
        """The staircase between present and absent cells.

        A ghost cell's far side is left out where it is not known. It has no owned node.
        """
        lattice, cells, faces = self.lattice, self._local_cells(), []
        indices = self.packing.indices_at(cells).T
        for name, corners in self.shape.faces:
            axis = int(np.ptp(self.shape.nodes[corners], axis=0).argmin())
            step = 1 if self.shape.nodes[corners[0], axis] else -1
            beyond = indices[axis] + step
            is_open, is_known = beyond < 0, beyond >= lattice.origin[axis]
            others = self.packing.beside(cells[is_known], step * np.eye(self.dim)[[axis]])
            is_open[is_known] = self.slot_shares[others[:, 0]] == 0
            faces.append(self._block(name, corners, cells[is_open]))
        return faces

    def node_bodies(self, wanted: Array) -> tuple[Array, Array]:
        if self._bodies is None:
            return super().node_bodies(wanted)
        cells = self._local_cells()
        keys = self.corners(cells) * self.body_count + self._bodies[cells, None]
        slots, bodies = np.divmod(np.unique(keys), self.body_count)
        kept = self.owned[slots] & (wanted[slots] | (np.bincount(slots)[slots] > 1))
        return slots[kept], bodies[kept]

    def describe_body(self, body: int) -> str:
        indices = np.array(unravel(self._first_cells[body], self.cells))
        return f"the body with the cell at {place(self.frame.to_part(indices + 0.5))}"
