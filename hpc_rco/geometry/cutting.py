"""Cut facets into fragments that each lie in one cell of a grid of unit cubes."""

from dataclasses import dataclass

import numpy as np

from hpc_rco.geometry.surface import area_vectors, as_triangles
from hpc_rco.helpers.arrays import Array
from hpc_rco.simd.compiler import kernel

#: Barycentric points of a rule that is exact for quadratics on a triangle.
_RULE = (1 + 3 * np.eye(3)) / 6
#: A triangle gains at most one corner from each of twelve planes. The rest is for rounding.
_MOST_CORNERS = 24


@kernel
def _clip(polygon: Array, count: int, axis: int, low: float, high: float, out: Array) -> int:
    """Put what of a convex polygon lies from `low` to `high` in `out`, and count its corners."""
    filled = 0
    for n in range(count):
        if filled > _MOST_CORNERS - 3:
            break
        following = (n + 1) % count
        here, there = polygon[n, axis], polygon[following, axis]
        if low <= here <= high:
            for d in range(3):
                out[filled, d] = polygon[n, d]
            filled += 1
        for plane in (low, high) if here < there else (high, low):
            if min(here, there) < plane < max(here, there):
                along = (plane - here) / (there - here)
                for d in range(3):
                    out[filled, d] = polygon[n, d] + along * (polygon[following, d] - polygon[n, d])
                out[filled, axis] = plane
                filled += 1
    return filled


@kernel
def _layers(polygon: Array, count: int, axis: int, normal: float, window: Array) -> tuple[int, int]:
    """The first and the end of the layers of cells that a polygon reaches into."""
    if count < 3:
        return 0, 0
    low, high = polygon[0, axis], polygon[0, axis]
    for n in range(count):
        low, high = min(low, polygon[n, axis]), max(high, polygon[n, axis])
    first, end = int(np.floor(low)), int(np.ceil(high))
    if first == end:  # it lies between two layers, and belongs to the one with the material
        first, end = (first - 1, end) if normal > 0 else (first, end + 1)
    return max(first, window[0, axis]), min(end, window[1, axis])


@kernel
def _cut(
    triangles: Array, normals: Array, box: Array, window: Array, corners: Array, places: Array
) -> int:
    """Returns the number of fragments, and stores as many as there is room for."""
    work = np.empty((4, _MOST_CORNERS, 3))
    whole, sheet, strip, polygon = work[0], work[1], work[2], work[3]
    # Not literals, for each of which Numba would compile the helpers again.
    x, y, z = np.arange(3)
    filled = 0
    for t in range(len(triangles)):
        count = _clip(triangles[t], len(triangles[t]), x, box[0, x], box[1, x], sheet)
        count = _clip(sheet, count, y, box[0, y], box[1, y], strip)
        count = _clip(strip, count, z, box[0, z], box[1, z], whole)
        for k in range(*_layers(whole, count, z, normals[t, z], window)):
            in_sheet = _clip(whole, count, z, float(k), k + 1.0, sheet)
            for j in range(*_layers(sheet, in_sheet, y, normals[t, y], window)):
                in_strip = _clip(sheet, in_sheet, y, float(j), j + 1.0, strip)
                for i in range(*_layers(strip, in_strip, x, normals[t, x], window)):
                    for n in range(2, _clip(strip, in_strip, x, float(i), i + 1.0, polygon)):
                        if filled < len(corners):
                            for d in range(3):
                                corners[filled, 0, d] = polygon[0, d]
                                corners[filled, 1, d] = polygon[n - 1, d]
                                corners[filled, 2, d] = polygon[n, d]
                            places[filled, 0], places[filled, 1] = i, j
                            places[filled, 2], places[filled, 3] = k, t
                        filled += 1
    return filled


@dataclass
class Fragments:
    points: Array  # (count, 3, dim) three of equal weight, which integrate quadratics exactly
    areas: Array  # (count, dim) outward normals, each as long as its fragment's area
    cells: Array  # (count, dim) the indices of the cell that each lies in
    facets: Array  # (count,) the facet that each is cut from


def cut(corners: Array, window: Array, box: Array | None = None) -> Fragments:
    """The fragments of facets (count, dim, dim) in the cells from `window[0]` up to `window[1]`.

    Only what is within the closed `box` (2, dim) is kept. A fragment does not depend on the
    window, to the last bit, so processes agree on those that they share.
    """
    dim = corners.shape[2]
    full_box, full_window = np.array([[-np.inf] * 3, [np.inf] * 3]), np.array([[0] * 3, [1] * 3])
    full_window[:, :dim] = window
    if box is not None:
        full_box[:, :dim] = box
    low, high = np.maximum(full_box[0, :dim], window[0]), np.minimum(full_box[1, :dim], window[1])
    near = np.flatnonzero(((corners.max(axis=1) >= low) & (corners.min(axis=1) <= high)).all(1))
    triangles = np.ascontiguousarray(as_triangles(corners[near]))
    given = triangles, np.ascontiguousarray(area_vectors(triangles)), full_box, full_window
    count = _cut(*given, np.empty((0, 3, 3)), np.empty((0, 4), np.int32))
    fragments, places = np.empty((count, 3, 3)), np.empty((count, 4), np.int32)
    _cut(*given, fragments, places)
    areas = area_vectors(fragments)[:, :dim]
    kept = np.flatnonzero(np.abs(areas).max(axis=1, initial=0) > 1e-20)
    fragments = fragments[kept, :, :dim]
    # From the first corner, so that a coordinate that all three share stays exact.
    points = fragments[:, :1] + _RULE @ (fragments - fragments[:, :1])
    facets = near[places[kept, 3] // (1 if dim == 3 else 2)]
    return Fragments(points, areas[kept], places[kept, :dim], facets)
