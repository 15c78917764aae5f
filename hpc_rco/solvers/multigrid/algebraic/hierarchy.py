"""Smoothed aggregation on an unstructured mesh, swept with all the loads at once.

It is the same on any number of ranks, up to rounding. Everything is collective.
"""

from functools import cached_property

import numpy as np
from scipy import sparse

from hpc_rco.fem.assembly import stiffness_rows
from hpc_rco.fem.rigid import nodal_motions
from hpc_rco.fem.structure import Structure
from hpc_rco.helpers.arrays import Array, aligned_zeros
from hpc_rco.loads import random
from hpc_rco.parallel.collective import total
from hpc_rco.solvers.checking import JacobiScales
from hpc_rco.solvers.multigrid import chebyshev
from hpc_rco.solvers.multigrid.algebraic import block_products
from hpc_rco.solvers.multigrid.algebraic.aggregation import (
    Graph,
    Nodes,
    aggregate,
    bounds_of,
    exchange,
)
from hpc_rco.solvers.multigrid.algebraic.block_sparse import BlockMatrix, dots, from_lanes, to_lanes
from hpc_rco.solvers.multigrid.algebraic.coarse_space import CoarseSpace
from hpc_rco.solvers.multigrid.algebraic.staleness import Staleness
from hpc_rco.solvers.multigrid.coarsest import RedundantCholesky

DEGREE = 3  # smoothing steps; fewer cost iterations, and more cost time in each
#: By dimension: the levels whose aggregates reach two links from their roots. Later ones reach one.
#: Narrow ones save few iterations there, and make the coarse levels large and dense.
_WIDE_LEVELS = {2: 1, 3: 2}
#: The step that smooths the interpolation, over a level's `bound`: 4 / 3, without its margin.
_DAMPING = 1.47
_LANCZOS_STEPS = 10  # too few miss the top of the spectrum, which the smoother then amplifies
_MOST_AT_BOTTOM = 600  # unknowns, since every process factors all of that level


def _lanes(loads: int) -> int:
    """A power of two: 12 lanes compile to code that takes twice as long as 16."""
    return max(4, 1 << (loads - 1).bit_length())


def _steps(bound: float, from_zero: bool) -> list[chebyshev.Step]:
    steps = chebyshev.steps(DEGREE, from_zero)
    return [step._replace(residual=step.residual / bound) for step in steps]


class _Level:
    """Vectors hold the owned nodes, and then the ghosts. The smoother is block Jacobi."""

    def __init__(self, nodes: Nodes, exact: BlockMatrix, slots: int = 0) -> None:
        self.nodes, self.exact, size = nodes, exact, exact.blocks.shape[1]
        self._shape = slots or len(nodes.numbers), size
        self._diagonal = np.flatnonzero(exact.block_rows() == exact.columns)
        self.operator = BlockMatrix(exact.starts, exact.columns, exact.blocks.astype(np.float32))
        self.inverse = BlockMatrix.diagonal(np.zeros((nodes.owned, size, size), np.float32))
        self._work: dict[tuple, Array] = {}
        self.bound = 1.0

    def work(self, name: str, lanes: int, kind: type = np.float32) -> Array:
        if (name, lanes) not in self._work:
            self._work[name, lanes] = aligned_zeros((*self._shape, lanes), kind)
        return self._work[name, lanes]

    def exchange(self, vectors: Array, add: bool = False) -> None:
        exchange(self.nodes.halo, vectors, add)

    def update(self) -> None:
        """Take up the present values of the `exact` matrix."""
        self.operator.blocks[...] = self.exact.blocks
        block_products.invert(self.exact, self._diagonal, self.inverse.blocks)

    def _dots(self, a: Array, b: Array) -> float:
        return total(self.nodes.comm, dots(a[: self.nodes.owned], b[: self.nodes.owned]).sum())

    @cached_property
    def _noise(self) -> Array:
        size = self._shape[1]
        counters = self.nodes.ids[:, None] * size * 4 + np.arange(size * 4)
        return (random.uniform((), counters) - 0.5).astype(np.float32).reshape(-1, size, 4)

    def estimate_bound(self) -> None:
        """The largest eigenvalue of D^-1 A, by Lanczos. Four random starts count as one vector."""
        r, z, p, product = (aligned_zeros((*self._shape, 4), np.float32) for _ in range(4))
        r[: self.nodes.owned] = (
            self._noise / np.sqrt(np.einsum("nii->ni", self.inverse.blocks))[..., None]
        )
        alphas, products = [], list[float]()
        for step in range(_LANCZOS_STEPS):
            self.inverse.multiply(r, z)
            products.append(self._dots(r, z))
            if not products[-1] > 1e-10 * products[0]:
                break
            p *= np.float32(products[-1] / products[-2] if step else 0)
            p += z
            self.exchange(p)
            self.operator.multiply(p, product)
            alphas.append(products[-1] / self._dots(p, product))
            product *= np.float32(alphas[-1])
            r -= product
        alpha, rz = np.abs(alphas), np.array(products[: len(alphas)])
        # CG's coefficients are the bidiagonal Cholesky factor of the Lanczos matrix.
        factor = np.diag(alpha**-0.5) + np.diag(np.sqrt(rz[1:] / rz[:-1] / alpha[:-1]), -1)
        self.bound = 1.1 * float(np.linalg.norm(factor, 2)) ** 2

    def smooth(self, x: Array, spare: Array, loads: Array, steps: list) -> tuple[Array, Array]:
        for step in steps:
            self.operator.relax(x, loads, self.inverse.blocks, step, spare)
            x, spare = spare, x
            self.exchange(x)
        return x, spare


