"""A surface of flat facets: triangles in 3D, and the segments of an outline in 2D."""

import math
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from hpc_rco.geometry.tree import Tree
from hpc_rco.helpers.arrays import Array, ranges
from hpc_rco.helpers.graphs import components

#: In a design's surface, the face that the optimizer made. Any other lies on the envelope.
FREE = 0
#: In line with nothing that a part is likely to have, so that rays meet no edge.
_SKEW = np.array([0.8191725133961645, 0.4301597090019468, 0.3793963184370412])
#: Where a 2D point lies on the walls of `as_triangles`: off their diagonals' likely crossings.
_HEIGHT = 0.3819660112501051


def as_triangles(corners: Array) -> Array:
    """Triangles (count, 3, 3) of facets. Segment n becomes 2 n and 2 n + 1, a wall of height 1.

    So one set of kernels serves both dimensions.
    """
    if corners.shape[2] == 3:
        return corners
    walls = np.empty((len(corners), 6, 3))
    walls[:, :, :2], walls[:, :, 2] = corners[:, [0, 1, 1, 0, 1, 0]], [0, 0, 1, 0, 1, 1]
    return walls.reshape(-1, 3, 3)


def area_vectors(corners: Array) -> Array:
    """Outward normals (count, dim) of facets (count, dim, dim), each as long as its area."""
    first = corners[:, 1] - corners[:, 0]
    if corners.shape[2] == 2:
        return first[:, ::-1] * [1, -1]
    return np.cross(first, corners[:, 2] - corners[:, 0]) / 2


def lengths(vectors: Array) -> Array:
    return np.sqrt(dots(vectors, vectors))


def dots(first: Array, second: Array) -> Array:
    return np.einsum("...i,...i->...", first, second)


def unit(vectors: Array) -> Array:
    return vectors / np.maximum(lengths(vectors), 1e-300)[..., None]


def quality(corners: Array) -> Array:
    """1 for an equilateral triangle, and 0 for a flat one."""
    sides = corners - corners[:, [1, 2, 0]]
    squares = np.einsum("nki,nki->n", sides, sides)
    return 4 * np.sqrt(3) * lengths(area_vectors(corners)) / np.maximum(squares, 1e-300)


def cone_volumes(corners: Array, apex: Array | float) -> Array:
    """The signed volume between each facet and a point. Over a closed surface they sum to its."""
    return np.einsum("fd,fd->f", corners[:, 0] - apex, area_vectors(corners)) / corners.shape[2]


def _in_space(values: Array, third: float) -> Array:
    return np.pad(values, ((0, 0), (0, 3 - values.shape[1])), constant_values=third)


