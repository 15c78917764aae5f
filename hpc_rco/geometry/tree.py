"""A tree of bounding boxes around triangles, for rays and nearest points."""

import numpy as np

from hpc_rco.helpers.arrays import Array
from hpc_rco.simd.compiler import inline, kernel

_LEAF = 4  # triangles in a leaf

Triple = tuple[float, float, float]


@inline
def _triple(row: Array) -> Triple:
    return row[0], row[1], row[2]


@inline
def _minus(a: Triple, b: Triple) -> Triple:
    return a[0] - b[0], a[1] - b[1], a[2] - b[2]


@inline
def _times(a: Triple, factor: float) -> Triple:
    return a[0] * factor, a[1] * factor, a[2] * factor


@inline
def _dot(a: Triple, b: Triple) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@inline
def _cross(a: Triple, b: Triple) -> Triple:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@inline
def _ray_meets_box(box: Array, start: Array, direction: Array, reach: float) -> bool:
    enter, leave = 0.0, reach
    for axis in range(3):
        low, high = box[0, axis] - start[axis], box[1, axis] - start[axis]
        if direction[axis] > 0:
            enter, leave = max(enter, low / direction[axis]), min(leave, high / direction[axis])
        elif direction[axis] < 0:
            enter, leave = max(enter, high / direction[axis]), min(leave, low / direction[axis])
        elif low > 0 or high < 0:
            return False
    return enter <= leave


@kernel
def _cast(
    corners: Array,
    boxes: Array,
    starts: Array,
    directions: Array,
    reach: float,
    windings: Array,
    distances: Array,
    hits: Array,
) -> None:
    first_leaf, stack = len(boxes) // 2, np.empty(64, np.int64)
    for ray in range(len(starts)):
        start, direction = _triple(starts[ray]), _triple(directions[ray])
        stack[0], depth = 1, 1
        while depth:
            depth -= 1
            node = stack[depth]
            if not _ray_meets_box(boxes[node], starts[ray], directions[ray], reach):
                continue
            if node < first_leaf:
                stack[depth], stack[depth + 1] = 2 * node, 2 * node + 1
                depth += 2
                continue
            first = (node - first_leaf) * _LEAF
            for triangle in range(first, min(first + _LEAF, len(corners))):
                a = _minus(_triple(corners[triangle, 0]), start)
                b = _minus(_triple(corners[triangle, 1]), start)
                c = _minus(_triple(corners[triangle, 2]), start)
                # The ray passes through if it goes the same way round all three edges.
                u = _dot(_cross(b, c), direction)
                v = _dot(_cross(c, a), direction)
                w = _dot(_cross(a, b), direction)
                if not (min(u, v, w) > 0 or max(u, v, w) < 0):
                    continue
                along = u * _dot(a, direction) + v * _dot(b, direction) + w * _dot(c, direction)
                distance = along / (u + v + w)
                if 0 < distance < reach:
                    windings[ray] += 1 if u > 0 else -1
                    if distance < distances[ray]:
                        distances[ray], hits[ray] = distance, triangle


@inline
def _gap_to_segment(a: Triple, b: Triple) -> Triple:
    """The point of the segment that is nearest to the origin."""
    back = _minus(a, b)
    along = _dot(a, back) / max(_dot(back, back), 1e-300)
    return _minus(a, _times(back, min(max(along, 0.0), 1.0)))


@inline
def _gap_to_triangle(a: Triple, b: Triple, c: Triple) -> Triple:
    """The point of the triangle that is nearest to the origin."""
    normal = _cross(_minus(b, a), _minus(c, a))
    u, v, w = _dot(_cross(b, c), normal), _dot(_cross(c, a), normal), _dot(_cross(a, b), normal)
    if min(u, v, w) > 0:
        return _times(normal, _dot(a, normal) / _dot(normal, normal))
    best = _gap_to_segment(a, b)
    for other in (_gap_to_segment(b, c), _gap_to_segment(c, a)):
        if _dot(other, other) < _dot(best, best):
            best = other
    return best


@inline
def _squared_gap_to_box(box: Array, point: Array) -> float:
    result = 0.0
    for axis in range(3):
        result += max(box[0, axis] - point[axis], point[axis] - box[1, axis], 0.0) ** 2
    return result


