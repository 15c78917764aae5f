"""Carry nodal forces to the new mesh, keeping each pattern's resultant force and moment."""

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from hpc_rco.helpers.arrays import Array
from hpc_rco.mesh.motions import rigid_motions
from hpc_rco.verification.solid import Solid

_GONE = 1.5  # cells from a force to the nearest material, beyond which its own material is gone


def with_totals(points: Array, forces: Array, weights: Array, old: tuple[Array, Array]) -> Array:
    """`forces` (n, dim) at `points`, changed to have the force and moment of the `old` pair.

    The change df has the least sum of |df|^2 / weights: it is a rigid motion times the weights.
    """
    centre = weights @ points / weights.sum()
    length = np.sqrt(weights @ np.square(points - centre).sum(axis=1) / weights.sum()) or 1
    motions = rigid_motions((points - centre) / length)
    wanted = np.einsum("nia,ni->a", rigid_motions((old[0] - centre) / length), old[1])
    missing = wanted - np.einsum("nia,ni->a", motions, forces)
    inertia = np.einsum("n,nia,nib->ab", weights, motions, motions)
    return forces + weights[:, None] * (motions @ np.linalg.lstsq(inertia, missing, 1e-12)[0])


def _cones(points: Array, sizes: Array, nodes: Array, weights: Array) -> sparse.csr_matrix:
    """Shares (points, nodes) that fall off linearly, over a cell beyond the nearest node."""
    receivers = np.flatnonzero(weights)
    tree = KDTree(nodes[receivers])
    gaps, nearest = tree.query(points, range(1, min(len(receivers), 32) + 1))
    # The sixth nearest is always within reach, so that the nodes can carry a moment.
    reach = np.maximum(gaps[:, 0] + 0.75 * sizes, 1.05 * gaps[:, :6].max(axis=1))
    shares = weights[receivers[nearest]] * (1 - gaps / reach[:, None]).clip(0)
    shares /= shares.sum(axis=1, keepdims=True)
    entries = shares.ravel(), receivers[nearest].ravel(), gaps.shape[1] * np.arange(len(gaps) + 1)
    return sparse.csr_matrix(entries, (len(points), len(nodes)))


class Spreading:
    """Shares each of some `points` among the new nodes around it, over about one old cell.

    A force on a single node would dent a finer mesh more deeply, without bound.
    """

    def __init__(self, solid: Solid, points: Array, sizes: Array) -> None:
        gaps = np.linalg.norm(solid.skin.nearest(points)[0] - points, axis=1)
        inside = solid.skin.windings(points) > 0
        #: Which points have no material near them.
        self.stranded: Array = ~inside & (gaps > _GONE * sizes)
        on_surface = solid.node_areas(slice(None))
        middles = solid.cells[:, solid.dim + 1 :]
        in_volume = np.bincount(middles.ravel(), np.repeat(solid.volumes, middles.shape[1]))
        deep = inside & (gaps > 0.5 * sizes)
        shares = [
            _cones(points[rows], sizes[rows], solid.points, weights)
            for rows, weights in ((~deep, on_surface), (deep, in_volume))
        ]
        #: (points, nodes), with rows that sum to 1.
        self.shares = sparse.vstack(shares, "csr")[np.argsort(np.argsort(deep, kind="stable"))]
