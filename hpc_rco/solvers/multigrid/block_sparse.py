"""Block-sparse matrices times vectors (nodes, size, lanes), with a load in each SIMD lane.

Every entry of the matrix is read once for all the loads. Blocks are 2 or 3 wide and high.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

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


class _Rows(NamedTuple):
    """A `BlockMatrix`, as kernels take it."""

    starts: Array
    columns: Array
    blocks: Array
    column_count: int


class _Smoother(NamedTuple):
    loads: Array  # (nodes, height, lanes)
    scales: Array  # (rows, height, height)
    step: Step


class _Sizes(NamedTuple):
    """Sizes as tuples of that many entries, which makes them constants in a kernel."""

    height: tuple
    width: tuple
    lanes: tuple = ()


@inline
def _node(values: Pointer, node: int, size: int, zero: Lanes) -> tuple:
    at, step = advance(values, node * size * count(zero)), count(zero)
    return load(at, 0, zero), load(at, step, zero), load(at, (size - 1) * step, zero)


@inline
def _add_block(sums: tuple, block: Pointer, u: tuple, height: int, width: int) -> tuple:
    x, y = _add_row(sums[0], block, u, width), _add_row(sums[1], advance(block, width), u, width)
    return x, y, _add_row(sums[2], advance(block, 2 * width), u, width) if height == 3 else y


@inline
def _add_row(total: Lanes, a: Pointer, u: tuple, width: int) -> Lanes:
    total = total + u[0] * a[0] + u[1] * a[1]
    return total + u[2] * a[2] if width == 3 else total


@kernel
def _sweep(
    matrix: _Rows, u: Array, out: Array, mode: int, smoother: _Smoother, sizes: _Sizes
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
    c = splat(weights.residual, zero)
    for row in range(rows):
        y = zero, zero, zero
        for n in range(starts[row], starts[row + 1]):
            neighbour = _node(source, address(columns)[n], width, zero)
            block = advance(address(blocks), n * height * width)
            y = _add_block(y, block, neighbour, height, width)
        if mode >= _RESIDUAL:
            loads = _node(address(f), row, height, zero)
            y = loads[0] - y[0], loads[1] - y[1], loads[2] - y[2]
        if mode == _RELAX:
            scale = advance(address(scales), row * height * height)
            z = _add_block((zero, zero, zero), scale, y, height, height)
            now, before = _node(source, row, height, zero), _node(target, row, height, zero)
            y = (
                now[0] * a + before[0] * b + z[0] * c,
                now[1] * a + before[1] * b + z[1] * c,
                now[2] * a + before[2] * b + z[2] * c,
            )
        elif mode == _ADD:
            before = _node(target, row, height, zero)
            y = y[0] + before[0], y[1] + before[1], y[2] + before[2]
        store(target, row * height * step, y[0])
        store(target, (row * height + 1) * step, y[1])
        if height == 3:
            store(target, (row * height + 2) * step, y[2])


@kernel
def _product(left: _Rows, right: _Rows, out: _Rows, place: Array, sizes: _Sizes) -> None:
    """out += left right, where `out` has the product's pattern and `sizes` are a left block's.

    The other blocks are 3 wide. `place` is work space with an entry for each column of `out`.
    """
    height, inner = len(sizes.height), len(sizes.width)
    require_shape(left.blocks, (len(left.columns), height, inner))
    require_shape(right.blocks, (len(right.columns), inner, 3))
    require_shape(out.blocks, (len(out.columns), height, 3))
    require(len(right.starts) > left.column_count and len(out.starts) >= len(left.starts))
    require(len(place) >= max(right.column_count, out.column_count))
    for row in range(len(left.starts) - 1):
        for n in range(out.starts[row], out.starts[row + 1]):
            place[out.columns[n]] = n
        for k in range(left.starts[row], left.starts[row + 1]):
            a, middle = advance(address(left.blocks), k * height * inner), left.columns[k]
            for n in range(right.starts[middle], right.starts[middle + 1]):
                b = advance(address(right.blocks), n * inner * 3)
                entry = address(place)[address(right.columns)[n]]
                c = advance(address(out.blocks), entry * height * 3)
                for i in range(height):
                    x, y, z = c[3 * i], c[3 * i + 1], c[3 * i + 2]
                    for j in range(inner):
                        factor = np.float64(a[i * inner + j])
                        x, y = x + factor * b[3 * j], y + factor * b[3 * j + 1]
                        z += factor * b[3 * j + 2]
                    c[3 * i], c[3 * i + 1], c[3 * i + 2] = x, y, z


@dataclass
class BlockMatrix:
    """Its rows are the first nodes of the result. It computes in the precision of that."""

    starts: Array  # (rows + 1,) row r has the blocks from starts[r] up to starts[r + 1]
    columns: Array  # (count,)
    blocks: Array  # (count, height, width)

    @cached_property
    def _rows(self) -> _Rows:
        column_count = int(self.columns.max(initial=-1)) + 1
        return _Rows(self.starts, self.columns, self.blocks, column_count)

    @classmethod
    def of(cls, matrix: sparse.spmatrix, height: int, width: int) -> "BlockMatrix":
        if not matrix.nnz:
            return cls(
                np.zeros(matrix.shape[0] // height + 1, int),
                np.zeros(0, np.int32),
                np.zeros((0, height, width), np.float32),
            )
        bsr = matrix.tobsr((height, width))
        return cls(
            bsr.indptr.astype(np.int64),
            bsr.indices.astype(np.int32),
            bsr.data.astype(np.float32, order="C"),
        )

    @classmethod
    def diagonal(cls, blocks: Array) -> "BlockMatrix":
        return cls(np.arange(len(blocks) + 1), np.arange(len(blocks), dtype=np.int32), blocks)

    def single(self) -> "BlockMatrix":
        return BlockMatrix(self.starts, self.columns, self.blocks.astype(np.float32))

    def first_rows(self, count: int) -> "BlockMatrix":
        end = self.starts[count]
        return BlockMatrix(self.starts[: count + 1], self.columns[:end], self.blocks[:end])

    def block_rows(self) -> Array:
        """The row of each block."""
        return np.repeat(np.arange(len(self.starts) - 1, dtype=np.int32), np.diff(self.starts))

    def pattern(self, columns: int) -> sparse.csr_matrix:
        entries = np.ones(len(self.columns), bool), self.columns, self.starts
        return sparse.csr_matrix(entries, (len(self.starts) - 1, columns), copy=True)

    def transposed(self, columns: int) -> "BlockMatrix":
        order = np.argsort(self.columns, kind="stable")
        starts = np.searchsorted(self.columns[order], np.arange(columns + 1))
        blocks = np.ascontiguousarray(self.blocks[order].transpose(0, 2, 1))
        return BlockMatrix(starts, self.block_rows()[order], blocks)

    def times(self, other: "BlockMatrix", pattern: tuple, columns: int) -> "BlockMatrix":
        """The float64 product with blocks 3 wide, given its `pattern` (starts, columns)."""
        _, height, inner = self.blocks.shape
        product = BlockMatrix(pattern[0], pattern[1], np.zeros((len(pattern[1]), height, 3)))
        sizes = _Sizes((0,) * height, (0,) * inner)
        _product(self._rows, other._rows, product._rows, np.zeros(columns, int), sizes)
        return product

    def _run(self, u: Array, out: Array, mode: int, smoother: _Smoother | None = None) -> None:
        _, height, width = self.blocks.shape
        sizes = _Sizes((0,) * height, (0,) * width, (0,) * u.shape[2])
        # A mode reads only what it needs. With the same types for all, they share one kernel.
        _sweep(self._rows, u, out, mode, smoother or _Smoother(out, self.blocks, RESIDUAL), sizes)

    def multiply(self, u: Array, out: Array) -> None:
        self._run(u, out, _SET)

    def multiply_add(self, u: Array, out: Array) -> None:
        self._run(u, out, _ADD)

    def residual(self, u: Array, loads: Array, out: Array) -> None:
        self._run(u, out, _RESIDUAL, _Smoother(loads, self.blocks, RESIDUAL))

    def relax(self, u: Array, loads: Array, scales: Array, step: Step, out: Array) -> None:
        """A `Step` from u, with a block of `scales` per row. `out` holds the iterate before u."""
        self._run(u, out, _RELAX, _Smoother(loads, scales, step))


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
