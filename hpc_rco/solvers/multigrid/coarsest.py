"""The coarsest level: a small matrix that every process factors for itself.

That costs one reduction per cycle, of a size that does not depend on the rank count.
"""

import itertools

import numpy as np
from scipy import sparse

from hpc_rco.helpers.arrays import Array, as_rows, rows_of_entries
from hpc_rco.mesh.grid.lattice import unravel
from hpc_rco.mesh.grid.packing import Packing
from hpc_rco.parallel.collective import total
from hpc_rco.parallel.petsc import PETSc, configure
from hpc_rco.simd.lanes import WIDTH
from hpc_rco.solvers.direct import cholesky_options, solve_rows
from hpc_rco.solvers.multigrid.banded import BandedCholesky

#: Beyond these unknowns, the direct solver's factorization is faster than a plain banded one.
_MOST_FOR_BANDED = 1200


class RedundantCholesky:
    """Solves with one CSR matrix (starts, columns) that every process holds whole."""

    def __init__(self, starts: Array, columns: Array) -> None:
        self._starts, self._columns = starts.astype(PETSc.IntType), columns.astype(PETSc.IntType)
        self.size = size = len(starts) - 1
        self._diagonal = np.flatnonzero(rows_of_entries(starts) == columns)
        self._matrix = PETSc.Mat().createAIJ(
            size, csr=(self._starts, self._columns), comm=PETSc.COMM_SELF
        )
        self._ksp = PETSc.KSP().create(PETSc.COMM_SELF)
        self._ksp.setOptionsPrefix("coarse_")
        self._configured = False

    def update(self, values: Array) -> None:
        # Supports can leave coarse functions that are 0 or that repeat each other. The residual
        # has no part along those, so any small stiffness will do for them.
        diagonal = values[self._diagonal]
        values[self._diagonal] = np.where(diagonal > 0, diagonal * (1 + 1e-11), 1)
        self._matrix.setValuesCSR(self._starts, self._columns, values)
        self._matrix.assemble()
        self._matrix.setOption(PETSc.Mat.Option.SPD, True)
        self._ksp.setOperators(self._matrix)
        if not self._configured:
            banded: dict[str, object] = {
                "pc_type": "cholesky",
                "pc_factor_mat_ordering_type": "rcm",
            }
            factor = banded if self.size <= _MOST_FOR_BANDED else cholesky_options(1)
            configure(self._ksp, {"ksp_type": "preonly", "pc_factor_zeropivot": 1e-300, **factor})
            self._configured = True
        self._ksp.setUp()

    def solve(self, rows: Array) -> Array:
        return solve_rows(self._ksp, rows, self.size)

    def close(self) -> None:
        self._ksp.destroy()
        self._matrix.destroy()


class _ByPetsc:
    """A `RedundantCholesky` for a matrix that is given by the places of its lower half."""

    def __init__(self, rows: Array, columns: Array) -> None:
        lower = sparse.csr_matrix((1 + np.arange(len(rows)), (rows, columns)))
        whole = lower.maximum(lower.T).sorted_indices()
        self._sources, self._solver = whole.data - 1, RedundantCholesky(whole.indptr, whole.indices)
        self.solve, self.close = self._solver.solve, self._solver.close

    def update(self, values: Array) -> None:
        self._solver.update(values[self._sources])


def band_of(packing: Packing) -> int:
    """About how far from the diagonal a level's matrix reaches, in a `CoarsestGrid`'s order."""
    lattice = packing.lattice
    return lattice.dim * (packing.node_count // (max(lattice.cells) + 1) + min(lattice.cells) + 3)


class CoarsestGrid:
    """Takes stencils and residuals whose ghosts hold shares that are not yet summed.

    PETSc solves it if there is any option for that, whose prefix is `coarse_`.
    """

    def __init__(self, packing: Packing) -> None:
        """Collective."""
        lattice = packing.lattice
        self._comm, dim, counts = lattice.comm, lattice.dim, np.array(lattice.cells) + 1
        ids = packing.packed(lattice.node_ids())
        present = np.sort(np.concatenate(self._comm.allgather(ids[packing.owned])))
        indices = np.column_stack(unravel(present, counts.tolist()))
        # The longest axis runs slowest, which keeps the band narrow.
        numbers = np.argsort(np.lexsort(indices.T[np.argsort(counts, kind="stable")]))
        unknowns = dim * numbers[:, None] + np.arange(dim)
        slots = np.flatnonzero(packing.present)
        mine = np.searchsorted(present, ids[slots])
        self._size, self._unknowns = unknowns.size, unknowns[mine].ravel()
        self._dofs = (slots[:, None] + packing.slots * np.arange(dim)).ravel()

        offsets = np.array(list(itertools.product((-1, 0, 1), repeat=dim)))[3**dim // 2 :, ::-1]
        others = indices[:, None] + offsets
        other_ids = others @ np.cumprod([1, *counts[:-1]])
        inside = ((others >= 0) & (others < counts)).all(axis=2) & np.isin(other_ids, present)
        kept = np.tile(inside[:, :, None, None], (dim, dim))  # as in a stencil
        kept[:, 0] &= np.tri(dim, dtype=bool)
        node, neighbour, i, j = np.nonzero(kept)
        ends = unknowns[node, i], unknowns[np.searchsorted(present, other_ids[node, neighbour]), j]
        asked = any(name.startswith("coarse_") for name in PETSc.Options().getAll())
        self._solver = (_ByPetsc if asked else BandedCholesky)(np.maximum(*ends), np.minimum(*ends))

        self._entries, kept_here = len(node), kept[mine]
        self._targets = (np.cumsum(kept).reshape(kept.shape) - 1)[mine][kept_here]
        node, entry = np.nonzero(as_rows(kept_here))
        tile, lane = np.divmod(slots[node], WIDTH)
        self._sources = (tile * kept[0].size + entry) * WIDTH + lane

    def update(self, stencil: Array) -> None:
        values = np.zeros(self._entries)
        values[self._targets] = stencil.reshape(-1)[self._sources]
        self._solver.update(total(self._comm, values))

    def solve(self, loads: Array, out: Array) -> None:
        whole = np.zeros((len(loads), self._size))
        whole[:, self._unknowns] = as_rows(loads).take(self._dofs, axis=1)
        solutions = self._solver.solve(total(self._comm, whole))
        as_rows(out)[:, self._dofs] = solutions.take(self._unknowns, axis=1)

    def close(self) -> None:
        self._solver.close()
