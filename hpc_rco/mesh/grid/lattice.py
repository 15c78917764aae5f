"""The nodes of a grid, cut into one box per process and stored in padded rows along x."""

import math
from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from hpc_rco.helpers.arrays import Array
from hpc_rco.parallel.collective import Comm
from hpc_rco.parallel.halo import Halo
from hpc_rco.simd.lanes import WIDTH

Counts = list[int] | Array  # one per axis

#: Unused slots before the first row and after the last, which vector loads may run into.
MARGIN = 2 * WIDTH


class Layout(NamedTuple):
    """A box, as kernels take it. Node (i, j, k) is at slot first + (k * rows + j) * pitch + i."""

    first: int
    pitch: int
    rows: int
    planes: int


def _factorizations(number: int, parts: int) -> Iterator[tuple[int, ...]]:
    if parts == 1:
        yield (number,)
        return
    for first in range(1, number + 1):
        if number % first == 0:
            yield from ((first, *rest) for rest in _factorizations(number // first, parts - 1))


def padded(length: int) -> int:
    return -(-length // WIDTH) * WIDTH


def largest_box(cells: list[int], parts: tuple[int, ...]) -> list[int]:
    """The stored nodes along each axis, ghosts included, on the process that has the most."""
    return [-(-n // p) + min(p, 2) for n, p in zip(cells, parts)]


def choose_parts(cells: list[int], ranks: int) -> tuple[int, ...]:
    """Processes along each axis, for the least work on the busiest: its rows and its messages."""

    def cost(parts: tuple[int, ...]) -> float:
        box = largest_box(cells, parts)
        # A ghost costs about two nodes' work to exchange, and twice that across x, where it is
        # alone in its cache line.
        ghosts = [min(p - 1, 2) * math.prod(box) / length for p, length in zip(parts, box)]
        return padded(box[0]) * math.prod(box[1:]) + 2 * sum(ghosts) + 2 * ghosts[0]

    return min(_factorizations(ranks, len(cells)), key=cost)


def even_boxes(cells: list[int], ranks: int) -> Array:
    """The `Lattice.boxes` that evenly spaced planes cut. Those that would be flat are all 0."""
    parts = choose_parts(cells, ranks)
    cuts = [np.append(n * np.arange(p) // p, n + 1) for n, p in zip(cells, parts)]
    places = unravel(np.arange(ranks)[:, None], list(parts))
    boxes = np.stack([cut[place + [0, 1]] for cut, place in zip(cuts, places)], axis=-1)
    boxes[(boxes[:, 0] == boxes[:, 1]).any(axis=1)] = 0
    return boxes


def owners_among(boxes: Array, indices: list[Array]) -> Array:
    """Which of the `boxes` (n, 2, dim), which do not overlap, holds each of these places."""
    if not indices[0].size:
        return np.zeros(indices[0].shape, int)
    starts = np.maximum(boxes[:, 0], [index.min() for index in indices])
    ends = np.minimum(boxes[:, 1], [index.max() + 1 for index in indices])
    near = np.flatnonzero((starts < ends).all(axis=1))
    # The faces of the boxes nearby, drawn right through, make a small table of owners.
    faces = [np.unique(along) for along in starts[near].T]
    table = np.zeros([len(along) for along in faces], int)
    for box in near:
        spans = map(np.searchsorted, faces, zip(starts[box], ends[box]))
        table[tuple(slice(*span) for span in spans)] = box
    return table[tuple(np.searchsorted(along, i, "right") - 1 for along, i in zip(faces, indices))]


class Lattice:
    """This process's box of a grid with `cells` cells along x, y and perhaps z.

    Rank r owns the nodes from `boxes[r, 0]` up to `boxes[r, 1]`, and the cells that start at them.
    Those of neighbours need not line up, but along any line of nodes the owners' ranks rise. A rank
    with only zeros there is idle. Each other adds one layer of ghosts to its box, even if it owns
    nothing. A cell's value is stored at its first node.
    """

    def __init__(self, comm: Comm, cells: list[int], boxes: Array) -> None:
        self.comm, self.cells, self.boxes, self.dim = comm, cells, boxes, len(cells)
        self.low: list[int] = boxes[comm.rank, 0].tolist()
        self.high: list[int] = boxes[comm.rank, 1].tolist()
        idle = not any(self.high)
        self.origin = [max(low - 1, 0) for low in self.low]
        ends = [0 if idle else min(high, n) + 1 for high, n in zip(self.high, cells)]
        self.box = [end - start for start, end in zip(self.origin, ends)]
        self.own_cells = [
            min(high, n) - min(low, n) for low, high, n in zip(self.low, self.high, cells)
        ]
        self.pitch = padded(self.box[0])
        self.strides = [1, self.pitch, self.pitch * self.box[1]][: self.dim]
        self.slots = 2 * MARGIN + self.pitch * math.prod(self.box[1:])
        self.layout = Layout(MARGIN, self.pitch, self.box[1], self.box[2] if self.dim == 3 else 1)

    @classmethod
    def split(cls, comm: Comm, cells: list[int]) -> "Lattice":
        return cls(comm, cells, even_boxes(cells, comm.size))

    def coarsened(self, factors: list[int]) -> "Lattice":
        """The lattice of cells `factors` (1 or 2) times as long. An odd last cell is half empty."""
        cells = [-(-n // factor) for n, factor in zip(self.cells, factors)]
        boxes = np.where(self.boxes > self.cells, np.add(cells, 1), -(-self.boxes // factors))
        return Lattice(self.comm, cells, boxes)

    def view(self, values: Array) -> Array:
        """The box (..., z, y, x) within an array (..., slots)."""
        rows = values[..., MARGIN:-MARGIN].reshape(*values.shape[:-1], *self.box[:0:-1], self.pitch)
        return rows[..., : self.box[0]]

    def _part(self, values: Array, counts: list[int]) -> Array:
        starts = [low - origin for low, origin in zip(self.low, self.origin)]
        spans = [slice(start, start + count) for start, count in zip(starts, counts)]
        index: tuple = (..., *spans[::-1])
        return self.view(values)[index]

    def owned_nodes(self, values: Array) -> Array:
        return self._part(values, [high - low for low, high in zip(self.low, self.high)])

    def owned_cells(self, values: Array) -> Array:
        return self._part(values, self.own_cells)

    def along(self, axis: int, values: Array) -> Array:
        """1D `values`, shaped to broadcast along `axis` of a box."""
        return values.reshape(-1, *[1] * axis)

    def node_ids(self) -> Array:
        ids = np.full(self.slots, -1, np.int64)
        self.view(ids)[...] = box_ids(self.origin, self.box, [n + 1 for n in self.cells])
        return ids

    def slot_of(self, indices: list[Array]) -> Array:
        """Slots of the nodes in the box that have these global indices along each axis."""
        steps = zip(indices, self.origin, self.strides)
        return MARGIN + np.sum([(index - start) * stride for index, start, stride in steps], axis=0)

    def indices_of(self, slots: Array) -> list[Array]:
        """The inverse of `slot_of`."""
        within = unravel(slots - MARGIN, [max(n, 1) for n in (self.pitch, *self.box[1:])])
        return [index + start for index, start in zip(within, self.origin)]

    def corner_offsets(self) -> Array:
        """From a cell's slot to its corners'. Bit n of a corner's number is its step on axis n."""
        return (np.arange(2**self.dim)[:, None] >> np.arange(self.dim) & 1) @ self.strides

    def owner_of(self, indices: list[Array]) -> Array:
        return owners_among(self.boxes, indices)

    @property
    def owned(self) -> Array:
        mask = np.zeros(self.slots, bool)
        self.owned_nodes(mask)[...] = True
        return mask

    @cached_property
    def halo(self) -> Halo:
        """Collective on first use."""
        is_ghost = np.zeros(self.slots, bool)
        self.view(is_ghost)[...] = True
        self.owned_nodes(is_ghost)[...] = False
        ghosts, counts = np.flatnonzero(is_ghost), [n + 1 for n in self.cells]
        indices = self.indices_of(ghosts)
        ids = np.ravel_multi_index(indices, counts, order="F")
        return Halo(
            self.comm,
            ghosts,
            self.owner_of(indices),
            ids,
            lambda k: self.slot_of(unravel(k, counts)),
        )


def box_ids(start: Counts, box: Counts, counts: Counts) -> Array:
    """Global ids (z, y, x) of a box within a grid of `counts`, in which x runs fastest."""
    ids = np.zeros((), np.int64)
    for first, length, count in zip(start[::-1], box[::-1], counts[::-1]):
        ids = ids[..., None] * count + np.arange(first, first + length)
    return ids


def unravel(ids: Array, counts: list[int]) -> list[Array]:
    """The indices along x, y and z of global ids."""
    return [ids // math.prod(counts[:axis]) % count for axis, count in enumerate(counts)]
