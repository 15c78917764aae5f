"""A grid's owned cells in *strips*: cells that follow each other along x within one tile.

A kernel takes a strip as one vector, whether the grid is a full box or a packed part.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hpc_rco.helpers.arrays import Array, chunks
from hpc_rco.mesh.grid.box import Grid
from hpc_rco.simd.lanes import WIDTH

#: A patch is this many rows wide along y and z, and has up to this many strips.
_PATCH_ROWS, _PATCH_STRIPS = 8, 512


class Strips(NamedTuple):
    #: (strips, 4) the slots of the first cell's first node, and of those beside it along y, along z
    #: and along both. In 2D, the last two repeat the first two.
    rows: Array
    cells: Array  # (strips, 2) the first of the owned cells that each has, and the end


@dataclass
class Patch:
    """Strips that lie close together, so that their nodes fit into the cache."""

    tiles: Array  # those that the strips read, rising
    strips: Strips  # with slots in a field of just those tiles


def strips_of(grid: Grid) -> Strips:
    slots = grid.own_cells()
    first = np.flatnonzero((np.diff(slots, prepend=-1) > 1) | (slots % WIDTH == 0))
    steps = np.array([[0, 0, 0], [0, 1, 0], [0, 0, 1], [0, 1, 1]])[:, : grid.dim]
    rows = grid.packing.beside(slots[first], steps)
    cells = np.column_stack([first, np.append(first, len(slots))[1:]])
    return Strips(rows.astype(np.int32), cells.astype(np.int32))


def patches_of(grid: Grid, strips: Strips) -> list[Patch]:
    x, *across = grid.packing.indices_at(strips.rows[:, 0]).T
    order, patches = np.lexsort([x, *(index // _PATCH_ROWS for index in across)]), []
    for part in chunks(len(order), _PATCH_STRIPS):
        chosen = np.sort(order[part])
        tile, lane = np.divmod(strips.rows[chosen], WIDTH)
        tiles = np.union1d(tile, tile + 1)  # a vector runs on into the next one
        rows = (WIDTH * np.searchsorted(tiles, tile) + lane).astype(np.int32)
        patches.append(Patch(tiles, Strips(rows, strips.cells[chosen])))
    return patches
