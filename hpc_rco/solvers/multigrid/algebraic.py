"""GAMG's hierarchy of an unstructured mesh, swept with all the loads at once.

PETSc chooses the aggregates and forms the Galerkin products. Its matrices are copied into blocks,
where a coarse node's six unknowns count as two nodes of three. Everything is collective.
"""

import numpy as np
from scipy import sparse

from hpc_rco.arrays import Array, aligned_zeros
from hpc_rco.fem.structure import Structure
from hpc_rco.loads import random
from hpc_rco.parallel.collective import Comm, largest, total
from hpc_rco.parallel.halo import Halo
from hpc_rco.parallel.petsc import PETSc, configure
from hpc_rco.solvers.gamg import GAMG_OPTIONS, Ageing, elastic_matrix
from hpc_rco.solvers.multigrid import chebyshev
from hpc_rco.solvers.multigrid.block_sparse import BlockMatrix, from_lanes, to_lanes
from hpc_rco.solvers.multigrid.coarsest import RedundantCholesky

DEGREE = 3
#: The coarse levels are kept until a modulus has changed by this factor. They only steer CG.
_DRIFT = 2.0
_LANCZOS_STEPS = 10
#: GAMG builds the hierarchy, and never applies it.
_NO_SMOOTHERS = {
    "ksp_type": "preonly",
    "mg_levels_ksp_type": "richardson",
    "mg_levels_pc_type": "none",
    "mg_coarse_pc_type": "none",
}


def _lanes(loads: int) -> int:
    """A power of two: 12 lanes compile to code that takes twice as long as 16."""
    return max(4, 1 << (loads - 1).bit_length())


def _rows_of(matrix: PETSc.Mat) -> sparse.csr_matrix:
    """This rank's rows, with global columns."""
    starts, columns, values = matrix.getValuesCSR()
    return sparse.csr_matrix((values, columns, starts), (len(starts) - 1, matrix.getSize()[1]))


class _Level:
    """Vectors hold the `rows` owned nodes, and then the ghosts."""

    operator: BlockMatrix

    def __init__(self, comm: Comm, halo: Halo, rows: int, nodes: int, size: int) -> None:
        self._comm, self._halo, self.rows, self._shape = comm, halo, rows, (nodes, size)
        self._work: dict[tuple, Array] = {}
        self.bound = 1.0

    def work(self, name: str, lanes: int, kind: type = np.float32) -> Array:
        if (name, lanes) not in self._work:
            self._work[name, lanes] = aligned_zeros((*self._shape, lanes), kind)
        return self._work[name, lanes]

    def exchange(self, vectors: Array, add: bool = False) -> None:
        by_node = vectors.reshape(len(vectors), vectors.shape[1] * vectors.shape[2], 1)
        (self._halo.accumulate if add else self._halo.update)(by_node, tiled=True)

    def set_operator(self, operator: BlockMatrix) -> None:
        """The smoother is block Jacobi."""
        self.operator, size = operator, self._shape[1]
        row = np.repeat(np.arange(self.rows), np.diff(operator.starts))
        on_diagonal, blocks = (
            np.flatnonzero(row == operator.columns),
            np.zeros((self.rows, size, size)),
        )
        blocks[row[on_diagonal]] = operator.blocks[on_diagonal]
        diagonal = np.einsum("nii->ni", blocks)
        diagonal[...] = np.where(diagonal > 0, diagonal * (1 + 1e-5), 1)
        self.inverse = BlockMatrix.diagonal(np.linalg.inv(blocks).astype(np.float32))

    def estimate_bound(self, lanes: int) -> None:
        """The largest eigenvalue of D^-1 A, by Lanczos from a random start in each lane."""
        r, z, p, product = (aligned_zeros((*self._shape, lanes), np.float32) for _ in range(4))
        own = slice(self.rows)
        p[own] = (
            random.uniform((self._comm.rank,), np.arange(p[own].size)).reshape(p[own].shape) - 0.5
        )
        r[own] = p[own] / np.sqrt(np.einsum("nii->ni", self.inverse.blocks))[:, :, None]
        alphas, products = [], []
        for step in range(_LANCZOS_STEPS):
            self.inverse.multiply(r, z)
            products.append(
                total(self._comm, np.einsum("nil,nil->l", r[own], z[own]).astype(float))
            )
            if not np.all(products[-1] > 1e-10 * products[0]):
                break
            p *= np.float32(products[-1] / products[-2] if step else 0)
            p += z
            self.exchange(p)
            self.operator.multiply(p, product)
            alphas.append(
                products[-1]
                / total(self._comm, np.einsum("nil,nil->l", p[own], product[own]).astype(float))
            )
            r -= np.float32(alphas[-1]) * product
        alpha, rz = np.array(alphas).T, np.array(products[: len(alphas)]).T
        # CG's coefficients are the bidiagonal Cholesky factor of the Lanczos matrix.
        factor = np.eye(len(alphas)) / np.sqrt(np.abs(alpha))[:, None]
        steps = np.arange(len(alphas) - 1)
        factor[:, steps + 1, steps] = np.sqrt(np.abs(rz[:, 1:] / rz[:, :-1] / alpha[:, :-1]))
        self.bound = 1.1 * np.linalg.norm(factor, 2, axis=(1, 2)).max() ** 2

    def smooth(self, x: Array, spare: Array, loads: Array, steps: list) -> tuple[Array, Array]:
        for a, b, c in steps:
            self.operator.relax(x, loads, self.inverse.blocks, (a, b, c / self.bound), spare)
            x, spare = spare, x
            self.exchange(x)
        return x, spare