class _Bottom:
    """The coarsest level, whole on every process."""

    def __init__(self, nodes: Nodes, size: int) -> None:
        self._comm, self._nodes, self._size = nodes.comm, nodes.numbers, size
        self._count = int(nodes.bounds[-1])
        self._solver: RedundantCholesky | None = None

    def update(self, operator: BlockMatrix) -> None:
        parts = self._comm.allgather(
            (operator.blocks, self._nodes[operator.columns], np.diff(operator.starts))
        )
        blocks, columns, lengths = map(np.concatenate, zip(*parts))
        shape = (self._size * self._count,) * 2
        whole = sparse.bsr_matrix((blocks, columns, np.append(0, np.cumsum(lengths))), shape)
        whole = whole.tocsr().sorted_indices()
        self._solver = self._solver or RedundantCholesky(whole.indptr, whole.indices)
        self._solver.update(whole.data)

    def solve(self, loads: Array, out: Array) -> None:
        """The ghosts of `loads` hold shares that are not yet summed."""
        assert self._solver is not None
        whole = np.zeros((loads.shape[2], self._count, self._size))
        whole[:, self._nodes] = loads[: len(self._nodes)].transpose(2, 0, 1)
        solutions = self._solver.solve(total(self._comm, whole).reshape(len(whole), -1))
        solutions = solutions.reshape(whole.shape)[:, self._nodes]
        out[: len(self._nodes)] = solutions.transpose(1, 2, 0)

    def close(self) -> None:
        if self._solver is not None:
            self._solver.close()


