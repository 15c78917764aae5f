"""Coarse grid levels, stored as half a stencil per node.

A stencil array is (slots / WIDTH, blocks * dim * dim, WIDTH): a tile holds WIDTH consecutive slots,
and blocks of dim x dim for the node itself and its later neighbours, x fastest: 14 in 3D and 5 in
2D. The block for an earlier neighbour is the transpose of one of that neighbour's, so ghosts need
stencils too. A sweep completes one tile at a time, which stays in cache for all the loads.
"""

from typing import NamedTuple

import numpy as np

from hpc_rco.helpers.arrays import Array, aligned_zeros
from hpc_rco.mesh.grid.lattice import MARGIN
from hpc_rco.mesh.grid.packing import Tiles
from hpc_rco.simd.bounds import require_shape
from hpc_rco.simd.compiler import inline, kernel
from hpc_rco.simd.lanes import (
    WIDTH,
    Lanes,
    Pointer,
    add_up,
    address,
    advance,
    load,
    magnitude,
    prefetch_far,
    store,
    straddle,
    zero_lanes,
)
from hpc_rco.solvers.multigrid.chebyshev import Step
from hpc_rco.solvers.multigrid.geometric.matrix_free import in_lanes, relax

#: Tiles from the one at work to the one that is fetched.
_AHEAD = 3


