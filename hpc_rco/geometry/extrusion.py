"""The closed surface of a flat region whose triangles each have a thickness."""

import numpy as np

from hpc_rco.geometry.surface import FREE, Surface
from hpc_rco.helpers.arrays import Array, ranges


def _across(triangles: Array, values: Array) -> Array:
    """For each side of each triangle (3 n), the value of the triangle beyond it, or else 0."""
    starts, ends = triangles.ravel(), np.roll(triangles, -1, axis=1).ravel()
    width = triangles.max() + 1
    keys, opposite = starts * width + ends, ends * width + starts
    order = np.argsort(keys)
    found = order[np.searchsorted(keys, opposite, sorter=order).clip(max=len(keys) - 1)]
    return np.where(keys[found] == opposite, values[found // 3], 0)


def extruded(
    points: Array, triangles: Array, thicknesses: Array, middle: float, on_cut: Array
) -> Surface:
    """The surface around anticlockwise `triangles` in the plane, centred on z = `middle`.

    A wall stands wherever the thickness steps. It has a vertex at every height that meets its
    ends, so that all the edges match. Walls between points `on_cut` are the optimizer's.
    """
    if not len(triangles):
        return Surface(np.zeros((0, 3)), triangles, np.zeros(0, int))
    halves, ranks = np.unique(thicknesses / 2, return_inverse=True)
    ranks = ranks + 1
    # A level counts the distinct heights from the middle: positive above it, negative below.
    heights = middle + np.concatenate([-halves[::-1], [0], halves])

    def key(point: Array, level: Array) -> Array:
        return point * len(heights) + level + len(halves)

    tops, bottoms = key(triangles, ranks[:, None]), key(triangles[:, ::-1], -ranks[:, None])
    keys = np.union1d(tops, bottoms)  # each point's vertices follow one another, going up
    faces = [np.searchsorted(keys, tops), np.searchsorted(keys, bottoms)]

    starts, ends = triangles.ravel(), np.roll(triangles, -1, axis=1).ravel()
    own, beyond = np.repeat(ranks, 3), _across(triangles, ranks)
    rim, step = beyond == 0, (beyond > 0) & (own > beyond)
    for sides, low, high in ((rim, -own, own), (step, beyond, own), (step, -own, -beyond)):
        left = [np.searchsorted(keys, key(starts, level)[sides]) for level in (low, high)]
        right = [np.searchsorted(keys, key(ends, level)[sides]) for level in (low, high)]
        wall, vertex = ranges(*left)
        faces.append(np.column_stack([vertex, right[0][wall], vertex + 1]))
        wall, vertex = ranges(*right)
        faces.append(np.column_stack([vertex, vertex + 1, left[1][wall]]))
    point, height = np.divmod(keys, len(heights))
    joined = np.concatenate(faces)
    free = on_cut[point[joined]].all(axis=1) & (np.arange(len(joined)) >= 2 * len(triangles))
    vertices = np.column_stack([points[point], heights[height]])
    return Surface(vertices, joined, np.where(free, FREE, FREE + 1))
