"""Block-sparse matrices times vectors (nodes, size, lanes), with a load in each SIMD lane.

Every entry of the matrix is read once for all the loads. Blocks are 2, 3 or 6 wide and high.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from hpc_rco.helpers.arrays import Array
from hpc_rco.simd.bounds import require, require_shape
from hpc_rco.simd.compiler import inline, kernel
from hpc_rco.simd.lanes import (
    Lanes,
    Pointer,
    address,
    advance,
    count,
    load,
    splat,
    store,
    zero_block,
)
from hpc_rco.solvers.multigrid.chebyshev import RESIDUAL, Step

_SET, _ADD, _RESIDUAL, _RELAX = range(4)


class Rows(NamedTuple):
    """A `BlockMatrix`, as kernels take it."""

    starts: Array
    columns: Array
    blocks: Array
    column_count: int


class _Smoother(NamedTuple):
    loads: Array  # (nodes, height, lanes)
    scales: Array  # (rows, height, height)
    step: Step


class Sizes(NamedTuple):
    """Sizes as tuples of that many entries, which makes them constants in a kernel."""

    height: tuple
    width: tuple
    lanes: tuple = ()


@inline
def _node(values: Pointer, node: int, size: int, zero: Lanes) -> tuple:
    """A node's vectors as two triples. Where it has fewer, its last one is repeated."""
    at, step, last = advance(values, node * size * count(zero)), count(zero), size - 1
    first = load(at, 0, zero), load(at, step, zero), load(at, min(2, last) * step, zero)
    if size < 6:
        return first, first
    return first, (load(at, 3 * step, zero), load(at, 4 * step, zero), load(at, 5 * step, zero))


@inline
def _store_node(values: Pointer, node: int, size: int, y: tuple) -> None:
    step = count(y[0][0])
    at = advance(values, node * size * step)
    store(at, 0, y[0][0])
    store(at, step, y[0][1])
    if size > 2:
        store(at, 2 * step, y[0][2])
    if size == 6:
        store(at, 3 * step, y[1][0])
        store(at, 4 * step, y[1][1])
        store(at, 5 * step, y[1][2])


@inline
def _add_row(total: Lanes, a: Pointer, u: tuple, width: int, across: int) -> Lanes:
    total = total + u[0][0] * a[0] + u[0][1] * a[across]
    if width > 2:
        total = total + u[0][2] * a[2 * across]
    if width == 6:
        total = total + u[1][0] * a[3 * across] + u[1][1] * a[4 * across] + u[1][2] * a[5 * across]
    return total


@inline
def _add_rows(sums: tuple, a: Pointer, u: tuple, shape: tuple) -> tuple:
    height, width, down, across = shape
    x = _add_row(sums[0], a, u, width, across)
    y = _add_row(sums[1], advance(a, down), u, width, across)
    return x, y, _add_row(sums[2], advance(a, 2 * down), u, width, across) if height > 2 else y


@inline
def _add_block(sums: tuple, a: Pointer, u: tuple, shape: tuple) -> tuple:
    """sums + A u. `shape` is A's height and width, and the strides of its rows and its columns."""
    first = _add_rows(sums[0], a, u, shape)
    return first, _add_rows(sums[1], advance(a, 3 * shape[2]), u, shape) if shape[0] == 6 else first


@inline
def _mix(x: tuple, a: Lanes, y: tuple, b: Lanes) -> tuple:
    """a x + b y, for the vectors of two nodes."""
    return (
        (x[0][0] * a + y[0][0] * b, x[0][1] * a + y[0][1] * b, x[0][2] * a + y[0][2] * b),
        (x[1][0] * a + y[1][0] * b, x[1][1] * a + y[1][1] * b, x[1][2] * a + y[1][2] * b),
    )


@kernel
def _sweep(
    matrix: Rows, u: Array, out: Array, mode: int, smoother: _Smoother, sizes: Sizes
) -> None:
    """By `mode`: out = A u, out += A u, out = loads - A u, or the smoother's `Step` from u.

    `u` is (nodes, width, lanes) and `out` is (nodes, height, lanes), A's rows first.
    """
    starts, columns, blocks, column_count = matrix
    f, scales, weights = smoother
    height, width, zero = len(sizes.height), len(sizes.width), zero_block(out, sizes.lanes)
    source, target, step, rows = address(u), address(out), count(zero), len(starts) - 1
    require_shape(blocks, (len(columns), height, width))
    require_shape(u, (len(u), width, step))
    require_shape(out, (len(out), height, step))
    require(len(u) >= column_count and len(out) >= rows)
    if mode >= _RESIDUAL:
        require_shape(f, out.shape)
    if mode == _RELAX:
        require_shape(u, out.shape)
        require_shape(scales, (rows, height, height))

    a, b = splat(weights.current, zero), splat(weights.previous, zero)
    c, one = splat(weights.residual, zero), splat(1, zero)
    nothing = (zero, zero, zero), (zero, zero, zero)
    for row in range(rows):
        y = _node(target, row, height, zero) if mode == _ADD else nothing
        for n in range(starts[row], starts[row + 1]):
            neighbour = _node(source, address(columns)[n], width, zero)
            block = advance(address(blocks), n * height * width)
            y = _add_block(y, block, neighbour, (height, width, width, 1))
        if mode >= _RESIDUAL:
            y = _mix(_node(address(f), row, height, zero), one, y, zero - one)
        if mode == _RELAX:
            scale = advance(address(scales), row * height * height)
            z = _add_block(nothing, scale, y, (height, height, height, 1))
            now, before = _node(source, row, height, zero), _node(target, row, height, zero)
            y = _mix(_mix(now, a, before, b), one, z, c)
        _store_node(target, row, height, y)


