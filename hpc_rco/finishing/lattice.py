"""Fields on a regular lattice of points around the part, such as its signed distance.

A field is an array with an axis for each of x, y and perhaps z. A *level* is a field that is
negative inside a solid, and near its surface is about the distance to that.
"""

import itertools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import ndimage, sparse

from hpc_rco.geometry.surface import Surface, dots
from hpc_rco.helpers.arrays import Array

_COARSER = 3  # the spacing of the first look at a distance, in spacings


@dataclass(frozen=True)
class Lattice:
    origin: Array
    spacing: float
    shape: tuple[int, ...]
    #: The distance up to which a level is exact. Beyond, it is cut off.
    reach: float = 0.0

    @classmethod
    def around(cls, bounds: Array, spacing: float, margin: float, reach: float = 0.0) -> "Lattice":
        """Symmetric about the middle of the `bounds` (2, dim), and a `margin` beyond them."""
        counts = 2 * np.ceil((np.ptp(bounds, axis=0) / 2 + margin) / spacing).astype(int)
        return cls(bounds.mean(axis=0) - spacing * (counts - 1) / 2, spacing, tuple(counts), reach)

    def axes(self) -> list[Array]:
        return [low + self.spacing * np.arange(n) for low, n in zip(self.origin, self.shape)]

    def points(self, where: Array) -> Array:
        """(n, dim), of a mask."""
        return self.origin + self.spacing * np.argwhere(where)

    def full(self, value: float) -> Array:
        return np.full(self.shape, value, np.float32)

    def near(self, bounds: Array, margin: float) -> Array:
        """A mask of the points within a `margin` of a box (2, dim)."""
        mask = np.zeros(self.shape, bool)
        ends = (bounds + np.outer([-1, 1], margin) - self.origin) / self.spacing
        low, high = np.ceil(ends.clip(0, self.shape)).astype(int)
        mask[tuple(map(slice, low, high))] = True
        return mask

    def sample(self, field: Array, points: Array) -> Array:
        """Linearly."""
        places = ((points - self.origin) / self.spacing).T
        return ndimage.map_coordinates(field, places, float, order=1, mode="nearest")

    def spreading(self, points: Array) -> sparse.csr_matrix:
        """The transpose of `sample`, as a matrix (lattice points, points)."""
        low, rest = np.divmod((points - self.origin) / self.spacing, 1)
        corners = np.array(list(itertools.product((0, 1), repeat=len(self.shape))))
        weights = np.where(corners, rest[:, None], 1 - rest[:, None]).prod(axis=2)
        rows = np.ravel_multi_index((low.astype(int)[:, None] + corners).T, self.shape).T
        entries = weights.ravel(), rows.ravel(), len(corners) * np.arange(len(points) + 1)
        return sparse.csc_matrix(entries, (np.prod(self.shape), len(points)))

    def blurred(self, field: Array, width: float) -> Array:
        """By a Gaussian with this standard deviation, in lengths."""
        sigma = width / self.spacing
        return ndimage.gaussian_filter(field, sigma, output=np.float32, mode="nearest", truncate=3)

    def smoothed(self, level: Array, width: float) -> Array:
        """Twice a blur less its own blur, which takes out short waves and thins no member."""
        once = self.blurred(level, width)
        return 2 * once - self.blurred(once, width)

    def distance(self, surface: Surface, where: Array | None = None) -> Array:
        """To a surface, cut off at the reach. Outside the mask `where`, it is the reach."""
        field = self.full(self.reach)
        near = self.near(surface.bounds, self.reach) & (True if where is None else where)
        points = self.points(near)
        gaps = surface.nearest(points, self.reach)[0] - points
        field[near] = np.sqrt(dots(gaps, gaps)).clip(max=self.reach)
        return field

    def level_of(self, solid: Surface) -> Array:
        """A closed surface's signed distance. A first, coarse look leaves few points to test."""
        shape = tuple(-(-n // _COARSER) + 1 for n in self.shape)
        coarse = Lattice(self.origin, _COARSER * self.spacing, shape, 2 * self.reach)
        everywhere = coarse.points(np.ones(shape, bool))
        signs = np.where(solid.windings(everywhere) > 0, -1, 1).reshape(shape)
        rough = coarse.distance(solid) * signs
        nearest = np.ix_(*((np.arange(n) + _COARSER // 2) // _COARSER for n in self.shape))
        rough, error = rough[nearest], (_COARSER // 2) * np.sqrt(len(shape)) * self.spacing
        inside, unsure = rough < 0, np.abs(rough) <= 1.01 * error
        inside[unsure] = solid.windings(self.points(unsure)) > 0
        distance = self.distance(solid, np.abs(rough) < self.reach + error)
        return np.where(inside, -distance, distance)

    def spline(self, level: Array) -> Callable[[Array], Array]:
        """The level at any points (n, dim), with a continuous slope."""
        factors = ndimage.spline_filter(level, 2, np.float32, mode="mirror")

        def at(points: Array) -> Array:
            places = ((points - self.origin) / self.spacing).clip(0, np.subtract(self.shape, 1)).T
            return ndimage.map_coordinates(factors, places, float, 2, "mirror", prefilter=False)

        return at


def towards_zero(level: Callable[[Array], Array], points: Array, step: float) -> Array:
    """Moves that take points onto a level's surface, by Newton's method, at most `step` long."""
    values, offsets = level(points), 0.1 * step * np.eye(points.shape[1])
    slopes = np.column_stack([level(points + each) - level(points - each) for each in offsets])
    slopes /= 0.2 * step
    moves = -(values / np.maximum(dots(slopes, slopes), 0.1))[:, None] * slopes
    return moves * np.minimum(1, step / np.sqrt(dots(moves, moves)).clip(1e-300))[:, None]
