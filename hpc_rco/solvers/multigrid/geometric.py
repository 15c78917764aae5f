"""The multigrid hierarchy of a grid. It is the same for every rank count."""

import math

import numpy as np

from hpc_rco.fem.structure import GridStructure
from hpc_rco.helpers.arrays import Array, aligned_zeros
from hpc_rco.mesh.lattice import Lattice
from hpc_rco.simd.lanes import WIDTH
from hpc_rco.solvers.multigrid import chebyshev, galerkin, matrix_free, stencil, transfer
from hpc_rco.solvers.multigrid.coarsest import CoarsestGrid

#: Smoothing steps before and after the coarse correction, from the finest level down.
#: Holes and thin members blur on the coarse levels, so that is where more steps pay.
DEGREES = (1, 3, 6)
#: The most unknowns on the coarsest level, by dimension.
COARSEST = {2: 1200, 3: 700}
_SLAB_CELLS = 4096


def coarsening(cells: list[int], spacing: Array) -> list[list[int]]:
    """Factors along each axis for each coarse level.

    An axis waits while its cells are much longer than another's, since Jacobi smooths along short
    cells only. An axis of one cell is coarsened on: the half-empty cell spans the same functions,
    but as a constant and a slope, which Jacobi treats far better than two close layers of nodes.
    """
    levels: list[list[int]] = []
    while not levels or len(cells) * math.prod(n + 1 for n in cells) > COARSEST[len(cells)]:
        shortest = min((h for h, n in zip(spacing, cells) if n > 1), default=math.inf)
        levels.append([2 if h < 1.5 * shortest else 1 for h in spacing])
        cells, spacing = [-(-n // f) for n, f in zip(cells, levels[-1])], spacing * levels[-1]
    return levels


class _Level:
    """A lattice with work space. `scales` is the smoother's inverse diagonal, 0 off owned dofs."""

    def __init__(self, lattice: Lattice, free: Array) -> None:
        self.lattice, self.shape = lattice, (lattice.dim, lattice.slots)
        self.free = np.zeros(self.shape, np.uint8)
        self.owned, self.scales = (aligned_zeros(self.shape, np.float32) for _ in range(2))
        self.free[...] = free & (lattice.node_ids() >= 0)
        self.owned[...] = free & lattice.owned
        self._work: dict[int, Array] = {}

    def work(self, index: int, count: int) -> Array:
        if len(self._work.get(index, ())) < count:
            self._work[index] = aligned_zeros((count, *self.shape), np.float32)
        return self._work[index][:count]

    def sweep(
        self, fields: Array, scales: Array, out: Array, loads: Array, weights: tuple
    ) -> object:
        raise NotImplementedError

    def smooth(self, x: Array, spare: Array, loads: Array, steps: list) -> tuple[Array, Array]:
        for weights in steps:
            self.sweep(x, self.scales, spare, loads, weights)
            x, spare = spare, x
            self.lattice.halo.update(x)
        return x, spare


class _FineLevel(_Level):
    def __init__(self, structure: GridStructure) -> None:
        super().__init__(structure.mesh.lattice, ~structure.fixed)
        size = matrix_free.scratch_size(self.lattice.layout)
        self._blocks = structure.blocks
        self._scratch = {kind: aligned_zeros((size,), kind) for kind in "fd"}
        self._moduli = {kind: aligned_zeros((self.lattice.slots,), kind) for kind in "fd"}
        # No eigenvalue of D^-1 K exceeds that of one cell, whatever the moduli.
        square = structure.matrix.reshape(2**self.lattice.dim * self.lattice.dim, -1)
        root = np.sqrt(square.diagonal())
        bound = np.linalg.eigvalsh(square / np.outer(root, root))[-1]
        self._diagonal = (bound * square.diagonal()[: self.lattice.dim, None]).astype(np.float32)

    def update(self, moduli: Array) -> None:
        lattice = self.lattice
        lattice.owned_cells(self._moduli["d"])[...] = moduli.reshape(lattice.own_cells[::-1])
        lattice.halo.update(self._moduli["d"])
        for axis in range(lattice.dim):  # the cells that start at the box's last nodes are outside
            np.moveaxis(lattice.view(self._moduli["d"]), axis, 0)[-1:] = 0
        self._moduli["f"][...] = self._moduli["d"]
        around = self._moduli["f"].copy()
        for stride in filter(None, lattice.strides):
            around[stride:] = around[stride:] + around[:-stride]
        np.divide(
            self.owned, self._diagonal * np.maximum(around, np.float32(1e-30)), out=self.scales
        )

    def sweep(
        self, fields: Array, scales: Array, out: Array, loads: Array | None, weights: tuple
    ) -> Array:
        kind, dots = out.dtype.char, np.zeros(len(fields))
        operator = self._blocks[kind], self._moduli[kind], self.lattice.layout, self._scratch[kind]
        matrix_free.sweep(*operator, fields, scales, out, loads, weights, dots)
        return dots


class _CoarseLevel(_Level):
    def __init__(self, finer: _Level, factors: list[int], last: bool) -> None:
        lattice, dim = finer.lattice.coarsened(factors), finer.lattice.dim
        super().__init__(lattice, np.ones((dim, lattice.slots), bool))
        self.factors = (*factors, 1)[:3]
        self.weights = galerkin.interpolations(factors)
        self.plan = transfer.plan(finer.lattice, lattice, factors)
        self.scratch = aligned_zeros((transfer.scratch_size(finer.lattice, lattice),), np.float32)
        shape = lattice.slots // WIDTH, 3**dim * dim * dim, WIDTH
        self.stencil = aligned_zeros(shape, np.float64 if last else np.float32)

    def finish(self) -> None:
        """Sum the ranks' stencils, and bound D^-1 A by 1 row by row.

        A cell's eigenvalue gives no useful bound here, as it depends on the moduli. For any
        weights w > 0, the diagonal (|A| w) / w dominates A; w = diag(A)**-0.5 suits any contrast.
        """
        lattice = self.lattice
        lattice.halo.accumulate(self.stencil, tiled=True)
        diagonal = stencil.diagonal(self.stencil, lattice.dim) * self.owned
        weights, sums = np.zeros((2, *self.shape), np.float32)
        np.divide(1, np.sqrt(diagonal.clip(0)), out=weights, where=diagonal > 1e-30)
        self.scales[...] = weights
        lattice.halo.update(weights)
        stencil.absolute_sums(self.stencil, lattice.layout, weights, sums)
        np.divide(self.scales, sums, out=self.scales, where=self.scales > 0)

    def sweep(self, fields: Array, scales: Array, out: Array, loads: Array, weights: tuple) -> None:
        axes = (0,) * self.lattice.dim
        stencil.sweep(self.stencil, self.lattice.layout, fields, scales, out, loads, weights, axes)


class GeometricHierarchy:
    """A `Hierarchy`: matrix-free on the grid, Galerkin stencils below, and PETSc at the bottom."""

    def __init__(self, structure: GridStructure) -> None:
        grid, lattice = structure.mesh, structure.mesh.lattice
        self._fine = _FineLevel(structure)
        self._coarse: list[_CoarseLevel] = []
        factors = coarsening(grid.cells, grid.spacing)
        for index, step in enumerate(factors):
            finer = self._coarse[-1] if index else self._fine
            self._coarse.append(_CoarseLevel(finer, step, index == len(factors) - 1))
        owned = np.array([[*lattice.low, 0][:3], [*np.add(lattice.low, lattice.own_cells), 1][:3]])
        self._span = galerkin.parent_span(owned, self._coarse[0].factors)
        self._coarsest = CoarsestGrid(self._coarse[-1].lattice)
        self._children = galerkin.child_table(
            lattice, structure.matrix, structure.fixed, factors[0]
        )

    def update(self, moduli: Array) -> None:
        self._fine.update(moduli)
        for level in self._coarse:
            level.stencil[...] = 0
        table, kinds = self._children
        low = (*self._fine.lattice.low, 0)[:3]
        source = table, kinds, moduli.reshape(kinds.shape), low, self._coarse[0].factors
        self._add_cells(source, 0, self._span, None)
        for level in self._coarse[:-1]:
            level.finish()
        self._coarsest.update(self._coarse[-1].stencil)

    def _add_cells(self, source: tuple, depth: int, span: Array, cells: Array | None) -> None:
        """Add cells to a level and all below it, a slab at a time: their matrices are large."""
        level, size = self._coarse[depth], source[0].shape[1]
        below = self._coarse[depth + 1] if depth + 1 < len(self._coarse) else None
        layers = 4 * max(1, _SLAB_CELLS // (4 * max(np.prod(span[1, :2] - span[0, :2]), 1)))
        for start in range(span[0, 2] - span[0, 2] % 4, span[1, 2], layers):
            slab = span.copy()
            slab[:, 2] = np.clip([start, start + layers], *span[:, 2])
            first, end = slab[:, 2] - span[0, 2]
            onward = galerkin.parent_span(slab, below.factors) if below else 0 * slab
            parents = np.zeros((*(onward[1] - onward[0])[::-1], size))
            galerkin.build_level(
                source,
                np.zeros((0, 0, 0, size)) if cells is None else cells[first:end],
                slab,
                int(level.lattice.slot_of(list(slab[0]))),
                level.lattice.layout,
                level.stencil,
                ((below or level).factors, (below or level).weights, parents),
                aligned_zeros((2 * size,)),
                (0,) * level.lattice.dim,
            )
            if below:
                self._add_cells(source, depth + 1, onward, parents)

    def multiply(self, fields: Array, out: Array) -> Array:
        return self._fine.sweep(fields, self._fine.owned, out, None, chebyshev.RESIDUAL)

    def cycle(self, residuals: Array, depth: int = 0) -> Array:
        level, count = self._coarse[depth - 1] if depth else self._fine, len(residuals)
        x, spare = level.work(0, count), level.work(1, count)
        if depth == len(self._coarse):
            self._coarsest.solve(residuals, x)
            return x
        below, degree = self._coarse[depth], DEGREES[min(depth, len(DEGREES) - 1)]
        layout, halo = level.lattice.layout, level.lattice.halo
        if depth:
            halo.accumulate(residuals)
        start, *steps = chebyshev.steps(degree, from_zero=True)
        matrix_free.first_step(start[2], level.scales, residuals, x)
        halo.update(x)
        x, spare = level.smooth(x, spare, residuals, steps)

        level.sweep(x, level.owned, spare, residuals, chebyshev.RESIDUAL)
        coarse = below.work(2, count)
        transfer.restrict(below.plan, layout, spare, below.lattice.layout, coarse, below.scratch)
        coarse = self.cycle(coarse, depth + 1)
        transfer.prolong(
            below.plan, below.lattice.layout, coarse, layout, x, level.free, below.scratch
        )
        return level.smooth(x, spare, residuals, chebyshev.steps(degree, from_zero=False))[0]

    def observe(self, iterations: int, reduction: float) -> None:
        """Nothing here ages: every level is rebuilt from the moduli."""

    def close(self) -> None:
        self._coarsest.close()
