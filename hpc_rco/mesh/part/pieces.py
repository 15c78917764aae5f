"""The groups of a part's cells that faces join."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from hpc_rco.helpers.arrays import Array
from hpc_rco.mesh.lattice import Lattice, box_ids
from hpc_rco.mesh.surfaces.repair import components

#: A piece of fewer cells' volume is a crumb that the cutting left, unless it is the largest.
_CRUMB = 0.01


@dataclass
class Pieces:
    labels: Array  # (slots,) each cell's piece, or -1 if it is empty or of a crumb
    first_cells: Array  # (pieces,) the index in the box of each one's first cell, in rising order


def find_pieces(lattice: Lattice, shares: Array) -> Pieces:
    """`shares` (slots,) includes ghosts. Collective."""
    comm, labels = lattice.comm, np.zeros(lattice.slots, np.int64)
    count = 0
    if not lattice.idle:
        lattice.view(labels)[...], count = ndimage.label(lattice.view(shares) > 0)
    own = lattice.owned_cells(labels).reshape(-1)
    volumes = np.bincount(own, lattice.owned_cells(shares).reshape(-1), count + 1)[1:]
    firsts = np.full(count + 1, np.iinfo(np.int64).max)
    found, where = np.unique(own, return_index=True)
    firsts[found] = box_ids(lattice.low, lattice.own_cells, lattice.cells).reshape(-1)[where]

    # A ghost cell has a label here and one from its owner, which are of the same piece.
    labels = np.where(labels > 0, labels - 1 + (comm.exscan(count) or 0), -1)
    owners = labels.copy()
    lattice.halo.update(owners)
    differ = owners != labels
    links = np.unique(np.column_stack([labels[differ], owners[differ]]), axis=0)
    gathered = comm.allgather((links, volumes, firsts[1:]))
    links, volumes, firsts = (np.concatenate(parts) for parts in zip(*gathered))
    if not len(volumes):
        return Pieces(labels, firsts)
    merged = components(len(volumes), *links.T)
    volumes = np.bincount(merged, volumes)
    starts = np.full(len(volumes), np.iinfo(np.int64).max)
    np.minimum.at(starts, merged, firsts)
    kept = np.flatnonzero(volumes >= min(_CRUMB, volumes.max()))
    kept = kept[np.argsort(starts[kept])]
    numbers = np.full(len(volumes), -1, np.int32)
    numbers[kept] = np.arange(len(kept))
    return Pieces(np.append(numbers[merged], np.int32(-1))[labels], starts[kept])
