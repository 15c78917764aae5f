"""Slanted directions in which nothing stiff depends on a node, as Nastran's AUTOSPC finds them.

Along an axis, such a direction is a dof that stands in no equation, and is loose by itself. For a
slanted one n with n_k = 1, a new node t, the twin, takes the node's place in all that is stiff, but
without the axis k. The node follows by u = t + (n - e_k) t_k. So t_k is loose, and a load along n
is refused.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg, sparse

from hpc_rco.helpers.arrays import Array
from hpc_rco.mesh.connections import Springs

_SINGULAR = 1e-8  # of a node's largest stiffness, which is the default of Nastran's EPZERO
_SHORTEST = 1e-2  # of a node's longest row; shorter ones may be rounding, and are not scaled up


@dataclass
class Singularity:
    node: int
    axes: Array  # those of the node that something stiff depends on
    loose: Array  # one of them for each singular direction
    #: (axes, axes): the node's motion is this times its twin's.
    matrix: Array

    @property
    def kept(self) -> Array:
        return np.setdiff1d(self.axes, self.loose)


def find_singularities(stiff: sparse.csr_matrix, nodes: Array, dim: int) -> list[Singularity]:
    """Among `nodes`. `stiff` has a row for each spring, and each constraint that adds to K."""
    found, columns = [], stiff.tocsc()
    columns.eliminate_zeros()
    is_used = (np.diff(columns.indptr) > 0).reshape(-1, dim)
    for node in nodes[is_used[nodes].sum(axis=1) > 1].tolist():
        axes = np.flatnonzero(is_used[node])
        entries = columns[:, node * dim + axes].tocoo()
        rows, places = np.unique(entries.row, return_inverse=True)
        block = np.zeros((len(rows), len(axes)))
        block[places, entries.col] = entries.data
        lengths = np.linalg.norm(block, axis=1, keepdims=True)
        block /= lengths.clip(_SHORTEST * lengths.max())
        values, vectors = np.linalg.eigh(block.T @ block)
        if (null := vectors[:, values <= _SINGULAR * values[-1]]).size:
            loose = linalg.qr(null.T, pivoting=True)[2][: null.shape[1]]
            matrix = np.eye(len(axes))
            matrix[:, loose] = null @ np.linalg.inv(null[loose])
            found.append(Singularity(node, axes, axes[loose], matrix))
    return found


def rows_on_twins(
    rows: sparse.csr_matrix, pivots: Array, is_idle: Array, found: list[Singularity], dim: int
) -> tuple[sparse.csr_matrix, Array]:
    """The rows and their pivots, with the twins as further nodes that the singular ones follow."""
    size = rows.shape[1] + dim * len(found)
    moved, is_kept = np.arange(size), np.ones(size, bool)
    following, followers = [], []
    for twin, each in enumerate(found, rows.shape[1] // dim):
        own, twins = each.node * dim + each.axes, twin * dim + each.axes
        moved[own], is_kept[each.node * dim + each.loose] = twins, False
        terms = np.hstack([np.eye(len(own)), -each.matrix])
        row, place = np.nonzero(terms)
        entries = terms[row, place], (row, np.append(own, twins)[place])
        following.append(sparse.csr_matrix(entries, (len(own), size)))
        followers.append(own)
    old = rows.tocoo()
    stays = is_idle[old.row]
    entries = (
        old.data * (stays | is_kept[old.col]),
        (old.row, np.where(stays, old.col, moved[old.col])),
    )
    changed = sparse.csr_matrix(entries, (rows.shape[0], size))
    pivots = np.concatenate([np.where(is_idle, pivots, moved[pivots]), *followers])
    return sparse.vstack([changed, *following], "csr"), pivots


def springs_on_twin(springs: Springs, node: int, twin: int, kept: Array) -> Springs:
    """With the twin in the node's place, along the axes `kept`."""
    is_moved = springs.nodes == node
    is_dropped = is_moved[..., None] & ~np.isin(np.arange(springs.directions.shape[2]), kept)
    return replace(
        springs,
        nodes=np.where(is_moved, twin, springs.nodes),
        directions=np.where(is_dropped, 0.0, springs.directions),
    )
