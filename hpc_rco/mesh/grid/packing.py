"""Storage for the nodes of a lattice that a part touches, and for no others.

Each row of the box along x is cut into *tiles* of WIDTH nodes. Tiles with a present node are
stored one after another, between the lattice's margins. A full box is stored just as its lattice.

Kernels reach a node's neighbours along x by adding -1 or 1 to a slot, which crosses into the next
stored tile. Where a cell joins the two nodes, that is the right tile. Elsewhere it may be any
other, but then the value is multiplied by a modulus or a stencil entry that is 0.
"""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from hpc_rco.helpers.arrays import Array, aligned_zeros
from hpc_rco.mesh.grid.lattice import MARGIN, Lattice
from hpc_rco.parallel.collective import total
from hpc_rco.simd.lanes import WIDTH

#: The slot of every tile that is not stored. It lies in the margin, which holds 0.
_NOWHERE = WIDTH


class Tiles(NamedTuple):
    """A packing, as kernels take it. Tile n starts at slot MARGIN + n * WIDTH."""

    starts: Array  # (planes * rows + 1,) row r has the tiles from starts[r] up to starts[r + 1]
    columns: Array  # (tiles,) the place of each in its row: its first node's x, over WIDTH
    slots: Array  # (planes, rows, columns) the first slot of every tile of the box
    size: int  # the number of slots


class Packing:
    """The tiles of `lattice` that hold a node which is `present` (slots,) on any process.

    A process need mark only the corners of its own cells. Collective.
    """

    def __init__(self, lattice: Lattice, present: Array) -> None:
        self.lattice, marks = lattice, present.astype(np.uint8)
        lattice.halo.accumulate(marks)
        lattice.halo.update(marks)
        present, margin = np.minimum(marks, 1, out=marks).view(bool), MARGIN // WIDTH
        stored = present.reshape(-1, WIDTH).any(axis=1)
        stored[:margin] = stored[-margin:] = True
        self._kept = np.flatnonzero(stored)
        self._first_slots = np.where(stored, WIDTH * (np.cumsum(stored) - 1), _NOWHERE)
        self.is_whole, self.slots = bool(stored.all()), WIDTH * len(self._kept)
        self.shape = lattice.dim, self.slots
        #: Masks over the packed slots.
        self.present, self.owned = self.packed(present), self.packed(lattice.owned)
        self.owned &= self.present
        self.node_count = int(total(lattice.comm, self.owned.sum()))
        self.halo = lattice.halo.restricted(present, self.slot_of)

        _, pitch, rows, planes = lattice.layout
        in_rows = stored[margin:-margin].reshape(planes * rows, pitch // WIDTH)
        self.tiles = Tiles(
            starts=np.append(0, np.cumsum(in_rows.sum(axis=1))),
            columns=np.nonzero(in_rows)[1].astype(np.int32),
            slots=self._first_slots[margin:-margin].reshape(planes, rows, pitch // WIDTH),
            size=self.slots,
        )

    @classmethod
    def around(cls, lattice: Lattice, cells: Array) -> "Packing":
        """For the corners of the cells at these slots of the lattice. Collective."""
        present = np.zeros(lattice.slots, bool)
        for offset in lattice.corner_offsets():
            present[cells + offset] = True
        return cls(lattice, present)

    def slot_of(self, slots: Array) -> Array:
        """The packed slots of nodes, from their slots in the lattice.

        Those in tiles that are not stored get slots in the margin.
        """
        return slots if self.is_whole else self._first_slots[slots // WIDTH] + slots % WIDTH

    def lattice_slots(self, slots: Array) -> Array:
        """The inverse of `slot_of`."""
        return slots if self.is_whole else self._kept[slots // WIDTH] * WIDTH + slots % WIDTH

    def slots_at(self, indices: Array) -> Array:
        """The packed slots of the nodes that have these indices (..., dim) in the whole box."""
        return self.slot_of(self.lattice.slot_of(list(np.moveaxis(indices, -1, 0))))

    def indices_at(self, slots: Array) -> Array:
        """The inverse of `slots_at`."""
        return np.stack(self.lattice.indices_of(self.lattice_slots(slots)), axis=-1)

    def places_at(self, slots: Array, counts: list[int]) -> Array:
        """The places of packed slots, x fastest, in a box of `counts` nodes or cells."""
        return self.indices_at(slots) @ np.cumprod([1, *counts[:-1]])

    def beside(self, slots: Array, steps: Array) -> Array:
        """The packed slots (n, m) that lie `steps` (m, dim) nodes on from each of `slots` (n,)."""
        offsets = steps.astype(int) @ self.lattice.strides
        return self.slot_of(self.lattice_slots(slots)[:, None] + offsets)

    def packed(self, values: Array) -> Array:
        """A packed copy of `values` (..., the lattice's slots)."""
        out = aligned_zeros((*values.shape[:-1], self.slots), values.dtype)
        tiles = values.reshape(*values.shape[:-1], self.lattice.slots // WIDTH, WIDTH)
        out[...] = tiles.take(self._kept, axis=-2).reshape(out.shape)
        return out

    def groups(self, marked: Array) -> tuple[Array, int]:
        """Number from 1 the groups of `marked` (slots,) cells that faces join on this process.

        Returns a label for each slot, which is 0 where it is not marked, and the count.
        """
        lattice, slots = self.lattice, np.flatnonzero(marked)
        labels = np.zeros(self.slots, np.int32)
        if not len(slots):
            return labels, 0
        box, unpacked = np.zeros(lattice.slots, bool), self.lattice_slots(slots)
        box[unpacked] = True
        # Rows keep their padding, so that the box is labelled where it lies.
        found, count = ndimage.label(box[MARGIN:-MARGIN].reshape(*lattice.box[:0:-1], -1))
        labels[slots] = found.reshape(-1)[unpacked - MARGIN]
        return labels, count
