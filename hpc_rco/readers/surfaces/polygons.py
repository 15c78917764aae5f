"""Triangles of the polygons in OBJ and PLY files."""

import numpy as np

from hpc_rco.errors import InputError
from hpc_rco.helpers.arrays import Array
from hpc_rco.readers.surfaces.body import refuse_too_many

MOST_CORNERS = 2000


def _clip_ears(corners: Array, normal: Array) -> list[list[int]]:
    """Triangles of a polygon (n, 3) that is not convex, by the numbers of its corners."""
    left, triangles, tried, at = list(range(len(corners))), [], 0, 0
    while len(left) > 3 and tried < len(left):
        ear = [left[(at + step) % len(left)] for step in range(3)]
        a, b, c = corners[ear]
        sides = np.cross(normal, [b - a, c - b, a - c])  # pointing into the ear
        others = corners[left]
        others = others[(others[:, None] != corners[ear]).any(axis=2).all(axis=1)]
        covered = (np.einsum("nkd,kd->nk", others[:, None] - corners[ear], sides) >= 0).all(axis=1)
        if (c - a) @ sides[0] > 0 and not covered.any():
            triangles.append(ear)
            left.remove(ear[1])
            tried = 0
        else:
            tried += 1
        at = (at + 1) % len(left)
    return triangles + [[left[0], left[n], left[n + 1]] for n in range(1, len(left) - 1)]


def triangulate(points: Array, indices: Array, counts: Array) -> Array:
    """Triangles (n, 3) of polygons with `counts` corners each, whose `indices` follow in turn."""
    if len(indices) and (indices.min() < 0 or indices.max() >= len(points)):
        raise InputError("a face names a vertex that does not exist")
    if counts.max(initial=0) > MOST_CORNERS:
        raise InputError(f"a face has more than {MOST_CORNERS:,} corners; export triangles")
    refuse_too_many(int((counts - 2).clip(0).sum()))
    starts, triangles = np.cumsum(counts) - counts, [np.zeros((0, 3), int)]
    for count in np.unique(counts[counts >= 3]):
        polygons = indices[starts[counts == count, None] + np.arange(count)]
        fans = polygons[:, [[0, n, n + 1] for n in range(1, count - 1)]]
        spokes = points[polygons[:, 1:]] - points[polygons[:, :1]]
        normals = np.cross(spokes[:, :-1], spokes[:, 1:])
        overall = normals.sum(axis=1)
        folded = (np.einsum("pnd,pd->pn", normals, overall) < 0).any(axis=1)
        triangles.append(fans[~folded].reshape(-1, 3))
        for polygon, normal in zip(polygons[folded], overall[folded]):
            triangles.append(polygon[_clip_ears(points[polygon], normal)])
    return np.concatenate(triangles)