@dataclass
class Surface:
    """Facets run counter-clockwise, seen from outside. Only a closed surface has an inside.

    In 3D, *side* 3 t + k runs from corner k of triangle t to its next corner.
    """

    points: Array  # (points, dim)
    facets: Array  # (facets, dim) indices of points
    faces: Array  # (facets,) a label, such as the CAD face from 1. Remeshing keeps their borders
    #: (facets,) the closed shell of each, from 0. Left out, all are of one.
    shells: Array = field(default_factory=lambda: np.zeros(0, np.int32))
    may_overlap: bool = False  # whether shells may touch or cross each other or themselves

    def __post_init__(self) -> None:
        if not len(self.shells):
            self.shells = np.zeros(len(self.facets), np.int32)

    @classmethod
    def of(cls, points: Array, facets: Array) -> "Surface":
        """One shell with no CAD faces, which keeps just the points that it uses."""
        used, renumbered = np.unique(facets, return_inverse=True)
        zeros = np.zeros(len(facets), np.int32)
        return cls(points[used], renumbered.reshape(facets.shape), zeros, zeros)

    @classmethod
    def join(cls, parts: list["Surface"]) -> "Surface":
        first_points = np.cumsum([0] + [len(part.points) for part in parts])
        first_shells = np.cumsum([0] + [part.shells.max() + 1 for part in parts])
        return cls(
            np.concatenate([part.points for part in parts]),
            np.concatenate([part.facets + n for part, n in zip(parts, first_points)]),
            np.concatenate([part.faces for part in parts]),
            np.concatenate([part.shells + n for part, n in zip(parts, first_shells)]),
            may_overlap=len(parts) > 1 or parts[0].may_overlap,
        )

    def where(self, keep: Array | slice = slice(None)) -> "Surface":
        """These facets, with no point that they do not use."""
        part = Surface.of(self.points, self.facets[keep])
        return Surface(part.points, part.facets, self.faces[keep], self.shells[keep])

    def split(self) -> list["Surface"]:
        """Each shell as a surface of its own."""
        order = np.argsort(self.shells, kind="stable")
        starts = np.unique(self.shells[order], return_index=True)[1]
        shells = [self.where(facets) for facets in np.split(order, starts[1:])]
        return [Surface(s.points, s.facets, s.faces, 0 * s.shells) for s in shells]

    @property
    def dim(self) -> int:
        return self.points.shape[1]

    @cached_property
    def corners(self) -> Array:
        """(facets, dim, dim)"""
        return self.points[self.facets]

    @cached_property
    def normals(self) -> Array:
        return unit(area_vectors(self.corners))

    @cached_property
    def qualities(self) -> Array:
        return quality(self.corners)

    @cached_property
    def starts(self) -> Array:
        return self.facets.ravel()

    @cached_property
    def ends(self) -> Array:
        return self.facets[:, [1, 2, 0]].ravel()

    @cached_property
    def apexes(self) -> Array:
        """The vertex opposite each side."""
        return self.facets[:, [2, 0, 1]].ravel()

    @cached_property
    def side_lengths(self) -> Array:
        return lengths(self.points[self.ends] - self.points[self.starts])

    @cached_property
    def _sorted_sides(self) -> tuple[Array, Array]:
        keys = self.starts * len(self.points) + self.ends
        order = np.argsort(keys)
        return order, keys[order]

    def find_sides(self, starts: Array, ends: Array) -> Array:
        """The side from each start to its end, or -1 where there is none."""
        order, keys = self._sorted_sides
        wanted = starts * len(self.points) + ends
        places = np.searchsorted(keys, wanted).clip(max=len(keys) - 1)
        return np.where(keys[places] == wanted, order[places], -1)

    def sides_from(self, vertices: Array) -> tuple[Array, Array]:
        """Pairs of an index into `vertices`, in rising order, and a side that starts there."""
        counts = np.bincount(self.starts, minlength=len(self.points))
        ends = np.cumsum(counts)[vertices]
        which, places = ranges(ends - counts[vertices], ends)
        return which, self._sorted_sides[0][places]

    @cached_property
    def twins(self) -> Array:
        """For each side, the one that runs the other way along its edge."""
        return self.find_sides(self.ends, self.starts)

    @cached_property
    def bounds(self) -> Array:
        return np.array([self.points.min(axis=0), self.points.max(axis=0)])

    @cached_property
    def rounding(self) -> float:
        """How far a coordinate may be off, once it has been through single precision or text."""
        extent = np.ptp(self.bounds, axis=0).max()
        # A part that is so far away for its size has more digits, or has lost its shape anyway.
        return float(np.clip(2.5e-7 * np.abs(self.bounds).max(), 1e-6 * extent, 2e-4 * extent))

    def area(self) -> float:
        return float(np.linalg.norm(area_vectors(self.corners), axis=1).sum())

    def volume(self) -> float:
        """What two shells share counts twice."""
        return float(self._cone_volumes().sum())

    def _cone_volumes(self) -> Array:
        return cone_volumes(self.corners, self.bounds.mean(axis=0) if len(self.points) else 0.0)

    def sheets(self) -> tuple[Array, Array]:
        """Each facet's connected sheet, and the volume in each: negative for a cavity."""
        ends = self.facets.ravel(), np.roll(self.facets, -1, axis=1).ravel()
        labels = components(len(self.points), *ends)[self.facets[:, 0]]
        sheets = np.unique(labels, return_inverse=True)[1]
        return sheets, np.bincount(sheets, self._cone_volumes())

    @cached_property
    def _tree(self) -> Tree:
        return Tree(as_triangles(self.corners))

    def _facets_of(self, triangles: Array) -> Array:
        return triangles if self.dim == 3 else triangles // 2

    def windings(self, points: Array) -> Array:
        """How many times the surface encloses each point (n, dim)."""
        near = ((points >= self.bounds[0]) & (points <= self.bounds[1])).all(axis=1)
        skew = _in_space(_SKEW[None, : self.dim], 0) / np.linalg.norm(_SKEW[: self.dim])
        windings = np.zeros(len(points), int)
        if near.any():
            windings[near] = self._tree.cast(_in_space(points[near], _HEIGHT), skew, 1e300)[0]
        return windings

    def nearest(self, points: Array, reach: float = math.inf) -> tuple[Array, Array]:
        """The nearest point (n, dim) of the surface, and its facet; past `reach`, inf and -1."""
        gaps, triangles = self._tree.nearest(_in_space(points, _HEIGHT), min(float(reach), 1e150))
        return points + gaps[:, : self.dim], self._facets_of(triangles)

    def touches(self, points: Array, tolerance: float) -> Array:
        """Which points (n, dim) are within `tolerance` of the surface."""
        low, high = self.bounds[0] - tolerance, self.bounds[1] + tolerance
        near = ((points >= low) & (points <= high)).all(axis=1)
        if near.any():
            near[near] = self.nearest(points[near], tolerance)[1] >= 0
        return near

    def contains(self, points: Array, tolerance: float | None = None) -> Array:
        """Which points (n, dim) are inside, or else within `tolerance` of the surface."""
        inside = self.windings(points) > 0
        inside[~inside] = self.touches(
            points[~inside], self.rounding if tolerance is None else tolerance
        )
        return inside

    def first_hits(self, starts: Array, directions: Array, reach: float) -> tuple[Array, Array]:
        """How far each ray goes before it meets a facet, and which; past `reach`, inf and -1."""
        rays = _in_space(starts, _HEIGHT), _in_space(directions, 0)
        _, distances, triangles = self._tree.cast(*rays, float(reach))
        return distances, self._facets_of(triangles)

    def layers(self, points: Array, normals: Array, side: int) -> Array:
        """How many shells enclose these points of the surface, just outside (1) or inside (-1)."""
        return self.windings(points + side * 4 * self.rounding * normals)

    def exposure(self, points: Array, normals: Array) -> Array:
        """How much these points of the surface count: 0 if buried, 1 / n on n flush faces."""
        if not self.may_overlap:
            return np.ones(len(points))
        return (self.layers(points, normals, 1) <= 0) / self.layers(points, normals, -1).clip(1)
