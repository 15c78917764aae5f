"""The coarse spaces of an unstructured mesh: GAMG's interpolations, and P^T A P for them.

PETSc chooses the aggregates. The products are formed here, block by block on a fixed pattern,
which is several times as fast as PETSc's. A coarse node's six unknowns count as two nodes of three.
Everything is collective.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from hpc_rco.fem.assembly import BlockRows
from hpc_rco.fem.structure import Structure
from hpc_rco.helpers.arrays import Array
from hpc_rco.parallel.collective import Comm
from hpc_rco.parallel.halo import Halo
from hpc_rco.parallel.petsc import PETSc, configure
from hpc_rco.solvers.gamg import GAMG_OPTIONS, elastic_matrix
from hpc_rco.solvers.multigrid.block_sparse import BlockMatrix

#: GAMG builds the hierarchy, and never applies it.
_NO_SMOOTHERS = {
    "ksp_type": "preonly",
    "mg_levels_ksp_type": "richardson",
    "mg_levels_pc_type": "none",
    "mg_coarse_pc_type": "none",
}


@dataclass
class Numbering:
    """A level's nodes: process r owns the global numbers from `bounds[r]` up to `bounds[r + 1]`."""

    bounds: Array
    local: Array  # the global numbers of the owned nodes, and then of the ghosts
    owned: int

    @classmethod
    def of(cls, rows: BlockRows) -> "Numbering":
        bounds = np.cumsum([0, *rows.mesh.comm.allgather(len(rows.rows))])
        return cls(bounds, rows.numbers[rows.mesh.node_ids() >= 0], len(rows.rows))

    def owners(self, numbers: Array) -> Array:
        return np.searchsorted(self.bounds, numbers, "right") - 1

    def places(self, numbers: Array) -> Array:
        order = np.argsort(self.local)
        return order[np.searchsorted(self.local, numbers, sorter=order)].astype(np.int32)


