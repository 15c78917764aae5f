"""Group a level's nodes into aggregates, which are the same on any number of ranks.

Every choice is made from whole numbers and from a hash of global ids, so no rounding can change
it. No design does either. Everything is collective.
"""

from dataclasses import dataclass

import numpy as np

from hpc_rco.helpers.arrays import Array, as_rows, rows_of_entries
from hpc_rco.loads import random
from hpc_rco.parallel.collective import Comm, total
from hpc_rco.parallel.halo import Halo
from hpc_rco.solvers.multigrid.algebraic.block_sparse import BlockMatrix

#: A link is strong from this share of the strongest one of either of its nodes.
#: Aggregates along weak links would hold errors that the smoother has left rough.
_STRONG = 0.25
#: Steps of strength from 0 to 1. It is irrational, so that regular meshes fall between the steps.
_STEPS = 1000 * np.pi
_ROOT = 1e9  # above every priority


@dataclass
class Nodes:
    """A level's nodes. Rank r owns the numbers from `bounds[r]` up to `bounds[r + 1]`."""

    comm: Comm
    bounds: Array
    numbers: Array  # of the owned nodes, and then of the ghosts
    ids: Array  # of the owned nodes. Unlike their numbers, these do not follow the partition
    halo: Halo

    @property
    def owned(self) -> int:
        return len(self.ids)

    def with_ghosts(self, values: Array) -> Array:
        """From a row for each owned node to one for each local node."""
        local = np.zeros((len(self.numbers), *values.shape[1:]), values.dtype)
        local[: self.owned] = values
        exchange(self.halo, local)
        return local


def exchange(halo: Halo, rows: Array, add: bool = False) -> None:
    """Update or accumulate an array whose first axis is the halo's."""
    (halo.accumulate if add else halo.update)(as_rows(rows)[:, :, None], tiled=True)


def bounds_of(comm: Comm, owned: int) -> Array:
    return np.cumsum([0, *comm.allgather(owned)])


def owners_of(bounds: Array, numbers: Array) -> Array:
    return np.searchsorted(bounds, numbers, "right") - 1


@dataclass
class Graph:
    """The links of the owned nodes, each of which is also linked to itself."""

    starts: Array  # (owned + 1,) node r has the links from starts[r] up to starts[r + 1]
    columns: Array  # (links,) local nodes
    strengths: Array  # (links,) whole numbers, and 0 from a node to itself

    @classmethod
    def of(cls, nodes: Nodes, matrix: BlockMatrix) -> "Graph":
        """With the strengths |A_ij| / sqrt(|A_ii| |A_jj|)."""
        rows, columns = matrix.block_rows(), matrix.columns
        norms = np.sqrt(np.einsum("nij,nij->n", matrix.blocks, matrix.blocks))
        sizes = nodes.with_ghosts(np.sqrt(norms[rows == columns]).clip(1e-100))
        strengths = np.rint(_STEPS * norms / (sizes[rows] * sizes[columns]))
        return cls(matrix.starts, columns, strengths * (rows != columns))

    def rows(self) -> Array:
        return rows_of_entries(self.starts)

    def greatest(self, by_link: Array) -> Array:
        """Over the links of each owned node."""
        return np.maximum.reduceat(by_link, self.starts[:-1])

    def strong_part(self, nodes: Nodes) -> "Graph":
        rows, strongest = self.rows(), nodes.with_ghosts(self.greatest(self.strengths))
        least = _STRONG * np.minimum(strongest[rows], strongest[self.columns])
        kept = (self.strengths > least) | (rows == self.columns)
        starts = np.append(0, np.cumsum(kept))[self.starts]
        return Graph(starts, self.columns[kept], self.strengths[kept])


@dataclass
class Aggregates:
    """They are the next level's nodes. Each has the owner and the id of its root."""

    bounds: Array
    ids: Array  # of those that this rank owns
    of_node: Array  # (local nodes,) the number of each one's aggregate, or -1


def _roots(nodes: Nodes, graph: Graph, priorities: Array, distance: int) -> Array:
    """A mask of owned nodes that are over `distance` links apart, with no room for another.

    In each round, a node that has the highest priority within that distance becomes a root, and
    one that finds a root there gives up.
    """
    claims = priorities.copy()
    while total(nodes.comm, np.count_nonzero(undecided := (claims > 0) & (claims < _ROOT))):
        highest = claims
        for _ in range(distance):
            highest = graph.greatest(nodes.with_ghosts(highest)[graph.columns])
        claims[undecided & (highest == claims)] = _ROOT
        claims[undecided & (highest == _ROOT)] = 0
    return claims == _ROOT


def aggregate(nodes: Nodes, graph: Graph, moving: Array, distance: int) -> Aggregates:
    """Of the owned nodes that are `moving`, each within `distance` strong links of its root."""
    graph, chance = graph.strong_part(nodes), random.uniform((distance,), nodes.ids)
    roots = _roots(nodes, graph, chance * moving, distance)
    bounds = bounds_of(nodes.comm, np.count_nonzero(roots))
    joined = np.where(roots, bounds[nodes.comm.rank] + np.cumsum(roots) - 1, -1)
    rows, appeal = graph.rows(), graph.strengths + nodes.with_ghosts(chance)[graph.columns]
    for _ in range(distance):  # a node joins the neighbour that holds it most strongly
        offered = nodes.with_ghosts(joined)[graph.columns]
        scores = appeal * (offered >= 0)
        best = graph.greatest(np.where(scores == graph.greatest(scores)[rows], offered, -1))
        joined = np.where(moving & (joined < 0), best, joined)
    return Aggregates(bounds, nodes.ids[roots], nodes.with_ghosts(joined))
