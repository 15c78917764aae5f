"""Filters on a grid: one convolution kernel, cut off at the boundary and normalised."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from hpc_rco.helpers.arrays import Array, aligned_zeros
from hpc_rco.mesh.grid import Grid
from hpc_rco.mesh.lattice import box_ids, unravel
from hpc_rco.parallel.halo import Halo
from hpc_rco.simd.compiler import kernel
from hpc_rco.simd.lanes import address, advance, count, load, splat, store, zero_lanes

_STRIP = 16  # cells along x that share each weight while it is in a register


def _cone(grid: Grid, radius: float, shift: float) -> Array:
    """max(0, radius - distance) (z, y, x), to whole cell offsets or to those plus `shift`."""
    reach = np.minimum(np.ceil(radius / grid.spacing), np.array(grid.cells) - 1).astype(int)
    steps = [np.arange(-n - shift, n + shift + 0.1) * h for n, h in zip(reach, grid.spacing)]
    return np.maximum(radius - np.sqrt(sum(s**2 for s in np.ix_(*steps[::-1]))), 0)


def cone_weights(grid: Grid, radius: float) -> Array:
    return _cone(grid, radius, 0)


def nodal_weights(grid: Grid, radius: float) -> Array:
    """A node's mean divides by its number of cells, and its weight multiplies by that again.

    So a cell's weight is the sum of its corners' cones, at the boundary as well as inside.
    """
    corners = sliding_window_view(_cone(grid, radius, 0.5), (2,) * grid.dim)
    return corners.sum(axis=tuple(range(grid.dim, 2 * grid.dim)))


@kernel
def _convolve(source: Array, offsets: Array, weights: Array, out: Array) -> None:
    """`out` has rows in whole strips, and `offsets` lead from a cell's own index into `source`."""
    zero = zero_lanes(out)
    step, (_, rows, row) = count(zero), source.shape
    for k in range(out.shape[0]):
        for j in range(out.shape[1]):
            for i in range(0, out.shape[2], _STRIP):
                here = advance(address(source), (k * rows + j) * row + i)
                a = b = c = d = zero
                for n in range(len(weights)):
                    at, w = advance(here, offsets[n]), splat(weights[n], zero)
                    a, b = a + load(at, 0, zero) * w, b + load(at, step, zero) * w
                    c, d = c + load(at, 2 * step, zero) * w, d + load(at, 3 * step, zero) * w
                target = address(out[k, j, i:])
                store(target, 0, a)
                store(target, step, b)
                store(target, 2 * step, c)
                store(target, 3 * step, d)


def fetch_cells(grid: Grid, places: Array, ids: Array, own_places: Array) -> Halo:
    """A halo that copies the cells `ids` to `places`. Owned cells are at `own_places`."""
    owners = grid.lattice.owner_of(unravel(ids, grid.cells))
    return Halo(
        grid.comm, places, owners, ids, lambda k: own_places[np.searchsorted(grid.cell_ids, k)]
    )


class GridFilter:
    """y = (W x) / (W 1) with a symmetric W. The radius may span many ranks. All is collective."""

    def __init__(self, grid: Grid, weights: Array) -> None:
        lattice, taps = grid.lattice, np.argwhere(weights > 1e-12 * weights.max())
        self._weights = weights[tuple(taps.T)]
        reach = (taps.max(axis=0) - taps.min(axis=0))[::-1] // 2
        own = np.array(lattice.own_cells)
        strips = np.array([-(-own[0] // _STRIP) * _STRIP, *own[1:]])
        box = (strips + 2 * reach) * bool(own.all())
        self._source, self._out = (
            aligned_zeros((1, *map(int, n[::-1]))[-3:]) for n in (box, strips)
        )
        strides = np.cumprod([1, *box[:-1]])
        self._offsets = (taps - taps.min(axis=0))[:, ::-1] @ strides
        self._inner: tuple = (..., *[slice(r, r + n) for r, n in zip(reach[::-1], own[::-1])])

        start = np.maximum(lattice.low - reach, 0)
        counts = (np.minimum(lattice.low + own + reach, grid.cells) - start) * bool(own.all())
        ids = box_ids(start, counts, grid.cells).reshape(-1)
        places = box_ids(start - lattice.low + reach, counts, box).reshape(-1)
        own_places = box_ids(reach, own, box).reshape(-1)
        ghost = ~np.isin(places, own_places, assume_unique=True)
        self._halo = fetch_cells(grid, places[ghost], ids[ghost], own_places)
        self._inverse_sums = 1 / self._multiply(np.ones(len(grid.cell_ids)))

    def _multiply(self, values: Array) -> Array:
        inner = self._source[self._inner]
        inner[...] = values.reshape(inner.shape)
        self._halo.update(self._source.reshape(-1))
        _convolve(self._source, self._offsets, self._weights, self._out)
        return self._out[..., : inner.shape[-1]].flatten()

    def apply(self, values: Array) -> Array:
        return self._multiply(values) * self._inverse_sums

    def adjoint(self, gradient: Array) -> Array:
        return self._multiply(gradient * self._inverse_sums)

    def close(self) -> None:
        """There is nothing of PETSc's to free."""