class AlgebraicHierarchy:
    """A `Hierarchy` for a mesh whose owned nodes come first."""

    is_reproducible = True

    def __init__(self, structure: Structure) -> None:
        mesh, self._rows = structure.mesh, stiffness_rows(structure)
        self._comm, rows = mesh.comm, self._rows
        rows.assemble(np.ones(len(mesh.cell_ids)))
        self._exact = BlockMatrix(rows.starts, rows.columns, rows.values)
        ids, bounds = mesh.node_ids(), bounds_of(mesh.comm, len(rows.rows))
        nodes = Nodes(mesh.comm, bounds, rows.numbers[ids >= 0], ids[rows.rows], mesh.halo)
        self._fine = _Level(nodes, self._exact, mesh.slots)
        self._levels, self._spaces = [self._fine], list[CoarseSpace]()
        free = ~structure.fixed.T[rows.rows, :, None]
        self._coarsen(Graph.of(nodes, self._exact), nodal_motions(mesh, rows.rows) * free)
        last = self._levels[-1]
        self._bottom = _Bottom(last.nodes, last.exact.blocks.shape[1])
        self._result, self.jacobi_scales = np.zeros(0), JacobiScales(rows)
        self._staleness = Staleness(mesh.comm)

    def _coarsen(self, graph: Graph, motions: Array) -> None:
        nodes, wide_levels = self._fine.nodes, _WIDE_LEVELS[motions.shape[1]]
        while (unknowns := nodes.bounds[-1] * motions.shape[1]) > _MOST_AT_BOTTOM:
            distance = 2 if len(self._spaces) < wide_levels else 1
            aggregates = aggregate(nodes, graph, motions.any(axis=(1, 2)), distance)
            if not 0 < aggregates.bounds[-1] * motions.shape[2] < unknowns:
                return
            self._spaces.append(space := CoarseSpace(nodes, graph, aggregates, motions))
            nodes, graph, motions = space.nodes, space.graph, space.motions
            self._levels.append(_Level(nodes, space.operator))

    def _assemble(self, moduli: Array) -> None:
        self._rows.assemble(moduli)
        self._fine.update()

    def _refill(self) -> None:
        """Fill the coarse levels from the fine one."""
        for level, space in zip(self._levels, self._spaces):
            if level is not self._fine:
                level.update()
            level.estimate_bound()
            space.refill(level.exact, level.inverse.blocks * np.float32(_DAMPING / level.bound))
        self._bottom.update(self._levels[-1].exact)

    def update(self, moduli: Array) -> None:
        self._assemble(moduli)
        if self._staleness.is_due_for(moduli) or not self._spaces:
            self._refill()

    def state(self) -> dict[str, Array]:
        return self._staleness.state()

    def restore(self, state: dict[str, Array]) -> None:
        if (moduli := self._staleness.restore(state)) is not None:
            self._assemble(moduli)
            self._refill()

    def multiply(self, fields: Array, out: Array) -> Array:
        u = self._fine.work("u", _lanes(len(fields)), np.float64)
        product = self._fine.work("product", _lanes(len(fields)), np.float64)
        to_lanes(fields, u)
        self._exact.multiply(u, product)
        from_lanes(product, out)
        return dots(u, product)[: len(fields)]

    def cycle(self, residuals: Array) -> Array:
        if self._staleness.is_due_before_cycle(len(residuals)):
            self._refill()  # CG's choice of beta allows for a cycle that changes
        if len(self._result) < len(residuals):
            self._result = aligned_zeros(residuals.shape, np.float32)
        loads = self._fine.work("loads", _lanes(len(residuals)))
        result = self._result[: len(residuals)]
        to_lanes(residuals, loads)
        from_lanes(self._cycle(loads, 0), result)
        return result

    def _cycle(self, loads: Array, depth: int) -> Array:
        level = self._levels[depth]
        x, spare = level.work("x", loads.shape[2]), level.work("spare", loads.shape[2])
        if depth == len(self._spaces):
            self._bottom.solve(loads, x)
            return x
        if depth:
            level.exchange(loads, add=True)
        # Only the fine level follows the design between refills.
        bound = level.bound * (1 if depth else self._staleness.spectral_growth())
        start, *steps = _steps(bound, from_zero=True)
        level.inverse.multiply(loads, x)
        x *= np.float32(start.residual)
        level.exchange(x)
        x, spare = level.smooth(x, spare, loads, steps)

        below, coarse = self._spaces[depth], self._levels[depth + 1].work("loads", loads.shape[2])
        level.operator.residual(x, loads, spare)
        below.own_rows.multiply_transposed(spare, coarse)
        below.prolong.multiply_add(self._cycle(coarse, depth + 1), x)
        return level.smooth(x, spare, loads, _steps(bound, from_zero=False))[0]

    def close(self) -> None:
        self._bottom.close()