def stored_entries(dim: int) -> int:
    """Of each node."""
    return (3**dim // 2 + 1) * dim * dim


def work_space(dim: int) -> Array:
    """For a tile's blocks in the rows up to its own."""
    return aligned_zeros(((3**dim // 2 + 2) * dim * dim, WIDTH), np.float32)


@inline
def _row(a: Pointer, entry: int, u: tuple, dim: int) -> Lanes:
    """One row of a block times the neighbour's displacement `u`."""
    value = load(a, entry * WIDTH, u[0]) * u[0] + load(a, (entry + 1) * WIDTH, u[0]) * u[1]
    return value + load(a, (entry + 2) * WIDTH, u[0]) * u[2] if dim == 3 else value


@inline
def _offsets(index: int, length: int) -> range:
    """Those of -1, 0 and 1 that lead from `index` to a place within range(length)."""
    return range(-min(index, 1), min(length - index, 2))


@inline
def _components(values: Pointer, at: int, size: int, dim: int, zero: Lanes) -> tuple:
    """Three components of an array (dim, size). In 2D the last one repeats."""
    last = load(values, at + (dim - 1) * size, zero)
    return load(values, at, zero), load(values, at + size, zero), last


@inline
def _add_block(sums: tuple, a: Pointer, u: tuple, dim: int) -> tuple:
    """The three `sums` plus a block times `u`. In 2D the last one is idle."""
    x, y = sums[0] + _row(a, 0, u, dim), sums[1] + _row(a, dim, u, dim)
    return x, y, sums[2] + _row(a, 6, u, dim) if dim == 3 else y


class _Tile(NamedTuple):
    """A tile of nodes, with the rows around it."""

    blocks: Pointer  # its stencil
    earlier: Pointer  # the `work_space`
    beside: Pointer  # its own entry of `Tiles.slots`
    next_row: int  # within `Tiles.slots`
    next_plane: int
    along_y: range  # the offsets of the rows that exist
    along_z: range


@inline
def _line(tile: _Tile, dy: int, dz: int, dim: int) -> Pointer:
    """A completed tile's blocks for the three neighbours in the row that is dy and dz away."""
    row, block = 3 * dz + dy, dim * dim * WIDTH
    if row > 0:
        return advance(tile.blocks, (3 * row - 1) * block)
    return advance(tile.earlier, 3 * (row + 3 * dim - 5) * block)


@inline
def _complete(
    tile: _Tile, stencil: Pointer, column: int, columns: int, dim: int, zero: Lanes
) -> None:
    """Put the blocks for the rows up to a tile's own into the work space."""
    block, entries = dim * dim * WIDTH, (9 * dim - 13) * dim * dim
    for dz in tile.along_z:
        for dy in tile.along_y:
            row = 3 * dz + dy
            if row > 0:
                continue
            # The three tiles of that row, from their block towards this row at the same x on.
            # Where the box ends, the margin's zeros stand in.
            slot = advance(tile.beside, dz * tile.next_plane + dy * tile.next_row)
            blocks, line = advance(stencil, -3 * row * block), _line(tile, dy, dz, dim)
            before = advance(blocks, (slot[-1] if column else 0) * entries)
            after = advance(blocks, (slot[1] if column + 1 < columns else 0) * entries)
            here = advance(blocks, slot[0] * entries)
            for i in range(dim):
                for j in range(dim):
                    to, at = (i * dim + j) * WIDTH, (j * dim + i) * WIDTH
                    pair = load(before, at + block, zero), load(here, at + block, zero)
                    store(line, to, straddle(*pair)[1])
                    store(line, to + block, load(here, at, zero))
                    if row:
                        pair = load(here, at - block, zero), load(after, at - block, zero)
                        store(line, to + 2 * block, straddle(*pair)[0])
                    else:
                        store(line, to + 2 * block, load(here, to + block, zero))


@inline
def _products(tile: _Tile, u: Pointer, v: Pointer, size: int, dim: int, zero: Lanes) -> tuple:
    """A u and A v on a tile, for fields (dim, size). Each entry of A is loaded once for both."""
    au = av = zero, zero, zero
    for dz in tile.along_z:
        for dy in tile.along_y:
            line = _line(tile, dy, dz, dim)
            first = tile.beside[dz * tile.next_plane + dy * tile.next_row] - 1
            for dx in range(3):
                block = advance(line, dx * dim * dim * WIDTH)
                au = _add_block(au, block, _components(u, first + dx, size, dim, zero), dim)
                av = _add_block(av, block, _components(v, first + dx, size, dim, zero), dim)
    return au, av


@inline
def _require_fit(stencil: Array, work: Array, size: int, dim: int) -> None:
    require_shape(stencil, (size // WIDTH, (9 * dim - 13) * dim * dim, WIDTH))
    require_shape(work, ((9 * dim - 12) * dim * dim, WIDTH))


@kernel
def sweep(
    stencil: Array,
    work: Array,
    tiles: Tiles,
    fields: Array,
    scales: Array,
    out: Array,
    loads: Array,
    step: Step,
    axes: tuple,
) -> None:
    """`relax` each of `fields` for its `loads`, with S = `scales` (dim, slots).

    `fields`, `loads` and `out` are (n, dim, slots). `axes` has dim entries, which makes dim a
    constant.
    """
    planes, rows, columns = tiles.slots.shape
    dim, size, zero = len(axes), tiles.size, zero_lanes(out)
    _require_fit(stencil, work, size, dim)
    require_shape(fields, (len(fields), dim, size))
    require_shape(loads, fields.shape)
    require_shape(out, fields.shape)
    require_shape(scales, (dim, size))

    u, f, result, scale = address(fields), address(loads), address(out), address(scales)
    starts, column_of, slots = address(tiles.starts), address(tiles.columns), address(tiles.slots)
    weights = in_lanes(step, zero)
    for k in range(planes):
        for j in range(rows):
            index, along_y, around_z = k * rows + j, _offsets(j, rows), _offsets(k, planes)
            for number in range(starts[index], starts[index + 1]):
                node = MARGIN + number * WIDTH
                s = _components(scale, node, size, dim, zero)
                tile = _Tile(
                    blocks=advance(address(stencil), node * stencil.shape[1]),
                    earlier=address(work),
                    beside=advance(slots, index * columns + column_of[number]),
                    next_row=columns,
                    next_plane=rows * columns,
                    along_y=along_y,
                    # A tile of ghosts has no scale, and so needs no product.
                    along_z=around_z if add_up(s[0] + s[1] + s[2]) else range(0),
                )
                # Else nothing would arrive while the loads after the first are worked on.
                for entry in range(0, stencil.shape[1], 2):
                    prefetch_far(tile.blocks, (_AHEAD * stencil.shape[1] + entry) * WIDTH)
                _complete(tile, address(stencil), column_of[number], columns, dim, zero)
                for n in range(0, len(fields), 2):
                    field, at = advance(u, n * dim * size), n * dim * size + node
                    if n + 1 < len(fields):
                        au, av = _products(tile, field, advance(field, dim * size), size, dim, zero)
                        for i in range(dim):
                            relax(weights, u, f, result, at + (dim + i) * size, s[i], av[i])
                    else:  # the compiler drops the second product, which is not used
                        au = _products(tile, field, field, size, dim, zero)[0]
                    for i in range(dim):
                        relax(weights, u, f, result, at + i * size, s[i], au[i])


def diagonal(stencil: Array, dim: int) -> Array:
    """(dim, slots)"""
    entries = (dim + 1) * np.arange(dim)
    return np.ascontiguousarray(stencil[:, entries].transpose(1, 0, 2)).reshape(dim, -1)


@kernel
def absolute_sums(
    stencil: Array, work: Array, tiles: Tiles, weights: Array, out: Array, axes: tuple
) -> None:
    """out = |A| weights, for arrays (dim, slots)."""
    planes, rows, columns = tiles.slots.shape
    dim, size, zero = len(axes), tiles.size, zero_lanes(out)
    _require_fit(stencil, work, size, dim)
    require_shape(weights, (dim, size))
    require_shape(out, (dim, size))

    starts, column_of, slots = address(tiles.starts), address(tiles.columns), address(tiles.slots)
    for index in range(planes * rows):
        along_y, along_z = _offsets(index % rows, rows), _offsets(index // rows, planes)
        for number in range(starts[index], starts[index + 1]):
            node = MARGIN + number * WIDTH
            blocks = advance(address(stencil), node * stencil.shape[1])
            beside = advance(slots, index * columns + column_of[number])
            tile = _Tile(blocks, address(work), beside, columns, rows * columns, along_y, along_z)
            _complete(tile, address(stencil), column_of[number], columns, dim, zero)
            for i in range(dim):
                total = zero
                for dz in along_z:
                    for dy in along_y:
                        a = _line(tile, dy, dz, dim)
                        near = advance(address(weights), beside[(dz * rows + dy) * columns] - 1)
                        for dx in range(3):
                            for c in range(dim):
                                entry = load(a, ((dx * dim + i) * dim + c) * WIDTH, zero)
                                total = total + magnitude(entry) * load(near, dx + c * size, zero)
                store(address(out), node + i * size, total)