@kernel
def _nearest(
    corners: Array, boxes: Array, points: Array, reach: float, gaps: Array, hits: Array
) -> None:
    first_leaf, stack = len(boxes) // 2, np.empty(64, np.int64)
    for n in range(len(points)):
        point, least = _triple(points[n]), reach * reach
        stack[0], depth = 1, 1
        while depth:
            depth -= 1
            node = stack[depth]
            if _squared_gap_to_box(boxes[node], points[n]) > least:
                continue
            if node < first_leaf:
                left = _squared_gap_to_box(boxes[2 * node], points[n])
                right = _squared_gap_to_box(boxes[2 * node + 1], points[n])
                nearer = 2 * node if left <= right else 2 * node + 1
                stack[depth], stack[depth + 1] = nearer ^ 1, nearer
                depth += 2
                continue
            first = (node - first_leaf) * _LEAF
            for triangle in range(first, min(first + _LEAF, len(corners))):
                gap = _gap_to_triangle(
                    _minus(_triple(corners[triangle, 0]), point),
                    _minus(_triple(corners[triangle, 1]), point),
                    _minus(_triple(corners[triangle, 2]), point),
                )
                if _dot(gap, gap) <= least:
                    least, hits[n] = _dot(gap, gap), triangle
                    gaps[n, 0], gaps[n, 1], gaps[n, 2] = gap


def _halving_order(centres: Array, leaves: int) -> Array:
    """An order in which each node's triangles are split across their longest extent."""
    order, size = np.arange(len(centres)), leaves * _LEAF
    while size > _LEAF:
        starts, node = np.arange(0, len(order), size), np.arange(len(order)) // size
        placed = centres[order]
        low = np.minimum.reduceat(placed, starts)
        extents = np.maximum.reduceat(placed, starts) - low
        entry = np.arange(len(order)), extents.argmax(axis=1)[node]
        within = (placed - low[node])[entry] / extents.max(axis=1).clip(1e-300)[node]
        order = order[np.argsort(node + within / 2)]
        size //= 2
    return order


class Tree:
    """Of triangles `corners` (count, 3, 3). Node n has the children 2 n and 2 n + 1."""

    def __init__(self, corners: Array) -> None:
        leaves = 1 << max(-(-len(corners) // _LEAF) - 1, 0).bit_length()
        self._order = _halving_order(corners.mean(axis=1), leaves)
        self._corners = np.ascontiguousarray(corners[self._order], float)
        self._boxes = boxes = np.empty((2 * leaves, 2, 3))
        boxes[:, 0], boxes[:, 1] = np.inf, -np.inf
        starts = np.arange(0, len(corners), _LEAF)
        used = boxes[leaves : leaves + len(starts)]
        used[:, 0] = np.minimum.reduceat(self._corners.min(axis=1), starts)
        used[:, 1] = np.maximum.reduceat(self._corners.max(axis=1), starts)
        # Rounding must not let a ray slip past the flat box of a flat face.
        used += 1e-12 * np.abs(corners).max(initial=0) * np.array([[-1], [1]])
        while (leaves := leaves // 2) >= 1:
            children = boxes[2 * leaves : 4 * leaves].reshape(leaves, 2, 2, 3)
            boxes[leaves : 2 * leaves, 0] = children[:, :, 0].min(axis=1)
            boxes[leaves : 2 * leaves, 1] = children[:, :, 1].max(axis=1)

    def _triangles(self, hits: Array) -> Array:
        return np.append(self._order, -1)[hits]

    def cast(self, starts: Array, directions: Array, reach: float) -> tuple[Array, Array, Array]:
        """Follow rays (n, 3) along unit directions, as far as `reach`.

        Returns each one's exits less its entries, and its first hit's distance and triangle, or
        infinity and -1.
        """
        count = len(starts)
        windings, distances, hits = np.zeros(count, int), np.full(count, np.inf), np.full(count, -1)
        starts = np.array(starts, float, order="C")
        directions = np.array(np.broadcast_to(directions, starts.shape), float, order="C")
        _cast(self._corners, self._boxes, starts, directions, reach, windings, distances, hits)
        return windings, distances, self._triangles(hits)

    def nearest(self, points: Array, reach: float) -> tuple[Array, Array]:
        """The step (n, 3) to the nearest triangle and its number; past `reach`, infinity and -1."""
        gaps, hits = np.full((len(points), 3), np.inf), np.full(len(points), -1)
        _nearest(self._corners, self._boxes, np.array(points, float, order="C"), reach, gaps, hits)
        return gaps, self._triangles(hits)
