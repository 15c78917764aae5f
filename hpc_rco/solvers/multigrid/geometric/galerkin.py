"""Galerkin coarse operators P^T K P, built in float64.

Only the weights of each cell's `samples` are passed from level to level, but for the few cells at
a support. A process coarsens just the fine cells that it owns. A coarse cell that straddles
processes gets a share on each, which are summed afterwards, so partitions need no alignment.
"""

from collections.abc import Sequence

import numpy as np

from hpc_rco.helpers.arrays import Array, aligned_zeros
from hpc_rco.mesh.grid.packing import Packing
from hpc_rco.simd.bounds import require
from hpc_rco.simd.compiler import kernel
from hpc_rco.simd.lanes import (
    WIDTH,
    address,
    advance,
    load,
    store,
    zero_block,
)
from hpc_rco.solvers.multigrid.geometric.coarsening import Coarsening
from hpc_rco.solvers.multigrid.geometric.held_cells import HeldCells
from hpc_rco.solvers.multigrid.geometric.levels import CoarseLevel
from hpc_rco.solvers.multigrid.geometric.samples import inheritance

_TILE = (0,) * WIDTH


@kernel
def _pass_on(children: Array, parents: Array, positions: Array, table: Array, out: Array) -> None:
    """out[parents[c]] += children[c] @ table[positions[c]], for arrays (cells, padded samples)."""
    _, inherited, samples = table.shape
    require(len(children) == len(parents) == len(positions) and children.shape[1] >= inherited)
    require(out.shape[1] == samples and samples % WIDTH == 0)
    zero = zero_block(out, _TILE)
    for c in range(len(children)):
        require(0 <= parents[c] < len(out) and positions[c] < len(table))
        parent = advance(address(out), parents[c] * samples)
        rows = advance(address(table), positions[c] * inherited * samples)
        for at in range(0, samples, WIDTH):
            value = load(parent, at, zero)
            for sample in range(inherited):
                value = value + load(rows, sample * samples + at, zero) * children[c, sample]
            store(parent, at, value)


@kernel
def _place(weights: Array, slots: Array, out: Array) -> None:
    """out[:, slots] = weights.T, without the padding. The slots rise."""
    require(len(weights) == len(slots) and weights.shape[1] >= len(out))
    require(len(slots) == 0 or slots[-1] < out.shape[1])
    for cell in range(len(slots)):
        for sample in range(len(out)):
            out[sample, slots[cell]] = weights[cell, sample]


class _Weighing:
    """How a level's cells inherit weights from their children."""

    def __init__(self, level: Coarsening) -> None:
        self._slots = level.packing.slot_of(level.cells).astype(np.int32)
        self._parents, self.positions = (
            level.parents.astype(np.int32),
            level.positions.astype(np.uint8),
        )
        self._inheritance = inheritance(level.widths // level.factors, level.widths)
        self._shape = int(np.minimum(level.widths, 3).prod()), level.packing.slots

    def weights(self, children: Array) -> tuple[Array, Array]:
        """As (cells, samples), which the `children` are too, and as (samples, slots)."""
        by_cell = aligned_zeros((len(self._slots), self._inheritance.shape[2]))
        _pass_on(children, self._parents, self.positions, self._inheritance, by_cell)
        by_slot = aligned_zeros(self._shape)
        _place(by_cell, self._slots, by_slot)
        return by_cell, by_slot


class GalerkinProduct:
    """The operators of all `levels`, from the moduli of the cells at the lattice slots `cells`.

    `matrix` is a fine cell's K[a, i, b, j], and `fixed` (dim, slots) marks the supports on `fine`.
    """

    def __init__(
        self, fine: Packing, cells: Array, matrix: Array, fixed: Array, levels: list[Coarsening]
    ) -> None:
        self._weighings = [_Weighing(level) for level in levels]
        is_held, offsets = fixed.any(axis=0), fine.lattice.corner_offsets()
        held = np.flatnonzero(np.any([is_held[fine.slot_of(cells + n)] for n in offsets], axis=0))
        self._weighings[0].positions[held] = len(offsets)
        dofs = [fixed[:, fine.slot_of(cells[held] + n)] for n in offsets]
        self._held = HeldCells(held, dofs, matrix, levels)
        #: The slots of the first level's cells that get a matrix from a child at a support.
        self.held_slots = levels[0].packing.slot_of(levels[0].cells[levels[0].parents[held]])

    def assemble(self, moduli: Array, levels: Sequence[CoarseLevel]) -> None:
        """Give each level this process's share of its operator."""
        moduli = np.ascontiguousarray(moduli, float)
        by_cell = moduli.reshape(-1, 1)
        for weighing, level in zip(self._weighings, levels):
            by_cell, by_slot = weighing.weights(by_cell)
            level.start(by_slot)
        self._held.add_to(moduli, levels)
