"""Smoothed aggregation: the interpolation P from a level's aggregates, and P^T A P.

A coarse node's unknowns are the rigid motions of its aggregate. All patterns are found once, and
a new design only refills them. Everything is collective.
"""

import numpy as np
from scipy import sparse

from hpc_rco.helpers.arrays import Array
from hpc_rco.parallel.halo import Halo
from hpc_rco.parallel.route import Route
from hpc_rco.solvers.multigrid.algebraic import block_products
from hpc_rco.solvers.multigrid.algebraic.aggregation import (
    Aggregates,
    Graph,
    Nodes,
    exchange,
    owners_of,
)
from hpc_rco.solvers.multigrid.algebraic.block_sparse import BlockMatrix

#: An aggregate drops a motion of which less than this share is new: a row of nodes has no spin.
_LEAST_NEW = 1e-7


def _marks(starts: Array, columns: Array, count: int) -> sparse.csr_matrix:
    entries = np.ones(len(columns), bool), columns, starts
    return sparse.csr_matrix(entries, (len(starts) - 1, count), copy=True)


def _places(among: Array, wanted: Array) -> Array:
    order = np.argsort(among)
    return order[np.searchsorted(among, wanted, sorter=order)].astype(np.int32)


def _interpolation_pattern(fine: Nodes, graph: Graph, of_node: Array) -> tuple[Array, Array, Halo]:
    """Each local node's row has the aggregates of its neighbours, unless it is in none itself.

    Returns the starts of the rows, the aggregates' numbers, and a halo for the ghosts' entries.
    """
    rows = graph.rows()
    kept = (of_node[rows] >= 0) & (of_node[graph.columns] >= 0)
    near, places = np.unique(of_node, return_inverse=True)
    entries = np.ones(np.count_nonzero(kept), bool), (rows[kept], places[graph.columns[kept]])
    own = sparse.csr_matrix(entries, (fine.owned, len(near)))
    lengths = fine.with_ghosts(np.diff(own.indptr).astype(np.int64))
    starts = np.append(0, np.cumsum(lengths))
    ghosts, ghost_rows = np.arange(own.nnz, starts[-1]), np.repeat(np.arange(len(lengths)), lengths)
    ghost_rows = ghost_rows[own.nnz :]
    at_owner = ghosts + (fine.with_ghosts(starts[: fine.owned]) - starts[:-1])[ghost_rows]
    halo = Halo(fine.comm, ghosts, owners_of(fine.bounds, fine.numbers[ghost_rows]), at_owner)
    numbers = np.pad(near[own.indices], (0, len(ghosts)))
    halo.update(numbers)
    return starts, numbers, halo


def _orthonormalise(coarse: Nodes, members: Array, motions: Array) -> tuple[Array, Array]:
    """T and R of motions = T R on each aggregate, by the modified Gram-Schmidt method.

    `motions` is (owned nodes, size, count), and `members` has each node's place in `coarse`.
    """
    count, basis = motions.shape[2], motions.copy()
    entries = np.ones(len(members)), (members.clip(0), np.arange(len(members)))
    summing = sparse.csr_matrix(entries, (len(coarse.numbers) + 1, len(members)))
    basis[members < 0] = 0

    def sums(by_node: Array) -> Array:
        found = np.ascontiguousarray(summing @ by_node)
        exchange(coarse.halo, found, add=True)
        exchange(coarse.halo, found)
        return found

    squares = sums(np.einsum("nik,nik->nk", basis, basis))
    factors = np.zeros((len(squares), count, count))
    for k in range(count):
        dots = sums(np.einsum("ni,nik->nk", basis[:, :, k], basis[:, :, k:]))
        is_new = dots[:, 0] > _LEAST_NEW**2 * squares[:, k]
        length = np.sqrt(np.where(is_new, dots[:, 0], np.inf))
        factors[:, k, k:] = dots / length[:, None]
        basis[:, :, k] /= length[members, None]
        basis[:, :, k + 1 :] -= basis[:, :, k, None] * factors[members, None, k, k + 1 :]
    return basis, factors[: coarse.owned]


