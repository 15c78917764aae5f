"""A byte for each cell, looked up by place: what colours a surface or a cut at any point."""

import math
from functools import cached_property

import numpy as np
from matplotlib.axes import Axes
from scipy import ndimage

from hpc_rco.helpers.arrays import Array

EMPTY = 0
_MOST_VOXELS = 1_000_000  # which bounds the memory, and the size of a page
_MOST_ALONG_AXIS = 2048  # what graphics cards take for a 3D texture


class Voxels:
    """A lattice of bounded size over `bounds` (2, dim), whatever the number of cells.

    `cell` is the edges (dim,) of a grid's cells, of which a voxel then holds whole ones, or a
    mesh's typical edge. A voxel takes the largest byte of its cells, so that none is averaged away.
    """

    def __init__(self, bounds: Array, cell: Array | float) -> None:
        extent, is_grid = np.ptp(bounds, axis=0), np.ndim(cell) > 0
        finest, factor = np.broadcast_to(cell if is_grid else cell / 3, extent.shape), 1.0
        while True:
            counts = np.ceil(extent / (factor * finest) - 1e-6).clip(1)
            if math.prod(counts) <= _MOST_VOXELS and counts.max() <= _MOST_ALONG_AXIS:
                break
            factor += 1 if is_grid else 0.1 * factor
        self._spacing, self.counts = factor * finest, counts.astype(int)
        #: They may overhang the part's by less than a voxel.
        self.bounds = bounds[0] + np.outer([0, 1], self.counts * self._spacing)
        #: (z, y, x) or (y, x)
        self.codes = np.full(self.counts[::-1], EMPTY, np.uint8)

    def places(self, points: Array) -> Array:
        """Flat indices of the voxels at points (n, dim)."""
        steps = np.floor((points - self.bounds[0]) / self._spacing).astype(int)
        return np.ravel_multi_index(tuple(steps.T), tuple(self.counts), mode="clip", order="F")

    def add(self, centroids: Array, codes: Array) -> None:
        order = np.argsort(codes, kind="stable")  # the largest is written last
        places, flat = self.places(centroids)[order], self.codes.reshape(-1)
        flat[places] = np.maximum(flat[places], codes[order])

    @cached_property
    def filled(self) -> Array:
        """The codes, once all are added, where each empty voxel has that of the nearest other."""
        nearest = ndimage.distance_transform_edt(
            self.codes == EMPTY, self._spacing[::-1], return_distances=False, return_indices=True
        )
        return self.codes[tuple(nearest)]

    def paint(self, axes: Axes, palette: Array) -> None:
        """Draw a 2D lattice, with a colour (3,) for each byte."""
        image = (255 * palette).astype(np.uint8)[self.codes]
        axes.imshow(image, origin="lower", extent=tuple(self.bounds.T.ravel()))

    def at(self, points: Array) -> Array:
        return self.filled.reshape(-1)[self.places(points)]
