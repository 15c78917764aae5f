"""Sums of small dense matrices into block-sparse rows, and their condensation by constraints."""

import numpy as np
from scipy import sparse

from hpc_rco.fem.simplices import SimplexMatrices
from hpc_rco.helpers.arrays import Array, rows_of_entries
from hpc_rco.helpers.graphs import incidence
from hpc_rco.mesh.base import Mesh
from hpc_rco.simd.compiler import kernel

#: For each group of cells or springs: the matrices (count or 1, n, size, n, size), and the factors.
Terms = list[tuple[Array | SimplexMatrices, Array]]


@kernel
def _find_blocks(nodes: Array, row_of: Array, starts: Array, columns: Array, out: Array) -> None:
    """Set `out[cell, a, b]` to the place of the block that joins the cell's nodes a and b.

    `nodes` (cells, n) are slots, and `row_of` (slots,) is -1 for those that have no row here.
    """
    for cell in range(len(nodes)):
        for a in range(nodes.shape[1]):
            row = row_of[nodes[cell, a]]
            if row >= 0:
                for b in range(nodes.shape[1]):
                    place, length = starts[row], starts[row + 1] - starts[row]
                    while length > 1:  # bisection, which compiles far sooner than NumPy's
                        half = length // 2
                        place += half * (columns[np.uint64(place + half)] <= nodes[cell, b])
                        length -= half
                    out[cell, a, b] = place


@kernel
def _add_cells(places: Array, matrices: Array, factors: Array, values: Array, axes: tuple) -> None:
    """Add `factors[cell] * matrices[cell, a, :, b, :]` to the block `values[places[cell, a, b]]`.

    `matrices` is (cells or 1, n, size, n, size), and `values` is (blocks, size, size). `axes` has
    `size` entries, which makes that number a constant for the compiler.
    """
    for cell in range(len(places)):
        matrix = matrices[cell if len(matrices) > 1 else 0]
        for a in range(places.shape[1]):
            if places[cell, a, 0] >= 0:
                for b in range(places.shape[1]):
                    place = np.uint64(places[cell, a, b])
                    for i in range(len(axes)):
                        for j in range(len(axes)):
                            values[place, i, j] += factors[cell] * matrix[a, i, b, j]


def neighbours(groups: list[Array], slots: int) -> sparse.csr_matrix:
    """(slots, slots): true for two nodes that share a row of one of the `groups` (count, n)."""
    pattern = sparse.identity(slots, bool, "csr")
    for nodes in groups:
        starts = nodes.shape[1] * np.arange(len(nodes) + 1)
        entries = np.ones(nodes.size, bool), nodes.ravel(), starts
        incidence = sparse.csr_matrix(entries, shape=(len(nodes), slots))
        pattern = pattern + incidence.T @ incidence
    return pattern.tocsr()


class BlockSums:
    """The `rows` (slots) of a pattern. Row r has `values[starts[r]:starts[r + 1]]`."""

    def __init__(
        self, pattern: sparse.csr_matrix, rows: Array, groups: list[Array], size: int
    ) -> None:
        self.rows, self.size = rows, size
        self.row_of = np.full(pattern.shape[0], -1)
        self.row_of[rows] = np.arange(len(rows))
        pattern = pattern[rows].sorted_indices()
        self.starts = pattern.indptr.astype(np.int64)
        self.columns = pattern.indices.astype(np.int32)
        self.values = np.zeros((len(self.columns), size, size))
        self._places = [np.full((*nodes.shape, nodes.shape[1]), -1, np.int32) for nodes in groups]
        for nodes, places in zip(groups, self._places):
            _find_blocks(nodes, self.row_of, self.starts, self.columns, places)

    def add_up(self, terms: Terms) -> None:
        """Set the values to the sum of the matrices, each times its factor."""
        self.values[...] = 0
        for places, (matrices, factors) in zip(self._places, terms):
            if isinstance(matrices, SimplexMatrices):
                matrices.add_to(self.values, places, factors)
            else:
                _add_cells(places, matrices, factors, self.values, (0,) * self.size)

    def places(self, rows: Array, columns: Array) -> tuple[Array, Array]:
        """Which of these blocks are in a row of this matrix, and their places among `values`."""
        kept, slots = np.flatnonzero(self.row_of[rows] >= 0), len(self.row_of)
        keys = rows_of_entries(self.starts) * slots + self.columns
        return kept, np.searchsorted(keys, self.row_of[rows[kept]] * slots + columns[kept])


class Condensation:
    """What K gains where dependents follow other dofs as D u: X + X^T + X D, with X = D^T K.

    That needs only the dependents' rows of K, which are summed apart from the rest.
    """

    def __init__(self, mesh: Mesh, groups: list[Array], pattern: sparse.csr_matrix) -> None:
        dim, slots, links = mesh.dim, mesh.slots, mesh.links
        is_stiff = np.zeros(slots, bool)
        for nodes in groups:
            is_stiff[nodes] = True
        entries = links.matrix.tocoo()
        dofs = links.dependents[entries.row]
        kept = is_stiff[dofs // dim]  # this leaves out a coupling that only carries loads
        rows, row = np.unique(dofs[kept] // dim, return_inverse=True)
        terms = entries.data[kept], (row * dim + dofs[kept] % dim, entries.col[kept])
        follows = sparse.csr_matrix(terms, (len(rows) * dim, slots * dim)).tobsr((dim, dim))
        self._transposed = follows.T
        starts = np.zeros(slots + 1, int)
        starts[rows + 1] = np.diff(follows.indptr)
        square = (slots * dim, slots * dim)
        self._follows = sparse.bsr_matrix((follows.data, follows.indices, starts.cumsum()), square)

        self._near = [np.flatnonzero(np.isin(nodes, rows).any(axis=1)) for nodes in groups]
        self._sums = BlockSums(pattern, rows, [n[near] for n, near in zip(groups, self._near)], dim)
        self._sums.values[...] = 1
        #: For each of the three terms, the row and the column of each of its blocks.
        self._blocks = [_coordinates(product) for product in self._products()]
        self._blocks.insert(1, self._blocks[0][::-1])
        self._places: list[tuple[Array, Array]] = []

    def _products(self) -> tuple[sparse.bsr_matrix, sparse.bsr_matrix]:
        """X and X D. SciPy keeps blocks that are 0, so their patterns are always the same."""
        sums = self._sums
        shape = self._transposed.shape[::-1]
        once = self._transposed @ sparse.bsr_matrix((sums.values, sums.columns, sums.starts), shape)
        return once, once @ self._follows

    def pattern(self) -> sparse.csr_matrix:
        rows, columns = map(np.concatenate, zip(*self._blocks))
        return incidence(rows, columns, (len(self._sums.row_of),) * 2)

    def add_to(self, target: BlockSums, terms: Terms) -> None:
        """`target` is the same in every call, and its pattern includes this one's."""
        self._places = self._places or [target.places(*blocks) for blocks in self._blocks]
        self._sums.add_up([(m[near], f[near]) for (m, f), near in zip(terms, self._near)])
        once, twice = (product.data for product in self._products())
        for (kept, places), blocks in zip(self._places, (once, once.transpose(0, 2, 1), twice)):
            target.values[places] += blocks[kept]


def _coordinates(matrix: sparse.bsr_matrix) -> tuple[Array, Array]:
    return rows_of_entries(matrix.indptr), matrix.indices.astype(int)