class CoarseSpace:
    """The level below one whose matrix has the pattern of `graph`.

    Each rank forms P^T A P over its own fine rows. That *share* has entries in coarse rows that
    others own, and they add those to theirs. `motions` is (owned nodes, size, 3 or 6).
    """

    def __init__(self, fine: Nodes, graph: Graph, aggregates: Aggregates, motions: Array) -> None:
        self._fine, self._count = fine, int(aggregates.bounds[-1])
        starts, numbers, self._ghost_rows = _interpolation_pattern(fine, graph, aggregates.of_node)
        reached, places = np.unique(numbers, return_inverse=True)
        p = _marks(starts, places, len(reached))
        a = _marks(graph.starts, graph.columns, len(fine.numbers))
        share = ((p[: fine.owned].T.tocsr() @ a) @ p).tocoo()
        keys = self._keys(reached[share.row], reached[share.col])
        entries = self._lay_out(keys, reached, aggregates, motions.shape[2])

        is_member = aggregates.of_node >= 0
        self._members = np.full(len(is_member), -1, np.int32)
        self._members[is_member] = _places(self.nodes.numbers, aggregates.of_node[is_member])
        #: The rigid motions of the coarse nodes.
        basis, self.motions = _orthonormalise(self.nodes, self._members[: fine.owned], motions)
        self._tentative = fine.with_ghosts(basis.astype(np.float32))
        blocks = np.zeros((len(numbers), *motions.shape[1:]), np.float32)
        #: P, with rows for the ghosts too.
        self.prolong = BlockMatrix(starts, _places(self.nodes.numbers, reached)[places], blocks)
        self.own_rows = self.prolong.first_rows(fine.owned)
        self._by_column = block_products.ByColumn.of(self.own_rows, len(self.nodes.numbers))
        #: The owned rows of P^T A P in float64, and their links.
        self.operator = self._product.first_rows(self.nodes.owned)
        self.graph = self._contracted(graph, aggregates.of_node, entries)

    def _keys(self, rows: Array, columns: Array) -> Array:
        """One integer for each entry of the coarse matrix, rising by row and then by column."""
        return rows.astype(np.int64) * self._count + columns

    def _lay_out(self, share: Array, reached: Array, aggregates: Aggregates, size: int) -> Array:
        """Number the coarse nodes, and make room for the product. Returns its entries' keys."""
        comm, bounds, count = self._fine.comm, aggregates.bounds, self._count
        own = np.arange(bounds[comm.rank], bounds[comm.rank + 1])
        own_entries = np.unique(Route(comm, owners_of(bounds, share // count)).send(share))
        foreign = np.setdiff1d(share, own_entries)
        entries = np.append(own_entries, foreign)
        ghosts = np.setdiff1d(np.union1d(reached, own_entries % count), own)
        owners = owners_of(bounds, ghosts)
        halo = Halo(comm, len(own) + np.arange(len(ghosts)), owners, ghosts - bounds[owners])
        self.nodes = nodes = Nodes(comm, bounds, np.append(own, ghosts), aggregates.ids, halo)

        # The product holds the owned rows, and then the share's other entries, as their ghosts.
        rows, columns = (_places(nodes.numbers, each) for each in np.divmod(entries, count))
        starts = np.searchsorted(rows, np.arange(len(nodes.numbers) + 1))
        self._product = BlockMatrix(starts, columns, np.zeros((len(columns), size, size)))
        self._shares = Halo(
            comm,
            ghosts=np.arange(len(own_entries), len(entries)),
            owners=owners_of(bounds, foreign // count),
            keys=foreign,
            locate=lambda asked: np.searchsorted(own_entries, asked),
        )
        return entries

    def _contracted(self, graph: Graph, of_node: Array, entries: Array) -> Graph:
        """Two aggregates are linked by the sum of the strengths between their nodes."""
        rows, columns = of_node[graph.rows()], of_node[graph.columns]
        kept = (rows >= 0) & (columns >= 0) & (rows != columns)
        places = _places(entries, self._keys(rows[kept], columns[kept]))
        strengths = np.bincount(places, graph.strengths[kept], len(entries)).astype(float)
        self._shares.accumulate(strengths)
        starts, columns = self.operator.starts, self.operator.columns
        return Graph(starts, columns, strengths[: len(columns)])

    def refill(self, operator: BlockMatrix, scales: Array) -> None:
        """P = (I - S A) T and then P^T A P, for the blocks S of `scales` and the motions T."""
        count = len(self.nodes.numbers)
        block_products.smooth(
            operator, scales, self._members, self._tentative, self.own_rows, count
        )
        exchange(self._ghost_rows, self.prolong.blocks)
        block_products.galerkin(operator, self.prolong, self._by_column, self._product)
        exchange(self._shares, self._product.blocks, add=True)
