"""Distances from points to triangles, and which triangles cross each other."""

from collections.abc import Iterator

import numpy as np
from scipy.spatial import KDTree

from hpc_rco.export.surface.shell import Shell, area_vectors, dots, lengths, unit
from hpc_rco.helpers.arrays import Array, chunks

_AT_ONCE = 1 << 15  # balls
_FOLDED = -0.9998  # the cosine between the normals at an edge that is sharper than about 1 degree


def _balls(corners: Array) -> tuple[Array, Array]:
    centres = corners.mean(axis=1)
    return centres, lengths(corners - centres[:, None]).max(axis=1)


def _by_size(centres: Array, radii: Array) -> Iterator[tuple[Array, KDTree]]:
    """Batches of balls of like size, so that a few large ones do not slow the search for all."""
    classes = np.floor(np.log2(np.maximum(radii / (np.median(radii) or 1), 0.75) / 0.75))
    for each in np.unique(classes):
        members = np.flatnonzero(classes == each)
        members = members[np.argsort(centres[members, 0])]
        for part in chunks(len(members), _AT_ONCE):
            yield members[part], KDTree(centres[members[part]], balanced_tree=False)


def _touching(first: tuple[Array, Array], second: tuple[Array, Array]) -> Iterator[Array]:
    """Batches of index pairs (2, n) of balls that touch. Each set is its centres and radii."""
    if not (len(first[1]) and len(second[1])):
        return
    others = list(_by_size(*second))
    for these, tree in _by_size(*first):
        for those, other_tree in others:
            reach = first[1][these].max() + second[1][those].max()
            found = tree.sparse_distance_matrix(other_tree, reach, output_type="ndarray")
            pairs = np.array([these[found["i"]], those[found["j"]]])
            yield pairs[:, found["v"] <= first[1][pairs[0]] + second[1][pairs[1]]]


def _distances(points: Array, corners: Array) -> Array:
    """From each point to its own triangle (n, 3, 3), which may be a segment or a point."""
    sides, offsets = np.roll(corners, -1, axis=1) - corners, points[:, None] - corners
    along = (dots(offsets, sides) / np.maximum(dots(sides, sides), 1e-300)).clip(0, 1)
    to_sides = lengths(offsets - along[..., None] * sides).min(axis=1)
    normals = unit(area_vectors(corners))
    above = (dots(np.cross(sides, offsets), normals[:, None]) > 0).all(axis=1)
    return np.where(above, np.abs(dots(offsets[:, 0], normals)), to_sides)


def nearest(points: Array, corners: Array, reach: Array | float) -> tuple[Array, Array]:
    """The distance to the nearest triangle, and its index; inf and -1 if none is within `reach`."""
    reach = np.broadcast_to(reach, len(points))
    distances, indices = np.full(len(points), np.inf), np.full(len(points), -1)
    for point, triangle in _touching((points, reach), _balls(corners)):
        found = _distances(points[point], corners[triangle])
        better = np.flatnonzero((found <= reach[point]) & (found < distances[point]))
        better = better[np.argsort(-found[better])]  # the least is assigned last
        distances[point[better]], indices[point[better]] = found[better], triangle[better]
    return distances, indices


def _pierces(shell: Shell, first: Array, second: Array) -> Array:
    """Whether a side of each `first` triangle goes through its `second`."""
    target = shell.corners[second]
    offsets = shell.corners[first] - target[:, :1]
    heights = dots(offsets, shell.normals[second, None])
    signs = np.sign(heights) * (np.abs(heights) > 1e-9 * lengths(offsets).max(axis=1)[:, None])
    pair, side = np.nonzero(signs * np.roll(signs, -1, axis=1) < 0)
    start, end = (shell.corners[first[pair], (side + step) % 3] for step in (0, 1))
    rays = target[pair] - start[:, None]
    turns = dots(np.cross(rays, np.roll(rays, -1, axis=1)), (end - start)[:, None])
    through = (turns >= 0).all(axis=1) | (turns <= 0).all(axis=1)
    return np.bincount(pair[through], minlength=len(first)) > 0


def crossing(shell: Shell) -> Array:
    """A mask of the triangles that cut another, or lie folded onto a neighbour.

    Only those whose normals differ by 45 degrees or more are compared. A sheet that has moved a
    little can cut only one that faces it.
    """
    normals, balls = shell.normals, _balls(shell.corners)
    folded = dots(np.repeat(normals, 3, axis=0), normals[shell.twins // 3]) < _FOLDED
    found = folded.reshape(-1, 3).any(axis=1)
    for pairs in _touching(balls, balls):
        first, second = pairs[:, dots(normals[pairs[0]], normals[pairs[1]]) < 0.7]
        pierced = _pierces(shell, first, second)
        found[first[pierced]] = found[second[pierced]] = True
    return found
