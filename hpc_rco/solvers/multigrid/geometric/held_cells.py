"""The Galerkin product of the cells at a support, whose fixed dofs are in no coarse function.

It is built cell by cell in float64. A cell matrix is K[a, b, i, j], flattened, for the corners a, b
in binary order and the axes i, j.
"""

import functools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hpc_rco.helpers.arrays import Array, aligned_zeros, chunks
from hpc_rco.solvers.multigrid.geometric.cell_sums import add_to_parents, sum_children
from hpc_rco.solvers.multigrid.geometric.coarsening import Coarsening
from hpc_rco.solvers.multigrid.geometric.levels import CoarseLevel

#: The cell matrices that a level holds at a time, so that they stay in cache.
_BYTES_AT_ONCE = 300_000


def interpolations(factors: list[int]) -> Array:
    """P[position, child corner, parent corner]"""
    halves = np.array([[[1, 0], [0.5, 0.5]], [[0.5, 0.5], [0, 1]]])
    axes = [halves if factor == 2 else np.array([np.eye(2)] * 2) for factor in factors]
    return functools.reduce(np.kron, axes[::-1])


def _child_table(first: Coarsening, matrix: Array, held: list[Array]) -> tuple[Array, Array]:
    """What each kind of fine cell adds to its parent (kinds, size), and the kind of each cell.

    A kind is a position and the cell's fixed dofs, which take no part in the coarse space.
    `held` says for each corner which dofs (dim, cells) those are.
    """
    dim, corners = len(first.factors), len(held)
    codes = first.positions.copy()  # the position, and above it one bit for each dof
    for corner in range(corners):
        for axis in range(dim):
            codes |= held[corner][axis].astype(np.int32) << (dim + corner * dim + axis)
    kinds = np.unique(codes)
    free = 1 - (kinds[:, None] >> (dim + np.arange(corners * dim)) & 1).reshape(-1, corners, dim)
    weights = interpolations(first.factors)[kinds % corners][:, :, None] * free[..., None]
    table = aligned_zeros((len(kinds), matrix.size))
    products = np.einsum("kaip,aibj,kbjq->kpqij", weights, matrix, weights, optimize=True)
    table[...] = products.reshape(table.shape)
    return table, np.searchsorted(kinds, codes).astype(np.int32)


@dataclass
class _Cells:
    """A coarse level's cells, ordered so that the children of each are consecutive."""

    corners: Array  # (cells, 2**dim) packed slots
    starts: Array  # (cells + 1,) cell n has the children from starts[n] up to starts[n + 1]
    positions: Array  # of each child
    weights: Array  # the `interpolations` to its children
    matrices: Array  # work space (a few cells, size)


class HeldCells:
    """The fine cells with the indices `cells`, whose corners have the `held` (dim, cells) dofs.

    `matrix` is a fine cell's K[a, i, b, j].
    """

    def __init__(
        self, cells: Array, held: list[Array], matrix: Array, whole: list[Coarsening]
    ) -> None:
        levels, children = [], cells
        for level in whole:
            part, children = level.below(children)
            levels.append(part)
        self._axes, self._levels = (0,) * matrix.shape[1], list[_Cells]()
        self._row = aligned_zeros((matrix.size // len(matrix),))
        order = np.arange(len(levels[-1].cells))
        for level in reversed(levels):
            corners = level.cells[order, None] + level.packing.lattice.corner_offsets()
            parents = np.argsort(order)[level.parents]
            order = np.argsort(parents, kind="stable")  # of the level above
            ordered = _Cells(
                corners=level.packing.slot_of(corners).astype(np.int32),
                starts=np.append(0, np.cumsum(np.bincount(parents))),
                positions=level.positions[order].astype(np.uint8),
                weights=interpolations(level.factors),
                matrices=aligned_zeros((_BYTES_AT_ONCE // matrix.nbytes, matrix.size)),
            )
            self._levels.insert(0, ordered)
        self._table, kinds = _child_table(levels[0], matrix, held)
        self._kinds, self._order = kinds[order], cells[order]

    def add_to(self, moduli: Array, targets: Sequence[CoarseLevel]) -> None:
        """Add their P^T K P to each level, given the moduli of all owned cells."""
        moduli, last = moduli.take(self._order), self._levels[-1]
        for part in chunks(len(last.corners), len(last.matrices)):
            self._add_cells(moduli, targets, len(targets) - 1, part.start, part.stop)

    def _add_cells(
        self, moduli: Array, targets: Sequence[CoarseLevel], depth: int, first: int, end: int
    ) -> Array:
        """Add a few cells and all their descendants to the targets, and return their matrices."""
        level = self._levels[depth]
        matrices, starts = level.matrices[: end - first], level.starts[first : end + 1]
        if depth == 0:
            sum_children(self._table, self._kinds, moduli, starts, matrices)
        else:
            matrices[...] = 0
            for child in range(starts[0], starts[-1], len(level.matrices)):
                last = min(child + len(level.matrices), starts[-1])
                children = self._add_cells(moduli, targets, depth - 1, child, last)
                positions = level.positions[child:last]
                add_to_parents(
                    children,
                    positions,
                    level.weights,
                    starts - child,
                    matrices,
                    self._row,
                    self._axes,
                )
        targets[depth].add(matrices, level.corners[first:end])
        return matrices
