"""Filters on a grid: one convolution kernel, cut off at the boundary and normalised."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from hpc_rco.helpers.arrays import Array, aligned_zeros
from hpc_rco.mesh.grid import Grid
from hpc_rco.mesh.lattice import box_ids, unravel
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


def fetch_cells(grid: Grid, targets: Array, places: Array, sources: Array) -> Halo:
    """A halo that copies the cells at `places` in the whole box to the entries `targets`.

    `sources` has the entry of each cell of this rank's box, whether or not it is present.
    """
    lattice = grid.lattice
    owners = lattice.owner_of(unravel(places, grid.cells))
    own = box_ids(lattice.low, lattice.own_cells, grid.cells).reshape(-1)
    return Halo(grid.comm, targets, owners, places, lambda k: sources[np.searchsorted(own, k)])


class GridFilter:
    """y = (W s x) / (W s), with a symmetric W and the cells' shares s.

    The radius may span many ranks. All is collective.
    """

    def __init__(self, grid: Grid, weights: Array) -> None:
        lattice, taps = grid.lattice, np.argwhere(weights > 1e-12 * weights.max())
        self._grid, self._weights = grid, weights[tuple(taps.T)]
        reach = (taps.max(axis=0) - taps.min(axis=0))[::-1] // 2
        own = np.array(lattice.own_cells)
        in_strips = np.array([-(-own[0] // _STRIP) * _STRIP, *own[1:]])
        box = (in_strips + 2 * reach) * bool(own.all())
        self._source = aligned_zeros(tuple(map(int, box[::-1])))
        self._offsets = (taps - taps.min(axis=0))[:, ::-1] @ np.cumprod([1, *box[:-1]])
        self._inner = tuple(slice(r, r + n) for r, n in zip(reach[::-1], own[::-1]))

        start = np.maximum(lattice.low - reach, 0)
        counts = (np.minimum(lattice.low + own + reach, grid.cells) - start) * bool(own.all())
        places = box_ids(start, counts, grid.cells).reshape(-1)
        entries = box_ids(start - lattice.low + reach, counts, box).reshape(-1)
        own_entries = box_ids(reach, own, box).reshape(-1)
        ghost = ~np.isin(entries, own_entries, assume_unique=True)
        self._halo = fetch_cells(grid, entries[ghost], places[ghost], own_entries)

        # Only strips that have a present cell are computed.
        origin = np.zeros(grid.dim, int)
        strips, lanes = np.divmod(grid.from_box(box_ids(origin, own, in_strips)), _STRIP)
        is_first = np.diff(strips, prepend=-1) > 0
        self._strips = (grid.from_box(box_ids(origin, own, box)) - lanes)[is_first]
        self._out = aligned_zeros((len(self._strips), _STRIP))
        self._results = (np.cumsum(is_first) - 1) * _STRIP + lanes
        self._shares = grid.shares if isinstance(grid, PartGrid) else np.ones(1)
        self._inverse_sums = 1 / self._multiply(self._shares * np.ones(len(grid.cell_ids)))

    def _multiply(self, values: Array) -> Array:
        inner = self._source[self._inner]
        inner[...] = self._grid.in_box(values).reshape(inner.shape)
        flat = self._source.reshape(-1)
        self._halo.update(flat)
        _convolve(flat, self._offsets, self._weights, self._strips, self._out)
        return self._out.take(self._results)

    def apply(self, values: Array) -> Array:
        return self._multiply(values * self._shares) * self._inverse_sums

    def adjoint(self, gradient: Array) -> Array:
        return self._multiply(gradient * self._inverse_sums) * self._shares

    def close(self) -> None:
        """There is nothing of PETSc's to free."""
