"""Block-sparse matrices times vectors (nodes, size, lanes), with a load in each SIMD lane.

Every entry of the matrix is read once for all the loads. Blocks are 2 or 3 wide and high.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from hpc_rco.helpers.arrays import Array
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

_SET, _ADD, _RESIDUAL, _RELAX = range(4)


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
def _sweep(matrix: tuple, u: Array, out: Array, mode: int, smoother: tuple, shape: tuple) -> None:
    """`shape` holds tuples as long as a block is high and wide and as there are lanes."""
    (starts, columns, blocks), (f, scales, weights) = matrix, smoother
    height, width, zero = len(shape[0]), len(shape[1]), zero_block(out, shape[2])
    source, target, step = address(u), address(out), count(zero)
    a, b, c = splat(weights[0], zero), splat(weights[1], zero), splat(weights[2], zero)
    for row in range(len(starts) - 1):
        y = zero, zero, zero
        for n in range(starts[row], starts[row + 1]):
            neighbour = _node(source, address(columns)[n], width, zero)
            y = _add_block(
                y, advance(address(blocks), n * height * width), neighbour, height, width
            )
        if mode >= _RESIDUAL:
            loads = _node(address(f), row, height, zero)
            y = loads[0] - y[0], loads[1] - y[1], loads[2] - y[2]
        if mode == _RELAX:
            z = _add_block(
                (zero, zero, zero),
                advance(address(scales), row * height * height),
                y,
                height,
                height,
            )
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
def _product(left: tuple, right: tuple, out: tuple, place: Array, shape: tuple) -> None:
    """out += left right. `shape` holds tuples as long as a left block is high and wide."""
    height, inner = len(shape[0]), len(shape[1])
    for row in range(len(left[0]) - 1):
        for n in range(out[0][row], out[0][row + 1]):
            place[out[1][n]] = n
        for k in range(left[0][row], left[0][row + 1]):
            a, middle = advance(address(left[2]), k * height * inner), left[1][k]
            for n in range(right[0][middle], right[0][middle + 1]):
                b = advance(address(right[2]), n * inner * 3)
                c = advance(address(out[2]), address(place)[address(right[1])[n]] * height * 3)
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

    starts: Array
    columns: Array
    blocks: Array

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
        product = (*pattern, np.zeros((len(pattern[1]), height, 3)))
        factors = ((m.starts, m.columns, m.blocks) for m in (self, other))
        _product(*factors, product, np.zeros(columns, int), ((0,) * height, (0,) * inner))
        return BlockMatrix(*product)

    def _run(self, u: Array, out: Array, mode: int, *smoother: Array | tuple) -> None:
        shape = tuple((0,) * n for n in (*self.blocks.shape[1:], u.shape[2]))
        unused = out, self.blocks, (0.0, 0.0, 0.0)
        _sweep(
            (self.starts, self.columns, self.blocks),
            u,
            out,
            mode,
            smoother + unused[len(smoother) :],
            shape,
        )

    def multiply(self, u: Array, out: Array) -> None:
        self._run(u, out, _SET)

    def multiply_add(self, u: Array, out: Array) -> None:
        self._run(u, out, _ADD)

    def residual(self, u: Array, loads: Array, out: Array) -> None:
        self._run(u, out, _RESIDUAL, loads)

    def relax(self, u: Array, loads: Array, scales: Array, weights: tuple, out: Array) -> None:
        """out = a u + b out + c scales (loads - A u), with a block of `scales` per row."""
        self._run(u, out, _RELAX, loads, scales, weights)


@kernel
def to_lanes(fields: Array, out: Array) -> None:
    """From (loads, size, slots) to (slots, size, lanes). Further lanes keep what they hold."""
    for start in range(0, fields.shape[2], 64):  # a tile that both orders keep in cache
        for n in range(len(fields)):
            for i in range(fields.shape[1]):
                for slot in range(np.uint64(start), np.uint64(min(start + 64, fields.shape[2]))):
                    out[slot, i, n] = fields[n, i, slot]


@kernel
def from_lanes(lanes: Array, out: Array) -> None:
    for start in range(0, out.shape[2], 64):
        for n in range(len(out)):
            for i in range(out.shape[1]):
                for slot in range(np.uint64(start), np.uint64(min(start + 64, out.shape[2]))):
                    out[n, i, slot] = lanes[slot, i, n]
