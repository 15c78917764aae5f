"""Elastic supports in the multigrid of a grid: a diagonal D that is added to K, and P^T D P."""

import numpy as np
from scipy import sparse

from hpc_rco.fem.structure import GridStructure
from hpc_rco.helpers.arrays import Array, as_rows, chunks
from hpc_rco.mesh.grid.packing import Packing
from hpc_rco.solvers.multigrid.chebyshev import Step
from hpc_rco.solvers.multigrid.geometric.cell_sums import add_to_stencil
from hpc_rco.solvers.multigrid.geometric.coarsening import Coarsening

_CELLS_AT_ONCE = 1024  # which bounds the temporaries


def _diagonal(structure: GridStructure) -> Array:
    """D as (dim, slots), in the units of the solver. On a grid, each spring has one node."""
    diagonal = np.zeros(structure.fixed.shape)
    for springs in structure.springs:
        diagonal[:, springs.nodes[:, 0]] += np.einsum("caiai->ic", springs.matrices)
    return diagonal * ~structure.fixed / structure.scale


class Ground:
    """D on the finest level, whose nodes are stored as `packing` says. Collective to build."""

    def __init__(self, structure: GridStructure, packing: Packing) -> None:
        self._lattice = lattice = structure.mesh.lattice
        diagonal = _diagonal(structure)
        owned = (diagonal * packing.owned).reshape(-1)
        self._dofs = np.flatnonzero(owned)
        self._values = owned[self._dofs]

        # A process coarsens its own cells, so each node's springs are shared among its cells.
        cells, is_sprung = packing.lattice_slots(structure.mesh.own_cells()), diagonal.any(axis=0)
        offsets = lattice.corner_offsets()
        near = [cells[is_sprung[packing.slot_of(cells + offset)]] for offset in offsets]
        self._cells = np.concatenate(near)
        self._nodes = np.concatenate([each + offset for each, offset in zip(near, offsets)])
        slots = packing.slot_of(self._nodes)
        counts = np.bincount(slots, minlength=packing.slots).astype(float)
        packing.halo.accumulate(counts)
        packing.halo.update(counts)
        self._shares = diagonal[:, slots] / counts[slots]

    def add_to_bound(self, diagonal: Array) -> None:
        """To the smoother's diagonal (dim, slots). Twice D, as a step is nearly twice too long."""
        diagonal.reshape(-1)[self._dofs] += 2 * self._values

    def moves(self, fields: Array) -> Array:
        """What the next two need of u, which a sweep may overwrite."""
        return as_rows(fields)[:, self._dofs]

    def add_to_product(self, moves: Array, scales: Array, out: Array, dots: Array) -> None:
        """out += scales * D u, and dots[n] += u_n . that."""
        pulls = moves * (self._values * scales.reshape(-1)[self._dofs])
        as_rows(out)[:, self._dofs] += pulls
        dots += np.einsum("nd,nd->n", moves, pulls)

    def add_to_step(self, moves: Array, scales: Array, out: Array, step: Step) -> None:
        """Complete a step that was taken without D."""
        factors = step.residual * self._values * scales.reshape(-1)[self._dofs]
        as_rows(out)[:, self._dofs] -= factors * moves

    def coarsened(
        self, levels: list[Coarsening], stencils: list[Array]
    ) -> list[tuple[Array, Array]]:
        """This process's share of P^T D P on each level, as flat places in its stencil and values.

        The `stencils` serve as work space.
        """
        found = []
        for level, stencil in zip(levels, stencils):
            stencil[...] = 0
            self._add_to_stencil(level.packing, level.widths, stencil)
            places = np.flatnonzero(stencil)
            found.append((places, stencil.reshape(-1)[places]))
        return found

    def _add_to_stencil(self, packing: Packing, factors: Array, stencil: Array) -> None:
        """P is multilinear in a node's place within the coarse cell, `factors` fine ones wide."""
        fine, coarse, dim = self._lattice, packing.lattice, len(factors)
        parents = np.array(fine.indices_of(self._cells)) // factors[:, None]
        within = np.array(fine.indices_of(self._nodes)) / factors[:, None] - parents
        is_far = (np.arange(2**dim)[:, None] >> np.arange(dim) & 1)[:, :, None]
        weights = np.where(is_far, within, 1 - within).prod(axis=1).T  # (springs, corners)
        cells, cell_of = np.unique(coarse.slot_of(list(parents)), return_inverse=True)
        sums = np.zeros((len(cells), 2**dim, 2**dim, dim))
        for axis, shares in enumerate(self._shares):
            for corner, column in enumerate(weights.T):
                entries = shares * column, (cell_of, np.arange(len(shares)))
                by_cell = sparse.csr_matrix(entries, (len(cells), len(shares)))
                sums[:, corner, :, axis] = by_cell @ weights
        corners = packing.slot_of(cells[:, None] + coarse.corner_offsets()).astype(np.int32)
        for part in chunks(len(cells), _CELLS_AT_ONCE):
            matrices = as_rows(sums[part, :, :, :, None] * np.eye(dim))
            add_to_stencil(matrices, corners[part], stencil, (0,) * dim)