@kernel
def _add_transposed(matrix: Rows, u: Array, out: Array, sizes: Sizes) -> None:
    """out += A^T u"""
    starts, columns, blocks, column_count = matrix
    height, width, zero = len(sizes.height), len(sizes.width), zero_block(out, sizes.lanes)
    require_shape(blocks, (len(columns), height, width))
    require_shape(u, (len(u), height, count(zero)))
    require_shape(out, (len(out), width, count(zero)))
    require(len(u) >= len(starts) - 1 and len(out) >= column_count)
    for row in range(len(starts) - 1):
        own = _node(address(u), row, height, zero)
        for n in range(starts[row], starts[row + 1]):
            column, block = address(columns)[n], advance(address(blocks), n * height * width)
            y = _node(address(out), column, width, zero)
            y = _add_block(y, block, own, (width, height, 1, width))
            _store_node(address(out), column, width, y)


@dataclass
class BlockMatrix:
    """Its rows are the first nodes of the result. It computes in the precision of that."""

    starts: Array  # (rows + 1,) row r has the blocks from starts[r] up to starts[r + 1]
    columns: Array  # (count,)
    blocks: Array  # (count, height, width)

    @cached_property
    def rows(self) -> Rows:
        column_count = int(self.columns.max(initial=-1)) + 1
        return Rows(self.starts, self.columns, self.blocks, column_count)

    @classmethod
    def diagonal(cls, blocks: Array) -> "BlockMatrix":
        return cls(np.arange(len(blocks) + 1), np.arange(len(blocks), dtype=np.int32), blocks)

    def sizes(self, lanes: int = 0) -> Sizes:
        _, height, width = self.blocks.shape
        return Sizes((0,) * height, (0,) * width, (0,) * lanes)

    def first_rows(self, count: int) -> "BlockMatrix":
        end = self.starts[count]
        return BlockMatrix(self.starts[: count + 1], self.columns[:end], self.blocks[:end])

    def block_rows(self) -> Array:
        """The row of each block."""
        return np.repeat(np.arange(len(self.starts) - 1, dtype=np.int32), np.diff(self.starts))

    def _run(self, u: Array, out: Array, mode: int, smoother: _Smoother | None = None) -> None:
        sizes = self.sizes(u.shape[2])
        # A mode reads only what it needs. With the same types for all, they share one kernel.
        _sweep(self.rows, u, out, mode, smoother or _Smoother(out, self.blocks, RESIDUAL), sizes)

    def multiply(self, u: Array, out: Array) -> None:
        self._run(u, out, _SET)

    def multiply_transposed(self, u: Array, out: Array) -> None:
        out[...] = 0
        _add_transposed(self.rows, u, out, self.sizes(u.shape[2]))

    def multiply_add(self, u: Array, out: Array) -> None:
        self._run(u, out, _ADD)

    def residual(self, u: Array, loads: Array, out: Array) -> None:
        self._run(u, out, _RESIDUAL, _Smoother(loads, self.blocks, RESIDUAL))

    def relax(self, u: Array, loads: Array, scales: Array, step: Step, out: Array) -> None:
        """A `Step` from u, with a block of `scales` per row. `out` holds the iterate before u."""
        self._run(u, out, _RELAX, _Smoother(loads, scales, step))


@kernel
def _dots(a: Array, b: Array, out: Array, lanes: tuple) -> None:
    zero = sums = zero_block(out, lanes)
    require_shape(b, a.shape)
    require(a.shape[2] == len(out) == count(zero))
    for at in range(0, a.size, count(zero)):
        sums = sums + load(address(a), at, zero) * load(address(b), at, zero)
    store(address(out), 0, sums)


def dots(a: Array, b: Array) -> Array:
    """a . b for each lane, summed in float64."""
    out = np.empty(a.shape[2])
    _dots(a, b, out, (0,) * len(out))
    return out


@kernel
def to_lanes(fields: Array, out: Array) -> None:
    """From (loads, size, slots) to (slots, size, lanes). Further lanes keep what they hold."""
    require_shape(out, (fields.shape[2], fields.shape[1], max(out.shape[2], len(fields))))
    for start in range(0, fields.shape[2], 64):  # a tile that both orders keep in cache
        for n in range(len(fields)):
            for i in range(fields.shape[1]):
                for slot in range(np.uint64(start), np.uint64(min(start + 64, fields.shape[2]))):
                    out[slot, i, n] = fields[n, i, slot]


@kernel
def from_lanes(lanes: Array, out: Array) -> None:
    """The inverse of `to_lanes`."""
    require_shape(lanes, (out.shape[2], out.shape[1], max(lanes.shape[2], len(out))))
    for start in range(0, out.shape[2], 64):
        for n in range(len(out)):
            for i in range(out.shape[1]):
                for slot in range(np.uint64(start), np.uint64(min(start + 64, out.shape[2]))):
                    out[n, i, slot] = lanes[slot, i, n]
