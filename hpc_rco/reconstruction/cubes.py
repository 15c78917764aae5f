"""Marching cubes on a grid's cell centres, slab by slab, closed flat on the box's walls."""

import functools
import itertools
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import numpy as np
from scipy.spatial import ConvexHull

from hpc_rco.geometry.surface import FREE, Surface, area_vectors, cone_volumes, dots
from hpc_rco.helpers.arrays import Array, chunks, ranges
from hpc_rco.reconstruction.smoothing import REACH, Samples, smoothed

_SLAB = 1 << 21  # samples at a time
_FEWEST_LAYERS = 12  # in a slab, so that those read for the smoothing do not outweigh its own
OFFSETS = np.array(
    [-2, -0.7, 0, 0.7, 2]
)  # an offset of 1 moves the surface by up to a quarter cell
_CORNERS = np.array(list(itertools.product((0, 1), repeat=3)))  # as z, y, x
_EDGES = [(a, b) for a in range(8) for b in range(8) if (a ^ b).bit_count() == 1]

#: Gives the densities (z, y, x) of the cell layers from one number up to another.
Layers = Callable[[int, int], Array]


@functools.cache
def _cases() -> tuple[Array, Array]:
    """Triangles (n, 3, 2) as pairs of a solid and a void corner, and where each case's begin.

    The solid within a cube is the convex hull of its solid corners and its cut edges' middles
    (Bhaniramka, Wenger and Crawfis). So cells that share any node stay joined, as in the analysis.
    """
    cases = [np.zeros((0, 3, 2), int)] * 256
    for code in range(1, 255):
        solid = [corner for corner in range(8) if code >> corner & 1]
        cut = [(a, b) for a, b in _EDGES if a in solid and b not in solid]
        pairs = np.array([(corner, corner) for corner in solid] + cut)
        points = _CORNERS[pairs].mean(axis=1)[:, ::-1]
        hull = ConvexHull(points)
        corners = points[hull.simplices]
        on_cube = ((corners == 0).all(axis=1) | (corners == 1).all(axis=1)).any(axis=1)
        outward = dots(area_vectors(corners), hull.equations[:, :3]) > 0
        triangles = np.where(outward[:, None], hull.simplices, hull.simplices[:, ::-1])
        cases[code] = pairs[triangles[~on_cube]]
    return np.concatenate(cases), np.cumsum([0, *map(len, cases)])


class Slab(NamedTuple):
    """The surface in some layers. Each vertex lies between a solid sample and a void one."""

    inner: Array  # (vertices, 3)
    outer: Array  # (vertices, 3); the same point, for a vertex on a wall
    along: Array  # (vertices,) the share of the way from one to the other
    triangles: Array

    def points(self, offset: float = 0) -> Array:
        """`offset` raises the odds along / (1 - along) by a factor exp(offset)."""
        odds = np.exp(offset) * self.along / (1 - self.along)
        along = (odds / (1 + odds)).clip(0.04, 0.96)
        return self.inner + along[:, None] * (self.outer - self.inner)

    def corners(self, offset: float = 0) -> Array:
        return self.points(offset)[self.triangles]


def at_most(slabs: Iterable[Slab], triangles: int) -> list[Slab] | None:
    """All the slabs, unless they have more than that many triangles."""
    held = []
    for slab in slabs:
        if (triangles := triangles - len(slab.triangles)) < 0:
            return None
        held.append(slab)
    return held


def offset_for(slabs: Iterable[Slab], volume: float, apex: Array) -> float:
    """The offset at which they enclose `volume`, in one pass. `apex` is any point near them."""
    volumes = np.zeros(len(OFFSETS))
    for slab in slabs:
        volumes += [cone_volumes(slab.corners(offset), apex).sum() for offset in OFFSETS]
    return float(np.interp(volume, volumes, OFFSETS))


def joined(slabs: list[Slab]) -> Slab:
    """One slab, in which they share the vertices between them."""
    if len(slabs) == 1:
        return slabs[0]
    firsts = np.cumsum([0, *(len(slab.along) for slab in slabs)])
    triangles = np.concatenate([slab.triangles + first for slab, first in zip(slabs, firsts)])
    rows = np.concatenate([np.column_stack(slab[:3]) for slab in slabs])
    rows, vertices = np.unique(rows, axis=0, return_inverse=True)
    return Slab(rows[:, :3], rows[:, 3:6], rows[:, 6], vertices.ravel()[triangles])


