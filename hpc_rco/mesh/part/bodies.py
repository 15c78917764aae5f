"""The groups of a part's cells that faces join."""

from dataclasses import dataclass

import numpy as np

from hpc_rco.helpers.arrays import Array
from hpc_rco.helpers.graphs import components
from hpc_rco.mesh.grid.packing import Packing

#: A body of fewer cells' volume is a speck that the cutting left, unless it is the largest.
_SPECK = 0.01


@dataclass
class CellBodies:
    labels: Array  # each owned cell's body, or -1 if it is of a speck
    first_cells: Array  # (bodies,) the index in the box of each one's first cell, in rising order


def find_bodies(packing: Packing, cells: Array, shares: Array) -> CellBodies:
    """The owned `cells` are packed slots, and have these `shares`. Collective."""
    comm, present = packing.lattice.comm, np.zeros(packing.slots, bool)
    present[cells] = True
    packing.halo.update(present)
    labels, count = packing.groups(present)
    volumes = np.bincount(labels[cells], shares, count + 1)[1:]
    firsts = np.full(count + 1, np.iinfo(np.int64).max)
    found, where = np.unique(labels[cells], return_index=True)
    firsts[found] = packing.places_at(cells[where], packing.lattice.cells)

    # A ghost cell has a label here and one from its owner, which are of the same body.
    labels[present] += comm.exscan(count) or 0
    labels -= 1
    owners = labels.copy()
    packing.halo.update(owners)
    differ = owners != labels
    links = np.unique(np.column_stack([labels[differ], owners[differ]]), axis=0)
    gathered = comm.allgather((links, volumes, firsts[1:]))
    links, volumes, firsts = (np.concatenate(parts) for parts in zip(*gathered))
    if not len(volumes):
        return CellBodies(labels[cells], firsts)
    merged = components(len(volumes), *links.T)
    volumes = np.bincount(merged, volumes)
    starts = np.full(len(volumes), np.iinfo(np.int64).max)
    np.minimum.at(starts, merged, firsts)
    kept = np.flatnonzero(volumes >= min(_SPECK, volumes.max()))
    kept = kept[np.argsort(starts[kept])]
    numbers = np.full(len(volumes), -1, np.int32)
    numbers[kept] = np.arange(len(kept))
    return CellBodies(numbers[merged][labels[cells]], starts[kept])
