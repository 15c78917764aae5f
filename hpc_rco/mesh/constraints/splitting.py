"""Shorten long equations, such as those of a distributing coupling that is held.

Solving an equation over n nodes for one of them would join all n to each other, in a dense block
of K. So the nodes are split into clusters. Each cluster's share of the equations becomes a few
dofs of new carriers, in place of as many of its own. This is repeated on the carriers.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg, sparse

from hpc_rco.helpers.arrays import Array
from hpc_rco.mesh.constraints.elimination import Substitution
from hpc_rco.mesh.unstructured.partitioning import bisect

#: The most nodes of an equation that is solved as it is.
LONGEST = 16
_CLUSTER = 8  # nodes; larger ones slow the iterative solvers more
_RANK = 1e-10  # of a singular value, over the largest


@dataclass
class Nodes:
    """Those that the equations are about. Splitting adds to them."""

    points: Array  # (nodes, dim)
    motions: Array  # (dofs, 3 or 6): each dof's entry in the whole mesh's rigid motions


def is_long(rows: sparse.csr_matrix, dim: int) -> Array:
    entries = np.ones(rows.nnz, bool), rows.indices // dim, rows.indptr.copy()
    by_node = sparse.csr_matrix(entries, rows.shape)
    by_node.sum_duplicates()
    return np.diff(by_node.indptr) > LONGEST


def _shares(block: sparse.csc_matrix) -> Array:
    """Orthonormal rows that span those of a cluster's block of the equations."""
    dense = block.tocsr()[np.unique(block.indices)].toarray()
    dense /= np.linalg.norm(dense, axis=1, keepdims=True)
    _, strengths, basis = np.linalg.svd(dense, full_matrices=False)
    return basis[strengths > _RANK * strengths[0]]


def split_once(
    rows: sparse.csr_matrix, nodes: Nodes
) -> tuple[sparse.csr_matrix, Substitution] | None:
    """The same equations on fewer nodes, and what they take for granted, unless that gains little.

    With V a cluster's `_shares`, its new dofs are s = V u. These are solved for the entries p of
    u that pivoting picks: u_p = V_p^-1 (s - V_o u_o), where o are the others.
    """
    dim, by_dof = nodes.points.shape[1], rows.tocsc()
    dofs = np.unique(rows.indices)
    named, node_of = np.unique(dofs // dim, return_inverse=True)
    cluster_of = bisect(nodes.points[named], -(-len(named) // _CLUSTER))[node_of]
    order = np.argsort(cluster_of, kind="stable")
    clusters = np.split(dofs[order], np.flatnonzero(np.diff(cluster_of[order])) + 1)
    bases = [_shares(by_dof[:, cluster]) for cluster in clusters]
    if 2 * sum(map(len, bases)) > len(dofs):
        return None

    first, points, motions = nodes.points.size, [nodes.points], [nodes.motions]
    dependents, solved, sums = [], [], []
    for cluster, basis in zip(clusters, bases):
        count, carriers = len(basis), -(-len(basis) // dim)
        new = first + np.arange(count)
        picked, others = np.split(linalg.qr(basis, mode="r", pivoting=True)[1], [count])
        values = np.linalg.solve(basis[:, picked], np.hstack([np.eye(count), -basis[:, others]]))
        solved.append((cluster[picked], np.append(new, cluster[others]), values))
        sums.append((cluster, new, basis.T))
        dependents.append(cluster[picked])
        points.append(np.tile(nodes.points[cluster // dim].mean(axis=0), (carriers, 1)))
        motions.append(
            np.pad(basis @ nodes.motions[cluster], ((0, carriers * dim - count), (0, 0)))
        )
        first += carriers * dim
    nodes.points, nodes.motions = np.vstack(points), np.vstack(motions)
    chosen = np.concatenate(dependents)
    substitution = Substitution(chosen, _from_blocks(solved, (first, first))[chosen])
    return rows @ _from_blocks(sums, (rows.shape[1], first)), substitution


def _from_blocks(blocks: list[tuple[Array, Array, Array]], size: tuple) -> sparse.csr_matrix:
    """A matrix from dense blocks, each with its rows and its columns."""
    rows = np.concatenate([np.repeat(rows, len(columns)) for rows, columns, _ in blocks])
    columns = np.concatenate([np.tile(columns, len(rows)) for rows, columns, _ in blocks])
    values = np.concatenate([values.ravel() for _, _, values in blocks])
    return sparse.csr_matrix((values, (rows, columns)), size)