def boxed_surface(slab: Slab, offset: float, walls: Array) -> Surface:
    """The patches are the `walls` (2, 3) of the box, from 1."""
    points = slab.points(offset)
    on_wall = (points[slab.triangles][:, :, None] == walls).all(axis=1).reshape(-1, 6)
    patches = np.where(on_wall.any(axis=1), 1 + on_wall.argmax(axis=1), FREE)
    return Surface(points, slab.triangles, patches)


def _march(samples: Samples, present: Array, places: list[Array]) -> Slab:
    """`places` are the samples' x, y and z. Those not `present` lie outside, on their neighbour."""
    solid = samples.solid & present
    nz, ny, nx = np.subtract(solid.shape, 1)
    codes = np.zeros(solid.shape, np.uint8)
    for corner, (z, y, x) in enumerate(_CORNERS):
        codes[:-1, :-1, :-1] |= solid[z : z + nz, y : y + ny, x : x + nx] * np.uint8(1 << corner)
    cubes = np.flatnonzero((codes > 0) & (codes < 255))
    table, firsts = _cases()
    cases = codes.ravel()[cubes].astype(int)
    which, rows = ranges(firsts[cases], firsts[cases + 1])
    ends = cubes[which, None, None] + (_CORNERS @ codes.strides)[table[rows]]
    inner, outer = ends[..., 0], ends[..., 1]
    outer = np.where(present.ravel()[outer], outer, inner)
    keys = inner * solid.size + outer
    keys = keys[(keys != np.roll(keys, 1, axis=1)).all(axis=1)]  # none along the box's edges
    keys, triangles = np.unique(keys, return_inverse=True)
    inner, outer = np.divmod(keys, solid.size)

    def points(flat: Array) -> Array:
        steps = np.unravel_index(flat, solid.shape)[::-1]
        return np.column_stack([axis[step] for axis, step in zip(places, steps)])

    along = samples.crossings(inner, outer)
    return Slab(points(inner), points(outer), along, triangles.reshape(-1, 3))


def slabs(layers: Layers, counts: Array, bounds: Array, walls: Array) -> Iterator[Slab]:
    """The smooth surface around the cells with a density of 1/2 or more.

    The cells fill `bounds` (2, 3). Those at its ends reach on to the `walls`, which are the bounds
    or lie beyond them, and where the surface closes with flat faces and sharp edges.
    """
    places = []
    for count, (low, high), (first, last) in zip(counts, bounds.T, walls.T):
        centres = low + (np.arange(count) + 0.5) * (high - low) / count
        places.append(np.array([first, first, *centres, last, last]))
    at_once = max(_SLAB // ((counts[0] + 4) * (counts[1] + 4)), _FEWEST_LAYERS)
    for part in chunks(counts[2] + 3, at_once):
        wanted = np.arange(part.start, part.stop + 1)
        cells = (wanted - 2).clip(0, counts[2] - 1)
        first, end = max(cells[0] - REACH, 0), min(cells[-1] + 1 + REACH, counts[2])
        fields = smoothed(layers(first, end))
        padding = ((0, 0), (2, 2), (2, 2))
        samples = Samples(*(np.pad(field[cells - first], padding, "edge") for field in fields))
        present = np.zeros(samples.solid.shape, bool)
        present[(wanted > 0) & (wanted < counts[2] + 3), 1:-1, 1:-1] = True
        yield _march(samples, present, [*places[:2], places[2][wanted]])


def isosurface(values: Array, places: list[Array]) -> Slab:
    """Around the negative `values` (x, y, z), at these `places` along each axis.

    Those on the border must be positive.
    """
    values = np.ascontiguousarray(values.T)
    samples = Samples(values < 0, np.abs(values) + 1e-30, np.zeros(values.shape, np.float32))
    return _march(samples, np.ones(values.shape, bool), places)
