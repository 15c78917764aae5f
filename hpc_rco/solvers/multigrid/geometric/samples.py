"""A coarse cell's matrix as a weighted sum of a few samples, and the stencils that follow.

What a fine cell adds to the matrix of a coarse cell is quadratic in its place along each axis. So
it is a weighted sum of what it would add at three *sample* places per axis. Weights are stored as
(samples, slots), at each cell's first node. An argument `axes` has dim entries, which makes dim a
constant.
"""

import functools
from typing import NamedTuple

import numpy as np

from hpc_rco.helpers.arrays import Array
from hpc_rco.mesh.grid.lattice import MARGIN, padded
from hpc_rco.mesh.grid.packing import Tiles
from hpc_rco.simd.bounds import require_shape
from hpc_rco.simd.compiler import inline, kernel
from hpc_rco.simd.lanes import (
    WIDTH,
    Lanes,
    Pointer,
    address,
    advance,
    load,
    magnitude,
    store,
    zero_block,
)

_TILE = (0,) * WIDTH


def _samples(width: int) -> Array:
    """Places of a fine cell along an axis of a coarse one, which is `width` fine ones wide."""
    return np.linspace(0, width - 1, min(width, 3))


def _lagrange(samples: Array, places: Array) -> Array:
    """(places, samples): the weights that interpolate a polynomial from its samples."""
    weights = np.ones((len(places), len(samples)))
    for n, sample in enumerate(samples):
        for other in np.delete(samples, n):
            weights[:, n] *= (places - other) / (sample - other)
    return weights


def _by_axes(arrays: list[Array]) -> Array:
    """The Kronecker product of an array for each axis, in which x runs fastest."""
    return functools.reduce(np.kron, arrays[::-1])


def inheritance(child_widths: Array, widths: Array) -> Array:
    """[position, child's sample, parent's sample], padded. A further position passes on nothing."""
    axes = [
        np.array([_lagrange(_samples(width), _samples(child) + shift) for shift in (0, child)])
        for child, width in zip(child_widths, widths)
    ]
    table = _by_axes(axes)
    return np.pad(table, ((0, 1), (0, 0), (0, padded(table.shape[2]) - table.shape[2])))


class Table(NamedTuple):
    """The terms of a stencil: its nth block sums those from starts[n] up to starts[n + 1]."""

    starts: Array
    corners: Array  # (terms,) which corner of the term's cell the node is
    blocks: Array  # (terms, samples, dim * dim)

    @classmethod
    def of(cls, matrix: Array, widths: Array, neighbours: range) -> "Table":
        """For a fine cell's K[a, i, b, j], and `neighbours` that count from the node itself."""
        ends = [(_samples(width)[:, None] + [0, 1]) / width for width in widths]
        p = _by_axes([np.stack([1 - end, end], axis=2) for end in ends])
        matrices = np.einsum("sap,aibj,sbq->pqsij", p, matrix, p, optimize=True)
        dim = len(widths)
        ternary = (np.arange(2**dim)[:, None] >> np.arange(dim) & 1) @ 3 ** np.arange(dim)
        block, a, b = np.nonzero(np.equal.outer(neighbours, ternary - ternary[:, None]))
        blocks = np.ascontiguousarray(matrices[a, b].reshape(len(a), len(p), -1))
        return cls(np.append(0, np.cumsum(np.bincount(block))), a.copy(), blocks)


@inline
def _add_row(sums: tuple, row: Pointer, weight: Lanes, dim: int) -> tuple:
    """Three sums plus a row of a block times `weight`. In 2D the last one is idle."""
    return sums[0] + weight * row[0], sums[1] + weight * row[1], sums[2] + weight * row[dim - 1]