class _CoarseLevel(_Level):
    def __init__(
        self, comm: Comm, operator: PETSc.Mat, interpolation: sparse.csr_matrix, finer_size: int
    ) -> None:
        bounds = operator.getOwnershipRanges() // 3
        self.first, self.count = int(bounds[comm.rank]), int(bounds[-1])
        rows = int(bounds[comm.rank + 1]) - self.first
        used = np.union1d(_rows_of(operator).indices // 3, interpolation.indices // 3)
        self.ghosts = used[(used < self.first) | (used >= self.first + rows)]
        owners = np.searchsorted(bounds, self.ghosts, "right") - 1
        halo = Halo(comm, rows + np.arange(len(self.ghosts)), owners, self.ghosts - bounds[owners])
        super().__init__(comm, halo, rows, rows + len(self.ghosts), 3)
        local = self.localized(interpolation)
        self.prolong, self.restrict = (
            BlockMatrix.of(local, finer_size, 3),
            BlockMatrix.of(local.T.tocsr(), 3, finer_size),
        )

    def localized(self, rows: sparse.csr_matrix) -> sparse.csr_matrix:
        node, axis = np.divmod(rows.indices, 3)
        place = node - self.first
        ghost = (place < 0) | (place >= self.rows)
        place[ghost] = self.rows + np.searchsorted(self.ghosts, node[ghost])
        return sparse.csr_matrix(
            (rows.data, 3 * place + axis, rows.indptr), (rows.shape[0], 3 * self._shape[0])
        )


class _Bottom:
    """The coarsest level, whole on every rank. `nodes` are the global numbers of the local ones."""

    def __init__(self, comm: Comm, nodes: Array, size: int) -> None:
        self._comm, self._nodes, self._size = comm, nodes, size
        self._solver: RedundantCholesky | None = None

    def update(self, rows: sparse.csr_matrix) -> None:
        whole = sparse.vstack(self._comm.allgather(rows), "csr")
        self.close()
        self._solver = RedundantCholesky(whole.indptr, whole.indices)
        self._solver.update(whole.data)

    def solve(self, loads: Array, out: Array) -> None:
        """The ghosts of `loads` hold shares that are not yet summed."""
        assert self._solver is not None
        whole, local = (
            np.zeros((loads.shape[2], self._solver.size // self._size, self._size)),
            len(self._nodes),
        )
        whole[:, self._nodes] = loads[:local].transpose(2, 0, 1)
        solutions = self._solver.solve(total(self._comm, whole).reshape(len(whole), -1))
        out[:local] = solutions.reshape(whole.shape)[:, self._nodes].transpose(1, 2, 0)

    def close(self) -> None:
        if self._solver is not None:
            self._solver.close()


class AlgebraicHierarchy:
    """A `Hierarchy` for a mesh whose owned nodes come first."""

    def __init__(self, structure: Structure, loads: int) -> None:
        self._mesh = mesh = structure.mesh
        self._system = elastic_matrix(structure)
        rows = self._system.blocks
        self._exact = BlockMatrix(rows.starts, rows.columns, rows.values)
        self._fine = _Level(mesh.comm, mesh.halo, len(rows.rows), mesh.slots, mesh.dim)
        self._free = ~structure.fixed.T[rows.rows].reshape(-1)
        self._result = aligned_zeros((loads, mesh.dim, mesh.slots), np.float32)
        self._ageing, self._reference = Ageing(price=25), np.ones(len(mesh.cell_ids))
        self._ksp: PETSc.KSP = None
        self._coarse: list[_CoarseLevel] = []

    def _rebuild(self) -> None:
        self._release()
        comm, self._coarse = self._mesh.comm, []
        self._ksp = ksp = PETSc.KSP().create(comm)
        ksp.setOptionsPrefix("hierarchy_")
        ksp.setOperators(self._system.matrix)
        configure(ksp, {**GAMG_OPTIONS, **_NO_SMOOTHERS})
        pc = ksp.getPC()
        for index in range(pc.getMGLevels() - 1, 0, -1):
            interpolation = _rows_of(pc.getMGInterpolation(index))
            if not self._coarse:  # corrections must leave the fixed dofs at 0
                interpolation.data *= np.repeat(self._free, np.diff(interpolation.indptr))
            operator = pc.getMGSmoother(index - 1).getOperators()[0]
            self._coarse.append(
                _CoarseLevel(comm, operator, interpolation, 3 if self._coarse else self._mesh.dim)
            )
        if self._coarse:
            last = self._coarse[-1]
            self._bottom = _Bottom(
                comm, np.append(last.first + np.arange(last.rows), last.ghosts), 3
            )
        else:
            numbers = self._system.blocks.numbers[self._mesh.node_ids() >= 0]
            self._bottom = _Bottom(comm, numbers, self._mesh.dim)
        self._ageing.restart()

    def _refresh(self) -> None:
        self._ksp.getPC().setUp()  # the KSP's own setUp would not notice new values
        # Fetched anew, since GAMG replaces its matrices when it first reuses an interpolation.
        pc, depth = self._ksp.getPC(), len(self._coarse)
        for index, level in enumerate(self._coarse[:-1], 1):
            rows = _rows_of(pc.getMGSmoother(depth - index).getOperators()[0])
            level.set_operator(BlockMatrix.of(level.localized(rows), 3, 3))
        for smoothed in [self._fine, *self._coarse][:-1]:
            smoothed.estimate_bound(4)
        self._bottom.update(_rows_of(pc.getMGSmoother(0).getOperators()[0]))

    def update(self, moduli: Array) -> None:
        self._system.blocks.assemble(moduli)
        exact, rebuild = self._exact, self._ksp is None or self._ageing.stale
        self._fine.set_operator(
            BlockMatrix(exact.starts, exact.columns, exact.blocks.astype(np.float32))
        )
        drift = largest(self._mesh.comm, np.abs(np.log(moduli / self._reference)).max(initial=0))
        if rebuild or drift > np.log(_DRIFT) or not self._coarse:
            self._reference = moduli
            self._system.hand_over()
            if rebuild:
                self._rebuild()
            self._refresh()
        self._ageing.updates += 1

    def multiply(self, fields: Array, out: Array) -> Array:
        u, product = (
            self._fine.work(name, _lanes(len(fields)), np.float64) for name in ("u", "product")
        )
        to_lanes(fields, u)
        self._exact.multiply(u, product)
        from_lanes(product, out)
        return np.einsum("nil,nil->l", u, product)[: len(fields)]

    def cycle(self, residuals: Array) -> Array:
        loads, result = (
            self._fine.work("loads", _lanes(len(residuals))),
            self._result[: len(residuals)],
        )
        to_lanes(residuals, loads)
        from_lanes(self._cycle(loads, 0), result)
        return result

    def _cycle(self, loads: Array, depth: int) -> Array:
        level = self._coarse[depth - 1] if depth else self._fine
        x, spare = level.work("x", loads.shape[2]), level.work("spare", loads.shape[2])
        if depth == len(self._coarse):
            self._bottom.solve(loads, x)
            return x
        if depth:
            level.exchange(loads, add=True)
        start, *steps = chebyshev.steps(DEGREE, from_zero=True)
        level.inverse.multiply(loads, x)
        x *= np.float32(start[2] / level.bound)
        level.exchange(x)
        x, spare = level.smooth(x, spare, loads, steps)

        below = self._coarse[depth]
        coarse = below.work("loads", loads.shape[2])
        level.operator.residual(x, loads, spare)
        below.restrict.multiply(spare, coarse)
        below.prolong.multiply_add(self._cycle(coarse, depth + 1), x)
        level.exchange(x)
        return level.smooth(x, spare, loads, chebyshev.steps(DEGREE, from_zero=False))[0]

    def observe(self, iterations: int, reduction: float) -> None:
        self._ageing.observe(iterations, reduction)

    def _release(self) -> None:
        if self._ksp is not None:
            self._bottom.close()
            self._ksp.destroy()

    def close(self) -> None:
        self._release()
        self._system.close()
