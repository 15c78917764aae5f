"""Filters on a grid: one convolution kernel, cut off at the boundary and normalised."""

from collections.abc import Callable

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from hpc_rco.helpers.arrays import Array, aligned_zeros, sparse_zeros
from hpc_rco.mesh.grid.box import Grid
from hpc_rco.mesh.grid.lattice import unravel
from hpc_rco.mesh.part.grid import PartGrid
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
def _convolve(source: Array, offsets: Array, weights: Array, strips: Array, out: Array) -> None:
    """Row n of `out` is the strip at `strips[n]` of `source`, from where `offsets` lead to taps."""
    zero = zero_lanes(out)
    step = count(zero)
    for strip in range(len(strips)):
        here = advance(address(source), strips[strip])
        a = b = c = d = zero
        for n in range(len(weights)):
            at, w = advance(here, offsets[n]), splat(weights[n], zero)
            a, b = a + load(at, 0, zero) * w, b + load(at, step, zero) * w
            c, d = c + load(at, 2 * step, zero) * w, d + load(at, 3 * step, zero) * w
        target = advance(address(out), strip * _STRIP)
        store(target, 0, a)
        store(target, step, b)
        store(target, 2 * step, c)
        store(target, 3 * step, d)


def fetch_cells(
    grid: Grid, targets: Array, places: Array, locate: Callable[[Array], Array]
) -> Halo:
    """A halo that copies the cells at `places` in the whole box to the entries `targets`.

    Their owners have them at `locate(places)`, whether or not they are present.
    """
    return Halo(
        grid.comm, targets, grid.lattice.owner_of(unravel(places, grid.cells)), places, locate
    )


class GridFilter:
    """y = (W s x) / (W s), with a symmetric W and the cells' shares s.

    The radius may span many ranks. All is collective.
    """

    def __init__(self, grid: Grid, weights: Array) -> None:
        lattice, taps = grid.lattice, np.argwhere(weights > 1e-12 * weights.max())
        self._weights = weights[tuple(taps.T)]
        reach = (taps.max(axis=0) - taps.min(axis=0))[::-1] // 2
        own = np.array(lattice.own_cells)
        in_strips = np.array([-(-own[0] // _STRIP) * _STRIP, *own[1:]])
        box = (in_strips + 2 * reach) * bool(own.all())
        strides, corner = np.cumprod([1, *box[:-1]]), lattice.low - reach
        size = int(box.prod())
        self._source = aligned_zeros((size,)) if grid.packing.is_whole else sparse_zeros(size)
        self._offsets = (taps - taps.min(axis=0))[:, ::-1] @ strides

        def entries(places: Array) -> Array:
            return (np.column_stack(unravel(places, grid.cells)) - corner) @ strides

        start = np.maximum(corner, 0)
        counts = (np.minimum(lattice.low + own + reach, grid.cells) - start) * bool(own.all())
        is_ghost = np.ones(counts[::-1], bool)
        is_ghost[tuple(map(slice, lattice.low - start, lattice.low + own - start))[::-1]] = False
        ghosts = (np.argwhere(is_ghost)[:, ::-1] + start) @ np.cumprod([1, *grid.cells[:-1]])
        self._halo = fetch_cells(grid, entries(ghosts), ghosts, entries)

        # Only strips that have a present cell are computed.
        self._entries = entries(grid.places())
        lanes = (grid.places() % grid.cells[0] - lattice.low[0]) % _STRIP
        strips = self._entries - lanes - reach @ strides
        is_first = np.diff(strips, prepend=-1) > 0
        self._strips = strips[is_first]
        self._out = aligned_zeros((len(self._strips), _STRIP))
        self._results = (np.cumsum(is_first) - 1) * _STRIP + lanes
        self._views: tuple[Array, Array] | None = None
        if 0 < len(grid.cell_ids) == own.prod():  # a whole box needs no lists of its cells
            inner = self._source.reshape(box[::-1])[tuple(map(slice, reach, reach + own))[::-1]]
            self._views = inner, self._out.reshape(in_strips[::-1])[..., : own[0]]
            del self._entries, self._results
        self._shares = grid.shares if isinstance(grid, PartGrid) else np.ones(1)
        self._inverse_sums = 1 / self._multiply(self._shares * np.ones(len(grid.cell_ids)))

    def _multiply(self, values: Array) -> Array:
        if self._views:
            self._views[0][...] = values.reshape(self._views[0].shape)
        else:
            self._source[self._entries] = values
        self._halo.update(self._source)
        _convolve(self._source, self._offsets, self._weights, self._strips, self._out)
        return self._views[1].flatten() if self._views else self._out.take(self._results)

    def apply(self, values: Array) -> Array:
        return self._multiply(values * self._shares) * self._inverse_sums

    def adjoint(self, gradient: Array) -> Array:
        return self._multiply(gradient * self._inverse_sums) * self._shares

    def close(self) -> None:
        """There is nothing of PETSc's to free."""
