"""A box's structure on cells twice as long, which stands in for it while the layout forms.

The design keeps its own cells. Only K is coarse: each coarse cell has the mean modulus of the
cells that it covers. Everything here is collective.
"""

import itertools
from collections.abc import Callable

import numpy as np
from scipy import sparse

from hpc_rco.errors import InputError
from hpc_rco.fem import supports
from hpc_rco.fem.forces import Forces
from hpc_rco.fem.structure import GridStructure
from hpc_rco.helpers.arrays import Array
from hpc_rco.mesh.grid.box import Grid
from hpc_rco.mesh.grid.lattice import unravel
from hpc_rco.parallel.halo import Halo

#: An axis of fewer cells keeps them.
_FEWEST_TO_HALVE = 12

#: Along one axis, for each fine index: two coarse indices (2, n), and their weights (2, n).
Pairs = tuple[Array, Array]


def halved(cells: list[int]) -> list[int]:
    """The coarse cells along each axis. With an odd count, they are nearly twice as long."""
    return [-(-n // 2) if n >= _FEWEST_TO_HALVE else n for n in cells]


def _overlaps(fine: int, coarse: int) -> Pairs:
    """The share of each coarse cell that a fine cell takes up."""
    starts = np.arange(fine) * coarse  # in units of which a fine cell has `coarse`
    first = starts // fine
    within = np.minimum((first + 1) * fine - starts, coarse)
    return np.array([first, first + 1]), np.array([within, coarse - within]) / fine


def _interpolation(fine: int, coarse: int) -> Pairs:
    """The linear weights of the coarse nodes at each fine one."""
    first, rest = np.divmod(np.arange(fine + 1) * coarse, fine)
    return np.array([first, first + 1]), np.array([fine - rest, rest]) / fine


def _nearest(fine: int, coarse: int) -> Pairs:
    """The nearest coarse node. A tie goes towards the middle, so that symmetry is kept."""
    indices, weights = _interpolation(fine, coarse)
    closeness = weights - 1e-9 * np.abs(indices - coarse / 2) / coarse
    return indices, 1.0 * (closeness >= closeness.max(axis=0))


class _Gathering:
    """Weighted sums of this rank's fine items on the coarse cells or nodes that it owns.

    The fine items are at `indices` along each axis, and the owned coarse ones have the rising `ids`
    in a box of `counts`.
    """

    def __init__(
        self, grid: Grid, indices: list[Array], pairs: list[Pairs], counts: list[int], ids: Array
    ) -> None:
        strides, size = np.cumprod([1, *counts[:-1]]), len(indices[0])
        items, targets, weights = [], [], []
        sides = [np.flatnonzero(along.any(axis=1)) for _, along in pairs]
        for corner in itertools.product(*sides):
            chosen = list(zip(pairs, corner, indices))
            weight = np.prod([along[side, at] for (_, along), side, at in chosen], axis=0)
            target = strides @ [coarse[side, at] for (coarse, _), side, at in chosen]
            items.append(used := np.flatnonzero(weight))
            targets.append(target[used])
            weights.append(weight[used])
        reached, rows = np.unique(np.concatenate(targets), return_inverse=True)
        entries = np.concatenate(weights), (len(ids) + rows, np.concatenate(items))
        # A row for each owned item, and then a ghost row for each that is reached.
        self._matrix = sparse.csr_matrix(entries, (len(ids) + len(reached), size))
        owners = grid.lattice.owner_of(unravel(reached, counts))
        ghosts = len(ids) + np.arange(len(reached))
        self._halo = Halo(grid.comm, ghosts, owners, reached, lambda k: np.searchsorted(ids, k))
        self._owned = len(ids)

    def apply(self, values: Array) -> Array:
        """From (..., fine items) to (..., owned coarse ones)."""
        sums = np.ascontiguousarray((self._matrix @ values.T).T)
        self._halo.accumulate(sums)
        return sums[..., : self._owned]

    def adjoint(self, values: Array) -> Array:
        local = np.zeros((*values.shape[:-1], self._matrix.shape[0]))
        local[..., : self._owned] = values
        self._halo.update(local)
        return np.ascontiguousarray(local @ self._matrix)


class CoarseStructure(GridStructure):
    """Its fields are the coarse grid's. Its `mixed_energies` are by the fine cells' moduli."""

    def __init__(self, fine: GridStructure) -> None:
        self._fine = box = fine.mesh
        self.mesh = grid = Grid(box.comm, halved(box.cells), box.bounds[1].tolist())
        pairs = [_overlaps(*counts) for counts in zip(box.cells, grid.cells)]
        indices = unravel(box.cell_ids, box.cells)
        self._mean = _Gathering(grid, indices, pairs, grid.cells, grid.cell_ids)

        held = np.flatnonzero(fine.fixed.any(axis=0) & box.owned)
        fixed = np.zeros((grid.dim, grid.slots), bool)
        fixed[:, grid.owned] = self._from_nodes(held, _nearest).apply(1.0 * fine.fixed[:, held]) > 0
        grid.halo.update(fixed)
        super().__init__(grid, fine.material, fixed)

    def _from_nodes(self, slots: Array, rule: Callable[[int, int], Pairs]) -> _Gathering:
        box, grid = self._fine, self.mesh
        indices = unravel(box.node_ids()[slots], [n + 1 for n in box.cells])
        pairs = [rule(*counts) for counts in zip(box.cells, grid.cells)]
        ids = grid.node_ids()[grid.owned]
        return _Gathering(grid, indices, pairs, [n + 1 for n in grid.cells], ids)

    def is_held(self) -> bool:
        """It is not if supports that lie close together have become one."""
        try:
            supports.refuse_free_motion(self.mesh, self.fixed)
        except InputError:
            return False
        return True

    def forces(self, fine: Forces) -> Forces:
        """With the same resultants and moments, but for what now acts on fixed nodes."""
        grid = self.mesh
        axes, slots = np.divmod(fine.dofs, self._fine.slots)
        gathering, parts = self._from_nodes(slots, _interpolation), []
        for axis in range(grid.dim):
            values = gathering.apply(fine.values * (axes == axis))
            kept = values.any(axis=0) & ~self.fixed[axis, grid.owned]
            parts.append((axis * grid.slots + np.flatnonzero(grid.owned)[kept], values[:, kept]))
        dofs, columns = zip(*parts)
        return Forces(np.concatenate(dofs), np.hstack(columns))

    def mean_moduli(self, moduli: Array) -> Array:
        """Those of the coarse cells, from those of the fine ones."""
        return self._mean.apply(moduli)

    def mixed_energies(self, fields: Array, sizes: Array, mixtures: Array) -> Array:
        return self._mean.adjoint(super().mixed_energies(fields, sizes, mixtures))
