"""Rigid motions."""

import numpy as np

from hpc_rco.helpers.arrays import Array, in_space


def rigid_motions(offsets: Array) -> Array:
    """Displacements (points, dim, 3 or 6) by each unit translation, then each unit rotation."""
    count, dim = offsets.shape
    turns = [
        np.cross(axis, in_space(offsets))[:, :dim] for axis in np.eye(3)[0 if dim == 3 else 2 :]
    ]
    return np.dstack([np.broadcast_to(np.eye(dim), (count, dim, dim)), *turns])


def body_motions(points: Array, is_rotation: Array, bounds: Array) -> Array:
    """Those of a whole mesh about the middle of its `bounds`, with angles times its size.

    `is_rotation` marks the nodes whose entries are angles.
    """
    dim = points.shape[1]
    motions = rigid_motions((points - bounds.mean(axis=0)) / np.ptp(bounds, axis=0).max())
    motions[is_rotation] = np.eye(dim, motions.shape[2], dim)
    return motions
