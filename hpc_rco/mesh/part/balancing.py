"""Cut the box so that each process gets an equal share of the work, by recursive bisection."""

from typing import NamedTuple

import numpy as np

from hpc_rco.helpers.arrays import Array
from hpc_rco.mesh.grid.lattice import Lattice
from hpc_rco.parallel.collective import Comm, total

#: What an empty cell of a process's box costs, against one that holds some of the part.
#: Only the set-up, the filter and some rules of manufacture spend anything on it.
EMPTY_WORK = 0.001
#: What each present cell that a cut passes costs in messages, for a cut across x, y or z. Across x,
#: a ghost is alone in its cache line. Higher values gave the busiest rank no fewer ghosts.
_CUT_WORK = (2, 1, 1)


class _Cut(NamedTuple):
    cost: float  # the work for each rank on the busier side
    axis: int
    layers: int  # of the box, below the cut
    ranks: int  # below the cut


def _best_cut(filled: list[Array], ranks: int) -> _Cut | None:
    """For a box whose layers along each axis have `filled` present cells. None if it is one cell.

    Either side may take from a third to two thirds of the ranks, so that whole layers fit better.
    """
    volume, cuts = np.prod([len(layers) for layers in filled]), []
    below = np.arange(-(-ranks // 3), 2 * ranks // 3 + 1)[:, None]
    for axis, layers in enumerate(filled):
        if len(layers) < 2:
            continue
        work = np.cumsum(layers + EMPTY_WORK * (volume / len(layers) - layers))
        costs = np.maximum(work[:-1] / below, (work[-1] - work[:-1]) / (ranks - below))
        costs += _CUT_WORK[axis] * (layers[:-1] + layers[1:]) / 2 / ranks
        share, last = np.unravel_index(costs.argmin(), costs.shape)
        cuts.append(_Cut(costs[share, last], axis, int(last) + 1, int(below[share, 0])))
    return min(cuts, default=None)


def bisected(comm: Comm, cells: list[int], indices: Array, ranks: int) -> Array:
    """`Lattice.boxes` for any number of `ranks`. Collective.

    `indices` (dim, n) are those of the present cells that this process knows of, and no other does.
    """
    boxes = np.zeros((ranks, 2, len(cells)), int)
    boxes[0, 1] = cells
    # A box that is still to be cut is its first rank's, and so are its cells.
    pending, owners = {0: ranks} if ranks > 1 else {}, np.zeros(indices.shape[1], int)
    while pending:
        firsts, uncut = sorted(pending), np.isin(owners, list(pending))
        indices, owners = indices[:, uncut], owners[uncut]
        group = np.searchsorted(firsts, owners)
        filled = [
            total(comm, np.bincount(group * n + along, minlength=len(firsts) * n)).reshape(-1, n)
            for along, n in zip(indices, cells)
        ]
        for first, *counts in zip(firsts, *filled):
            count, (low, high) = pending.pop(first), boxes[first]
            cut = _best_cut([layers[a:b] for layers, a, b in zip(counts, low, high)], count)
            if cut is None:
                continue
            second, plane = first + cut.ranks, low[cut.axis] + cut.layers
            boxes[second] = boxes[first]
            boxes[first, 1, cut.axis] = boxes[second, 0, cut.axis] = plane
            owners[(owners == first) & (indices[cut.axis] >= plane)] = second
            sides = {first: cut.ranks, second: count - cut.ranks}
            pending |= {rank: share for rank, share in sides.items() if share > 1}
    return boxes + (boxes == cells)  # the last nodes go with the last cells


def balanced(lattice: Lattice, present: Array) -> Lattice:
    """A lattice of the same box. `present` are the slots of owned cells in this one. Collective."""
    comm, cells, indices = lattice.comm, lattice.cells, np.array(lattice.indices_of(present))
    return Lattice(comm, cells, bisected(comm, cells, indices, comm.size))
