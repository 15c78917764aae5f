"""Triangles as pixels, with a depth buffer.

Matplotlib only paints far polygons before near ones, which is slow for many triangles and wrong
for long ones, such as those of a CAD surface.
"""

import numpy as np

from hpc_rco.helpers.arrays import Array, ranges


def _crossing(start: Array, end: Array, rows: Array) -> Array:
    """The points (n, 3) where edges cross their rows."""
    share = (rows - start[:, 1]) / np.maximum(end[:, 1] - start[:, 1], 1e-300)
    return start + share[:, None] * (end - start)


def _fragments(triangles: Array, width: int, height: int) -> tuple[Array, Array, Array]:
    """For each pixel of each triangle: the triangle, the pixel's index and the depth.

    Pixels have their centres at whole coordinates.
    """
    rising = np.take_along_axis(triangles, triangles[:, :, 1:2].argsort(axis=1), axis=1)
    first, end = np.ceil(rising[:, [0, 2], 1].T).clip(0, height).astype(int)
    owners, rows = ranges(first, end)
    low, middle, high = rising[owners].transpose(1, 0, 2)
    below = (rows < middle[:, 1])[:, None]
    long = _crossing(low, high, rows)
    short = _crossing(np.where(below, low, middle), np.where(below, middle, high), rows)
    first, end = np.ceil(np.sort([long[:, 0], short[:, 0]], axis=0)).clip(0, width).astype(int)
    spans, columns = ranges(first, end)
    run = short[:, 0] - long[:, 0]
    slopes = (short[:, 2] - long[:, 2]) / np.where(run == 0, 1, run)
    depths = long[spans, 2] + slopes[spans] * (columns - long[spans, 0])
    return owners[spans], rows[spans] * width + columns, depths


class Raster:
    """What an eye far along z sees of `triangles` (n, 3, 3) in `window`: (lowest, highest) x and y.

    `pixels` is their number along the window's longer side. Row 0 is the lowest.
    """

    def __init__(self, triangles: Array, window: Array, pixels: int) -> None:
        self.pixel = float(np.ptp(window, axis=0).max() / pixels)
        self._origin = window[0]
        width, height = np.ceil(np.ptp(window, axis=0) / self.pixel).astype(int).clip(1)
        scaled = (triangles - [*self._origin, 0]) / self.pixel - [0.5, 0.5, 0]
        owners, places, depths = _fragments(scaled, width, height)
        # Sixteen bits sort in linear time. The nearest fragment is written last, and so stays.
        lowest, highest = (depths.min(), depths.max()) if len(depths) else (0, 0)
        ranks = ((depths - lowest) * (65535 / max(highest - lowest, 1))).astype(np.uint16)
        order, nearest = np.argsort(ranks, kind="stable"), np.full(height * width, -1)
        nearest[places[order]] = order
        self.covered: Array = (nearest >= 0).reshape(height, width)
        nearest = nearest[nearest >= 0]
        #: The triangle that each covered pixel shows.
        self.owners: Array = owners[nearest]
        self.depths: Array = np.full((height, width), -np.inf)
        self.depths[self.covered] = depths[nearest] * self.pixel

    @property
    def extent(self) -> tuple[float, float, float, float]:
        """Left, right, bottom and top, for `imshow`."""
        (left, bottom), (height, width) = self._origin, self.covered.shape
        return left, left + width * self.pixel, bottom, bottom + height * self.pixel

    def points(self) -> Array:
        """The point (n, 3) that each covered pixel shows."""
        rows, columns = np.nonzero(self.covered)
        flat = self._origin + (np.column_stack([columns, rows]) + 0.5) * self.pixel
        return np.column_stack([flat, self.depths[self.covered]])

    def hides(self, points: Array, slack: float) -> Array:
        """Which points (n, 3) have the surface more than `slack` in front of them."""
        places = np.floor((points[:, :2] - self._origin) / self.pixel).astype(int)
        columns, rows = places.clip(0, np.array(self.covered.shape[::-1]) - 1).T
        return self.depths[rows, columns] > points[:, 2] + slack

    def outlines(self) -> Array:
        """Which covered pixels lie where the surface passes in front of something else."""
        depths = np.pad(self.depths, 1, constant_values=-np.inf)
        around = depths[2:, 1:-1], depths[:-2, 1:-1], depths[1:-1, 2:], depths[1:-1, :-2]
        return (np.minimum.reduce(around) < self.depths - 12 * self.pixel)[self.covered]

    def image(self, colours: Array) -> Array:
        """RGBA bytes from the colours (n, 3) of the covered pixels. The rest is clear."""
        image = np.full((*self.covered.shape, 4), (255, 255, 255, 0), np.uint8)
        image[self.covered, :3] = (255 * colours).clip(0, 255)
        image[self.covered, 3] = 255
        return image