@inline
def _block(
    terms: range,
    corners: Pointer,
    blocks: Pointer,
    cells: Pointer,
    weights: Pointer,
    shape: tuple,
    dim: int,
    zero: Lanes,
) -> tuple:
    """The rows of one block, for a tile whose nodes are corner a of the cells at `cells[a]`."""
    samples, size = shape
    x = y = z = zero, zero, zero
    for term in terms:
        cell = advance(weights, cells[corners[term]])
        for sample in range(samples):
            block = advance(blocks, (term * samples + sample) * dim * dim)
            weight = load(cell, sample * size, zero)
            x = _add_row(x, block, weight, dim)
            y = _add_row(y, advance(block, dim), weight, dim)
            z = _add_row(z, advance(block, (dim - 1) * dim), weight, dim)
    return x, y, z


@inline
def _slot(slots: Array, k: int, j: int, column: int) -> int:
    """That of a tile, or of zeros in the margin if its row lies outside the box."""
    return slots[k, j, column] if 0 <= k < len(slots) and 0 <= j < slots.shape[1] else WIDTH


@inline
def _find_cells(slots: Array, k: int, j: int, column: int, cells: Array) -> None:
    for a in range(len(cells)):
        cells[a] = _slot(slots, k - (a >> 2), j - (a >> 1 & 1), column) - (a & 1)


@kernel
def set_stencil(tiles: Tiles, table: Table, weights: Array, stencil: Array, axes: tuple) -> None:
    """Its blocks are those of the `table`."""
    planes, rows, _ = tiles.slots.shape
    dim, size, (starts, corners, blocks) = len(axes), tiles.size, table
    require_shape(weights, (blocks.shape[1], size))
    require_shape(blocks, (starts[-1], len(weights), dim * dim))
    require_shape(stencil, (size // WIDTH, (len(starts) - 1) * dim * dim, WIDTH))
    zero, cells = zero_block(weights, _TILE), np.empty(1 << dim, np.int64)
    pointers = address(corners), address(blocks), address(cells), address(weights)
    for index in range(planes * rows):
        for tile in range(tiles.starts[index], tiles.starts[index + 1]):
            _find_cells(tiles.slots, index // rows, index % rows, tiles.columns[tile], cells)
            target = advance(address(stencil), (MARGIN + tile * WIDTH) * stencil.shape[1])
            for n in range(len(starts) - 1):
                block = _block(range(starts[n], starts[n + 1]), *pointers, weights.shape, dim, zero)
                for i in range(dim):
                    for j in range(dim):
                        store(target, ((n * dim + i) * dim + j) * WIDTH, block[i][j])


@kernel
def absolute_sums(tiles: Tiles, table: Table, weights: Array, vector: Array, out: Array) -> None:
    """out = |A| vector in 3D, for arrays (3, slots) and the `table` of all 27 neighbours."""
    planes, rows, _ = tiles.slots.shape
    size, (starts, corners, blocks) = tiles.size, table
    require_shape(weights, (blocks.shape[1], size))
    require_shape(blocks, (starts[27], len(weights), 9))
    require_shape(vector, (3, size))
    require_shape(out, (3, size))
    zero, cells = zero_block(weights, _TILE), np.empty(8, np.int64)
    pointers = address(corners), address(blocks), address(cells), address(weights)
    for index in range(planes * rows):
        k, j = index // rows, index % rows
        for tile in range(tiles.starts[index], tiles.starts[index + 1]):
            column, x, y, z = tiles.columns[tile], zero, zero, zero
            _find_cells(tiles.slots, k, j, column, cells)
            for n in range(27):
                block = _block(range(starts[n], starts[n + 1]), *pointers, weights.shape, 3, zero)
                near = _slot(tiles.slots, k + n // 9 - 1, j + n // 3 % 3 - 1, column) + n % 3 - 1
                for c in range(3):
                    value = load(address(vector), c * size + near, zero)
                    x, y = x + magnitude(block[0][c]) * value, y + magnitude(block[1][c]) * value
                    z = z + magnitude(block[2][c]) * value
            for i in range(3):
                store(address(out), i * size + MARGIN + tile * WIDTH, (x, y, z)[i])
