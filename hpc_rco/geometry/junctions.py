"""Close T-junctions, where the corner of one triangle lies on the side of another."""

import numpy as np
from scipy.spatial import cKDTree

from hpc_rco.geometry.edges import Edges
from hpc_rco.geometry.surface import Surface
from hpc_rco.helpers.arrays import Array, chunks

#: Each round cuts one side of a triangle, and a triangle with no area may bare further sides.
_ROUNDS = 6
_AT_ONCE = 1024  # sides


def _points_on_sides(points: Array, ends: Array, reach: float) -> tuple[Array, Array]:
    """Pairs of a side in `ends` (n, 2) and another's end that is on it, in order along each."""
    loose = np.unique(ends)
    tree, found = cKDTree(points[loose]), [np.zeros((2, 0), int)]
    for part in chunks(len(ends), _AT_ONCE):
        starts, stops = points[ends[part, 0]], points[ends[part, 1]]
        lengths = np.linalg.norm(stops - starts, axis=1)
        near = tree.query_ball_point((starts + stops) / 2, lengths / 2 + reach)
        sides = np.repeat(np.arange(len(near)), list(map(len, near)))
        others = loose[np.concatenate(near).astype(int)]
        offsets, ahead = (
            points[others] - starts[sides],
            ((stops - starts) / lengths[:, None])[sides],
        )
        along = (offsets * ahead).sum(axis=1)
        across = np.linalg.norm(offsets - along[:, None] * ahead, axis=1)
        # The far end of a short edge that leaves the side at a corner is not on the side.
        on = across < np.minimum(reach, 0.1 * np.minimum(along, lengths[sides] - along))
        on &= (others[:, None] != ends[part][sides]).all(axis=1)
        order = np.lexsort([along[on], sides[on]])
        found.append(np.array([part.start + sides[on], others[on]])[:, order])
    sides, others = np.hstack(found)
    return sides, others


def _cut(surface: Surface, entries: Array, points: Array) -> Surface:
    """Triangles become fans to these `points`, which are in order along the sides `entries`."""
    triangles, corners = np.divmod(entries, 3)
    start, stop, apex = (surface.facets[triangles, (corners + n) % 3] for n in range(3))
    first = np.diff(entries, prepend=-1) != 0
    last = np.roll(first, -1)
    before = np.where(first, start, np.roll(points, 1))
    fans = np.hstack([[before, points, apex], [points[last], stop[last], apex[last]]]).T
    whole = (fans != np.roll(fans, 1, axis=1)).all(axis=1)
    kept = np.setdiff1d(np.arange(len(surface.facets)), triangles)
    parents = np.concatenate([kept, np.append(triangles, triangles[last])[whole]])
    facets = np.vstack([surface.facets[kept], fans[whole]])
    return Surface(surface.points, facets, surface.faces[parents], surface.shells[parents])


def without_t_junctions(surface: Surface, reach: float) -> Surface:
    """With each open side cut at the ends of other open sides that are within `reach` of it."""
    for _ in range(_ROUNDS):
        edges = Edges.of(surface.facets)
        entries = np.flatnonzero(edges.sharing() % 2)
        if not len(entries):
            break
        sides, points = _points_on_sides(surface.points, edges.ends[entries], reach)
        if not len(sides):
            break
        entries = entries[sides]
        earliest = entries[np.searchsorted(entries // 3, entries // 3)] == entries
        cut = _cut(surface, entries[earliest], points[earliest])
        if not len(cut.facets):
            break
        surface = cut
    return surface
