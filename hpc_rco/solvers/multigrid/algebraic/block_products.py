"""Products of block-sparse matrices, in float64, on patterns that are known beforehand.

A row of a block is one SIMD vector. No product stores more than a row of an intermediate matrix.
"""

from typing import NamedTuple

import numpy as np

from hpc_rco.helpers.arrays import Array
from hpc_rco.simd.bounds import require, require_shape
from hpc_rco.simd.compiler import inline, kernel
from hpc_rco.simd.lanes import Lanes, Pointer, address, advance, count, load, store, zero_block
from hpc_rco.solvers.multigrid.algebraic.block_sparse import BlockMatrix, Rows, Sizes


class ByColumn(NamedTuple):
    """The blocks of a matrix in the order of their columns."""

    starts: Array  # (columns + 1,)
    rows: Array  # of each block
    places: Array  # of each block in the matrix

    @classmethod
    def of(cls, matrix: BlockMatrix, columns: int) -> "ByColumn":
        order = np.argsort(matrix.columns, kind="stable")
        starts = np.searchsorted(matrix.columns[order], np.arange(columns + 1))
        return cls(starts, matrix.block_rows()[order], order)


@inline
def _add_product(c: Pointer, a: Pointer, b: Pointer, shape: tuple, zero: Lanes) -> None:
    """C += A B. `shape` is A's height and width, and the strides of its rows and its columns."""
    height, width, down, across = shape
    for i in range(height):
        row = load(c, i * count(zero), zero)
        for j in range(width):
            row = row + load(b, j * count(zero), zero) * a[i * down + j * across]
        store(c, i * count(zero), row)


@inline
def _clear(block: Pointer, height: int, zero: Lanes) -> None:
    for i in range(height):
        store(block, i * count(zero), zero)


@kernel
def _smooth(a: Rows, scales: Array, t: tuple, p: Rows, work: tuple, sizes: Sizes) -> None:
    (members, tentative), (place, sums) = t, work
    size, zero, rows = len(sizes.height), zero_block(sums, sizes.width), len(a.starts) - 1
    area, square = size * count(zero), (size, size, size, 1)
    require_shape(a.blocks, (len(a.columns), size, size))
    require_shape(scales, (rows, size, size))
    require_shape(tentative, (len(members), size, count(zero)))
    require_shape(p.blocks, (len(p.columns), size, count(zero)))
    require(len(p.starts) == len(a.starts) and len(members) >= a.column_count)
    for row in range(rows):
        first, end = p.starts[row], p.starts[row + 1]
        require(sums.size >= (end - first + 1) * area)
        for n in range(first, end):
            place[p.columns[n]] = (n - first + 1) * area
            _clear(advance(address(sums), (n - first + 1) * area), size, zero)
        for n in range(a.starts[row], a.starts[row + 1]):
            if end > first and members[a.columns[n]] >= 0:
                target = advance(address(sums), place[members[a.columns[n]]])
                block = advance(address(a.blocks), n * size * size)
                motions = advance(address(tentative), a.columns[n] * area)
                _add_product(target, block, motions, square, zero)
        scale, scaled = advance(address(scales), row * size * size), address(sums)
        for n in range(first, end):
            _clear(scaled, size, zero)
            _add_product(scaled, scale, advance(scaled, (n - first + 1) * area), square, zero)
            share = 1.0 if p.columns[n] == members[row] else 0.0
            for at in range(0, area, count(zero)):
                own = load(address(tentative), row * area + at, zero) * share
                store(address(p.blocks), n * area + at, own - load(scaled, at, zero))


def smooth(
    a: BlockMatrix, scales: Array, members: Array, tentative: Array, p: BlockMatrix, columns: int
) -> None:
    """P = (I - S A) T, where row n of T has the block tentative[n] in the column members[n].

    S has a block of `scales` for each row. Rows that are empty in P's pattern stay so.
    """
    sums = np.empty((np.diff(p.starts).max(initial=0) + 1, *p.blocks.shape[1:]))
    work = np.zeros(columns, np.int64), sums
    _smooth(a.rows, scales, (members, tentative), p.rows, work, p.sizes())


@kernel
def _galerkin(a: Rows, p: Rows, by_column: ByColumn, out: Rows, work: tuple, sizes: Sizes) -> None:
    fine_place, touched, half, place = work
    size, zero = len(sizes.height), zero_block(half, sizes.width)
    width, area = count(zero), size * count(zero)
    require_shape(a.blocks, (len(a.columns), size, size))
    require_shape(p.blocks, (len(p.columns), size, width))
    require_shape(out.blocks, (len(out.columns), width, width))
    require(len(p.starts) > a.column_count and len(by_column.starts) == len(out.starts))
    for row in range(len(out.starts) - 1):
        # This row of P^T A, with each block transposed.
        found = 0
        for k in range(by_column.starts[row], by_column.starts[row + 1]):
            weights = advance(address(p.blocks), by_column.places[k] * area)
            for n in range(a.starts[by_column.rows[k]], a.starts[by_column.rows[k] + 1]):
                node = address(a.columns)[n]
                if address(fine_place)[node] < 0:
                    fine_place[node], touched[found] = found * area, node
                    _clear(advance(address(half), found * area), size, zero)
                    found += 1
                target = advance(address(half), address(fine_place)[node])
                block = advance(address(a.blocks), n * size * size)
                _add_product(target, block, weights, (size, size, 1, size), zero)
        for n in range(out.starts[row], out.starts[row + 1]):
            place[out.columns[n]] = n * width * width
            _clear(advance(address(out.blocks), n * width * width), width, zero)
        for k in range(found):
            node, block = touched[k], advance(address(half), k * area)
            fine_place[node] = -1
            for n in range(p.starts[node], p.starts[node + 1]):
                target = advance(address(out.blocks), address(place)[address(p.columns)[n]])
                weights = advance(address(p.blocks), n * area)
                _add_product(target, block, weights, (width, size, 1, width), zero)


def galerkin(a: BlockMatrix, p: BlockMatrix, by_column: ByColumn, out: BlockMatrix) -> None:
    """out = Q^T A P, where Q is the rows of P that A has, and `by_column` lists Q's blocks."""
    nodes = len(p.starts) - 1
    half, place = np.empty((nodes, *p.blocks.shape[1:])), np.zeros(len(out.starts), np.int64)
    work = np.full(nodes, -1), np.empty(nodes, np.int64), half, place
    _galerkin(a.rows, p.rows, by_column, out.rows, work, p.sizes())


@kernel
def _invert(blocks: Array, places: Array, out: Array, axes: tuple) -> None:
    size, block = len(axes), np.empty((len(axes), len(axes)))
    require_shape(out, (len(places), size, size))
    for n in range(len(places)):
        for i in range(size):
            for j in range(size):
                block[i, j] = blocks[places[n], i, j]
            block[i, i] = block[i, i] * (1 + 1e-5) if block[i, i] > 0 else 1.0
        for k in range(size):  # Gauss-Jordan elimination in place
            pivot, block[k, k] = 1 / block[k, k], 1.0
            for j in range(size):
                block[k, j] *= pivot
            for i in range(size):
                if i != k:
                    factor, block[i, k] = block[i, k], 0.0
                    for j in range(size):
                        block[i, j] -= factor * block[k, j]
        for i in range(size):
            for j in range(size):
                out[n, i, j] = block[i, j]


def invert(matrix: BlockMatrix, places: Array, out: Array) -> None:
    """The inverses of the semidefinite blocks at `places`, each stiffened so that it has one."""
    _invert(matrix.blocks, places, out, matrix.sizes().height)
