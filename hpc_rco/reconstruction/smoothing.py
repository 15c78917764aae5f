"""Where a smooth surface passes between the solid and the void cells of a grid.

The surface never passes a cell's centre. So no member parts, no gap closes, and what the cells
keep of a manufacturing rule, the surface keeps to within a cell.
"""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from hpc_rco.helpers.arrays import Array

_KERNEL = np.array([1, 6, 15, 20, 15, 6, 1]) / 64  # close to a Gaussian of 1.2 cells
_NARROW = np.array([1, 4, 6, 4, 1]) / 16
#: How many cells away a density can still move the surface.
REACH = 3 + 1 + 2
#: How many layers of cells `continued` reaches beyond the part.
OVERHANG = 3


class Samples(NamedTuple):
    """Fields (z, y, x) at the cells' centres."""

    solid: Array
    depth: Array  # how far the smoothed density lies on the cell's own side of 1/2
    clearance: Array  # the least distance from the centre to the surface, in cells

    def crossings(self, inner: Array, outer: Array) -> Array:
        """The share of the way from solid samples to void ones, both given by flat indices."""
        depth, clearance = self.depth.ravel(), self.clearance.ravel()
        along = depth[inner] / (depth[inner] + depth[outer])
        return along.clip(clearance[inner], 1 - clearance[outer]).astype(float)


def blurred(field: Array, kernel: Array = _KERNEL) -> Array:
    """Mirrored at the walls, so that a field which is constant along an axis stays so."""
    for axis in range(field.ndim):
        field = ndimage.correlate1d(field, kernel, axis, np.float32, mode="reflect")
    return field


def _local_level(density: Array, smooth: Array) -> Array:
    """The mean of `smooth` over the nearby places where `density` passes 1/2."""
    sums, counts = np.zeros(density.shape, np.float32), np.zeros(density.shape, np.float32)
    for axis in range(density.ndim):
        lower = np.nonzero(np.diff(density >= 0.5, axis=axis))
        upper = tuple(steps + (each == axis) for each, steps in enumerate(lower))
        along = (density[lower] - 0.5) / (density[lower] - density[upper])
        for cells in (lower, upper):
            sums[cells] += smooth[lower] + along * (smooth[upper] - smooth[lower])
            counts[cells] += 1
    return blurred(sums, _NARROW) / np.maximum(blurred(counts, _NARROW), np.float32(1e-30))


def smoothed(density: Array) -> Samples:
    """A blur rounds the cells' steps, but at a level of 1/2 it would thin every slender member.

    So the level varies, and puts the smooth surface where the rough one is on average nearby.
    """
    solid, smooth = density >= 0.5, blurred(density)
    excess = smooth - _local_level(density, smooth)
    depth = np.maximum(np.where(solid, excess, -excess), np.float32(1e-5))
    # Beside a thick member a thin one would still neck, and a pore would shrink to a point.
    # Neither has a cell that lies deep within its own kind.
    share = blurred(solid.astype(np.float32), _NARROW)
    deepest_solid = ndimage.maximum_filter(share, 3)[solid]
    deepest_void = 1 - ndimage.minimum_filter(share, 3)[~solid]
    clearance = np.empty(solid.shape, np.float32)
    clearance[solid] = np.interp(deepest_solid, [0.15, 0.35, 0.6, 0.8], [0.7, 0.4, 0.35, 0.06])
    clearance[~solid] = np.interp(deepest_void, [0.3, 0.6], [0.25, 0.06])
    return Samples(solid, depth, clearance)


def continued(density: Array, shares: Array, kept: Array) -> Array:
    """The density (z, y, x), carried on beyond the envelope so that its surface cuts that squarely.

    A cell with little of the part follows its neighbours, or it would leave a film or a dent.
    """
    known, values = shares, density
    for _ in range(OVERHANG):
        weights = blurred(known, np.array([1, 2, 1]) / 4)
        around = blurred(known * values, np.array([1, 2, 1]) / 4) / np.maximum(weights, 1e-30)
        own = np.minimum(2 * known, 1)
        values, known = own * values + (1 - own) * around, 1.0 * (weights > 0)
    # A kept face needs a wall behind it, however little of its cells lies in the part.
    full = shares >= 0.5
    bare = kept & ~ndimage.binary_dilation(full & (density >= 0.5))
    backing = ndimage.binary_dilation(bare) & full
    beyond = ndimage.binary_dilation(kept) & (shares == 0)
    return np.where(kept | backing | beyond, 1, values)