def interpolations(structure: Structure, rows: BlockRows) -> list[tuple[sparse.csr_matrix, Array]]:
    """From the finest down: this process's rows of each, and the bounds of its coarse nodes."""
    found: list[tuple[sparse.csr_matrix, Array]] = []
    system = elastic_matrix(rows)
    system.hand_over()
    ksp = PETSc.KSP().create(structure.mesh.comm)
    ksp.setOptionsPrefix("hierarchy_")
    ksp.setOperators(system.matrix)
    configure(ksp, {**GAMG_OPTIONS, **_NO_SMOOTHERS})
    for index in range(ksp.getPC().getMGLevels() - 1, 0, -1):
        matrix = ksp.getPC().getMGInterpolation(index)
        starts, columns, values = matrix.getValuesCSR()
        if not found:  # corrections must leave the fixed dofs at 0
            values *= np.repeat(~structure.fixed.T[rows.rows].reshape(-1), np.diff(starts))
        shape = len(starts) - 1, matrix.getSize()[1]
        own = sparse.csr_matrix((values.astype(np.float32), columns, starts), shape)
        found.append((own, matrix.getOwnershipRangesColumn().astype(np.int64) // 3))
        matrix.destroy()
    ksp.destroy()
    system.close()
    return found


def _with_ghost_rows(
    comm: Comm, own: sparse.csr_matrix, nodes: Numbering, size: int
) -> sparse.csr_matrix:
    """From `size` rows for each owned node to as many for each local one."""
    ghosts = nodes.local[nodes.owned :]
    owners = nodes.owners(ghosts)
    rows = (size * (ghosts - nodes.bounds[owners]))[:, None] + np.arange(size)
    asked = comm.alltoall([rows[owners == rank].ravel() for rank in range(comm.size)])
    given = comm.alltoall([own[wanted] if len(wanted) else None for wanted in asked])
    whole = sparse.vstack([own, *(part for part in given if part is not None)], "csr")
    arrival = np.argsort(np.argsort(owners, kind="stable"))
    order = size * np.append(np.arange(nodes.owned), nodes.owned + arrival)
    return whole[(order[:, None] + np.arange(size)).ravel()]


@dataclass
class _EntryKeys:
    """One integer for each entry of a matrix with `size` columns, rising by row and then column.

    A pattern is then a sorted array, which NumPy's set operations and a `Halo` can work on.
    """

    size: int

    def of(self, rows: Array, columns: Array) -> Array:
        return rows.astype(np.int64) * self.size + columns

    def rows(self, keys: Array) -> Array:
        return keys // self.size

    def columns(self, keys: Array) -> Array:
        return keys % self.size


def _patterns(
    operator: BlockMatrix, prolong: BlockMatrix, fine: Numbering
) -> tuple[Array, sparse.csr_matrix, sparse.coo_matrix]:
    """The coarse nodes that P reaches here, and the patterns of A P and of this share of P^T A P.

    The first holds global numbers, and the patterns' coarse indices are places in it.
    """
    reached, columns = np.unique(prolong.columns, return_inverse=True)
    p = BlockMatrix(prolong.starts, columns, prolong.blocks).pattern(len(reached))
    half = (operator.pattern(len(fine.local)) @ p).tocsr()
    return reached.astype(np.int64), half, (p[: fine.owned].T @ half).tocoo()


class CoarseSpace:
    """The level below one with these `fine` nodes and the pattern of this `operator`.

    Each process forms P^T A P over its own fine rows. That *share* has entries in coarse rows that
    others own, and they add those to theirs.
    """

    def __init__(
        self,
        comm: Comm,
        fine: Numbering,
        operator: BlockMatrix,
        interpolation: sparse.csr_matrix,
        bounds: Array,
    ) -> None:
        size, keys = operator.blocks.shape[1], _EntryKeys(int(bounds[-1]))
        prolong = BlockMatrix.of(_with_ghost_rows(comm, interpolation, fine, size), size, 3)
        reached, half, share = _patterns(operator, prolong, fine)
        share_entries = keys.of(reached[share.row], reached[share.col])

        # The owned rows have their diagonal, and the entries of every process's share.
        own = np.arange(bounds[comm.rank], bounds[comm.rank + 1])
        row_owners = np.searchsorted(bounds, keys.rows(share_entries), "right") - 1
        received = comm.alltoall([share_entries[row_owners == r] for r in range(comm.size)])
        own_entries = np.unique(np.concatenate([keys.of(own, own), *received]))

        ghosts = np.setdiff1d(np.union1d(reached, keys.columns(own_entries)), own)
        self.nodes = nodes = Numbering(bounds, np.append(own, ghosts), len(own))
        owners = nodes.owners(ghosts)
        self.halo = Halo(comm, len(own) + np.arange(len(ghosts)), owners, ghosts - bounds[owners])

        # The product holds the owned rows, and then the share's other entries, as their ghosts.
        foreign_entries = np.setdiff1d(share_entries, own_entries)
        entries = np.append(own_entries, foreign_entries)
        rows, columns = nodes.places(keys.rows(entries)), nodes.places(keys.columns(entries))
        self._product = np.searchsorted(rows, np.arange(len(nodes.local) + 1)), columns
        self._shares = Halo(
            comm,
            ghosts=np.arange(len(own_entries), len(entries)),
            owners=nodes.owners(keys.rows(foreign_entries)),
            keys=foreign_entries,
            locate=lambda asked: np.searchsorted(own_entries, asked),
        )
        self._half = half.indptr.astype(np.int64), nodes.places(reached)[half.indices]
        #: P, with rows for the ghosts too, and the transpose of its owned rows.
        self.prolong = BlockMatrix(prolong.starts, nodes.places(prolong.columns), prolong.blocks)
        self.restrict = self.prolong.first_rows(fine.owned).transposed(len(nodes.local))

    def zeros(self) -> BlockMatrix:
        """The pattern of `galerkin`, without the work."""
        starts, columns = self._product
        blocks = np.zeros((len(columns), 3, 3))
        return BlockMatrix(starts, columns, blocks).first_rows(self.nodes.owned)

    def galerkin(self, operator: BlockMatrix) -> BlockMatrix:
        """The owned rows of P^T A P, in float64."""
        count = len(self.nodes.local)
        half = operator.times(self.prolong, self._half, count)
        product = self.restrict.times(half, self._product, count)
        self._shares.accumulate(product.blocks.reshape(-1, 9, 1), tiled=True)
        return product.first_rows(self.nodes.owned)
