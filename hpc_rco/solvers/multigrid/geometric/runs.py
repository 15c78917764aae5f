"""The rows of a packed level, cut into runs along which a sweep's addresses move in step.

A row of a full box is one run. On a part, a run ends at a gap in its row or in one beside it.
"""

from typing import NamedTuple

import numpy as np

from hpc_rco.helpers.arrays import Array
from hpc_rco.mesh.grid.lattice import MARGIN
from hpc_rco.mesh.grid.packing import Packing
from hpc_rco.simd.lanes import WIDTH

#: A run covers `length` slots from `slot` on, and starts at node (x, y) of its plane. The next row
#: along y, along z and along both is `to_y`, `to_z` and `to_yz` slots further on. If one of those
#: rows is absent there, the run has no cells and all three are 0.
_RUN = np.dtype(
    [(name, np.int64) for name in ("slot", "length", "x", "y", "to_y", "to_z", "to_yz")]
)


class Runs(NamedTuple):
    runs: Array  # of _RUN, in the order of their slots
    starts: Array  # the nth row that is not empty has the runs from starts[n] up to starts[n + 1]


def runs_of(packing: Packing) -> Runs:
    slots = packing.tiles.slots
    stored = slots >= MARGIN
    z, y, column = np.nonzero(stored)
    own, beyond = slots[stored], np.pad(slots, ((0, 1), (0, 1), (0, 0)))
    up = z + 1 if packing.lattice.dim == 3 else z
    others = np.array([beyond[z, y + 1, column], beyond[up, y, column], beyond[up, y + 1, column]])
    steps = np.where((others >= MARGIN).all(axis=0), others - own, 0)

    new_row = np.diff(z * slots.shape[1] + y, prepend=-1) > 0
    after_gap = np.diff(column, prepend=0) > 1
    first = np.flatnonzero(new_row | after_gap | np.diff(steps, prepend=0).any(axis=0))
    runs = np.zeros(len(first), _RUN)
    runs["slot"], runs["length"] = own[first], WIDTH * np.diff(first, append=len(own))
    runs["x"], runs["y"] = WIDTH * column[first], y[first]
    runs["to_y"], runs["to_z"], runs["to_yz"] = steps[:, first]
    return Runs(runs, np.append(np.flatnonzero(new_row[first]), len(first)))
