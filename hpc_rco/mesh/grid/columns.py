"""A grid's cells, dealt out again so that each process has whole columns along one axis."""

import numpy as np

from hpc_rco.helpers.arrays import Array
from hpc_rco.mesh.grid.box import Grid
from hpc_rco.mesh.grid.lattice import even_boxes, owners_among
from hpc_rco.parallel.halo import Halo
from hpc_rco.parallel.petsc import MPI
from hpc_rco.parallel.traffic import traffic

_TAG = 7312

#: By rank, the slices of a local array that it has too.
Overlaps = dict[int, tuple[slice, ...]]


class Box:
    """Between a value per owned cell and this process's box of cells (z, y, x)."""

    def __init__(self, grid: Grid) -> None:
        lattice = grid.lattice
        self._shape = tuple(lattice.own_cells[::-1])
        self._present: Array | slice = slice(None)
        if len(grid.cell_ids) < np.prod(self._shape):
            within = grid.packing.indices_at(grid.own_cells()) - lattice.low
            self._present = np.ravel_multi_index(tuple(within.T[::-1]), self._shape)

    def fill(self, values: Array) -> Array:
        """With 0 in the absent cells."""
        box = np.zeros(self._shape, values.dtype)
        box.reshape(-1)[self._present] = values
        return box

    def pick(self, box: Array) -> Array:
        """The inverse of `fill`, and its adjoint."""
        return box.reshape(-1)[self._present]


def _shared_out(sections: Array, whole: Array) -> Array:
    """A rectangle (ranks, 2, 2) of the `whole` cross-section for each rank.

    Where the `sections` of their boxes line up, the ranks in a row share theirs among them, and
    need no others. Otherwise the whole is cut evenly.
    """
    distinct, groups = np.unique(sections, axis=0, return_inverse=True)
    if np.ptp(distinct, axis=1).prod(axis=1).sum() > whole.prod():
        return even_boxes(whole[::-1].tolist(), len(sections))[..., ::-1].clip(max=whole)
    shares = sections.copy()
    for group, (first, end) in enumerate(distinct[:, :, 0]):
        ranks = np.flatnonzero(groups.reshape(-1) == group)
        cuts = first + (end - first) * np.arange(len(ranks) + 1) // len(ranks)
        shares[ranks, 0, 0], shares[ranks, 1, 0] = cuts[:-1], cuts[1:]
    return shares


def _overlaps(box: Array, others: Array) -> Overlaps:
    """The part of `box` (2, 3) that lies in each rank's of the `others`, if any does."""
    starts, ends = np.maximum(others[:, 0], box[0]), np.minimum(others[:, 1], box[1])
    return {
        rank: tuple(map(slice, starts[rank] - box[0], ends[rank] - box[0]))
        for rank in np.flatnonzero((starts < ends).all(axis=1)).tolist()
    }


class Columns:
    """Each process takes a rectangle of the cross-section, through all layers along the axis.

    Sums and sweeps along the axis are then local, keep every process busy, and are done in the
    same order on any partition. Columns are an array (layers, rows, places), where `across` has
    the grid's axes of the last two. In 2D there is one place. Everything is collective.
    """

    def __init__(self, grid: Grid, axis: int) -> None:
        self._comm, self.axis, rank = grid.comm, axis, grid.comm.rank
        self.across = [each for each in reversed(range(grid.dim)) if each != axis]
        self._order = [grid.dim - 1 - each for each in (axis, *self.across)]
        self._box = grid.lattice.own_cells[::-1]
        # Each rank's cells (ranks, 2, 3) along layers, rows and places: now, and as columns.
        boxes = np.tile([[0], [1]], (grid.comm.size, 1, 3))
        boxes[..., : grid.dim] = grid.lattice.boxes.clip(max=grid.cells)[..., [axis, *self.across]]
        whole = boxes[:, 1].max(axis=0)
        self._sections = _shared_out(boxes[..., 1:], whole[1:])
        columns = np.insert(self._sections, 0, [0, whole[0]], axis=2)
        self._in_box = _overlaps(boxes[rank], columns)
        self._in_columns = _overlaps(columns[rank], boxes)
        self.shape: tuple[int, ...] = tuple(np.ptp(columns[rank], axis=0).tolist())

    def _exchange(self, source: Array, sent: Overlaps, target: Array, received: Overlaps) -> None:
        comm, me = self._comm, self._comm.rank
        outgoing = {r: np.ascontiguousarray(source[part]) for r, part in sent.items() if r != me}
        incoming = {
            r: np.empty(target[part].shape, target.dtype) for r, part in received.items() if r != me
        }
        requests = [comm.Irecv(buffer, rank, _TAG) for rank, buffer in incoming.items()]
        requests += [comm.Isend(message, rank, _TAG) for rank, message in outgoing.items()]
        if me in sent:
            target[received[me]] = source[sent[me]]
        MPI.Request.Waitall(requests)
        for rank, buffer in incoming.items():
            target[received[rank]] = buffer
        traffic.messages += len(outgoing)
        traffic.message_bytes += sum(message.nbytes for message in outgoing.values())

    def _turned(self, box: Array) -> Array:
        """A view of this process's box, with the axes of columns."""
        return np.atleast_3d(box.reshape(self._box).transpose(self._order))

    def of_box(self, box: Array) -> Array:
        """From this process's box of cells (z, y, x)."""
        columns = np.empty(self.shape, box.dtype)
        self._exchange(self._turned(box), self._in_box, columns, self._in_columns)
        return columns

    def to_box(self, columns: Array) -> Array:
        """The inverse of `of_box`, and its adjoint."""
        box = np.empty(self._box, columns.dtype)
        self._exchange(columns, self._in_columns, self._turned(box), self._in_box)
        return box

    def rim(self) -> Halo:
        """For a flat layer (rows + 2, places + 2), whose outermost entries are other processes'."""
        _, rows, places = self.shape
        corner = self._sections[self._comm.rank, 0] - 1
        is_rim = np.pad(np.zeros((rows, places), bool), 1, constant_values=rows * places > 0)
        row, place = (np.argwhere(is_rim) + corner).T
        height, width = self._sections[:, 1].max(axis=0)
        inside = (row >= 0) & (row < height) & (place >= 0) & (place < width)
        row, place = row[inside], place[inside]

        def locate(keys: Array) -> Array:
            return (keys // width - corner[0]) * (places + 2) + keys % width - corner[1]

        keys, owners = row * width + place, owners_among(self._sections, [row, place])
        return Halo(self._comm, locate(keys), owners, keys, locate)
