"""Galerkin coarse operators P^T K P, built cell by cell in float64.

A rank coarsens just the fine cells that it owns. A coarse cell that straddles ranks gets a partial
matrix on each, and the stencils are summed afterwards, so partitions need no alignment.
A cell matrix is K[a, b, i, j], flattened, with corners in binary order. A cell's *position* in its
parent has one bit per axis.
"""

import functools

import numpy as np

from hpc_rco.helpers.arrays import Array
from hpc_rco.mesh.lattice import Lattice
from hpc_rco.simd.compiler import inline, kernel
from hpc_rco.simd.lanes import (
    WIDTH,
    Lanes,
    Pointer,
    address,
    advance,
    count,
    load,
    splat,
    store,
    zero_lanes,
)


def interpolations(factors: list[int]) -> Array:
    """P[position, child corner, parent corner]"""
    halves = np.array([[[1, 0], [0.5, 0.5]], [[0.5, 0.5], [0, 1]]])
    axes = [halves if factor == 2 else np.array([np.eye(2)] * 2) for factor in factors]
    return functools.reduce(np.kron, axes[::-1])


def parent_span(span: Array, factors: tuple) -> Array:
    """The parents of a box of cells. Both are first and end indices (2, 3)."""
    return np.array([span[0] // factors, -(-span[1] // factors)])


def child_table(
    lattice: Lattice, matrix: Array, fixed: Array, factors: list[int]
) -> tuple[Array, Array]:
    """What each kind of fine cell adds to its parent, and the kind (z, y, x) of each owned cell.

    A kind is a position and the fixed dofs of the cell, which take no part in the coarse space.
    """
    dim, corners = lattice.dim, 2**lattice.dim
    codes = np.zeros(lattice.own_cells[::-1], np.int32)
    for axis in range(dim):
        index = lattice.low[axis] + np.arange(lattice.own_cells[axis])
        codes |= lattice.along(axis, index % factors[axis] << axis).astype(np.int32)
    for corner in range(corners):
        offset = sum(stride for axis, stride in enumerate(lattice.strides) if corner >> axis & 1)
        for axis, held in enumerate(lattice.owned_cells(np.roll(fixed, -offset, axis=1))):
            codes |= held.astype(np.int32) << (dim + corner * dim + axis)
    kinds = np.unique(codes)
    free = 1 - (kinds[:, None] >> (dim + np.arange(corners * dim)) & 1).reshape(-1, corners, dim)
    weights = interpolations(factors)[kinds % corners][:, :, None] * free[..., None]
    table = np.einsum("kaip,aibj,kbjq->kpqij", weights, matrix, weights, optimize=True)
    shape = (1, *codes.shape)[-3:]
    kind = np.searchsorted(kinds, codes).astype(np.int32).reshape(shape)
    return np.ascontiguousarray(table).reshape(len(kinds), matrix.size), kind


@inline
def _children(parent: int, factor: int, low: int, owned: int) -> range:
    return range(max(parent * factor - low, 0), min((parent + 1) * factor - low, owned))


@inline
def _sum_children(table: Array, places: Array, scales: Array, children: int, out: Pointer) -> None:
    zero = zero_lanes(table)
    step = count(zero)
    for at in range(0, table.shape[1], 4 * step):
        a = b = c = d = zero
        for child in range(children):
            row, e = advance(address(table), places[child] + at), splat(scales[child], zero)
            a, b = a + load(row, 0, zero) * e, b + load(row, step, zero) * e
            c, d = c + load(row, 2 * step, zero) * e, d + load(row, 3 * step, zero) * e
        store(out, at, a)
        store(out, at + step, b)
        store(out, at + 2 * step, c)
        store(out, at + 3 * step, d)


@inline
def _ternary(corner: int) -> int:
    return (corner & 1) + 3 * (corner >> 1 & 1) + 9 * (corner >> 2)


@inline
def _add_to_stencil(cell: Pointer, slot: int, layout: tuple, stencil: Pointer, dim: int) -> None:
    _, row, rows, _ = layout
    corners, block, neighbours = 1 << dim, dim * dim, 27 if dim == 3 else 9
    for a in range(corners):
        node = slot + (a & 1) + (a >> 1 & 1) * row + (a >> 2) * row * rows
        lane = node & (WIDTH - 1)
        middle = (neighbours // 2 - _ternary(a)) * block * WIDTH
        tile = advance(stencil, (node - lane) * neighbours * block + lane + middle)
        source = advance(cell, a * corners * block)
        for b in range(corners):
            for entry in range(block):
                tile[(_ternary(b) * block + entry) * WIDTH] += source[b * block + entry]


@inline
def _add_scaled(target: Pointer, source: Pointer, factor: float, size: int, zero: Lanes) -> None:
    whole = size - size % count(zero)
    for at in range(0, whole, count(zero)):
        store(target, at, load(target, at, zero) + load(source, at, zero) * factor)
    for at in range(whole, size):
        target[at] += source[at] * factor


@inline
def _add_to_parent(
    cell: Pointer, p: Pointer, parent: Pointer, row: Pointer, dim: int, zero: Lanes
) -> None:
    """parent += P^T cell P, through `row`, which holds one row of P^T cell."""
    corners, block = 1 << dim, dim * dim
    size = corners * block
    for target in range(corners):
        for at in range(size):
            row[at] = 0.0
        for a in range(corners):
            if p[a * corners + target]:
                _add_scaled(row, advance(cell, a * size), p[a * corners + target], size, zero)
        for b in range(corners):
            for other in range(corners):
                if p[b * corners + other]:
                    to = advance(parent, target * size + other * block)
                    _add_scaled(to, advance(row, b * block), p[b * corners + other], block, zero)


@kernel
def build_level(
    source: tuple,
    cells: Array,
    span: Array,
    slot: int,
    layout: tuple,
    stencil: Array,
    onward: tuple,
    scratch: Array,
    axes: tuple,
) -> None:
    """Add the cells in `span`, of which the first starts at `slot`, to a stencil and their parents.

    Their matrices are `cells` (z, y, x, size). If that is empty, they are summed on the fly from
    `source`: the child table, the fine cells' kinds, moduli and first indices, and the factors.
    `onward` holds the next factors, their interpolations and the parents, which may be empty.
    """
    table, kinds, moduli, low, step = source
    factors, weights, parents = onward
    dim, size, zero = len(axes), cells.shape[3], zero_lanes(scratch)
    places, scales = np.empty(8, np.int64), np.empty(8)
    for z in range(span[0, 2], span[1, 2]):
        for y in range(span[0, 1], span[1, 1]):
            for x in range(span[0, 0], span[1, 0]):
                i, j, k = x - span[0, 0], y - span[0, 1], z - span[0, 2]
                if cells.size:
                    cell = address(cells[k, j, i])
                else:
                    cell, children = address(scratch), 0
                    for c in _children(z, step[2], low[2], kinds.shape[0]):
                        for b in _children(y, step[1], low[1], kinds.shape[1]):
                            for a in _children(x, step[0], low[0], kinds.shape[2]):
                                places[children] = kinds[c, b, a] * size
                                scales[children] = moduli[c, b, a]
                                children += 1
                    _sum_children(table, places, scales, children, cell)
                at = slot + i + (k * layout[2] + j) * layout[1]
                _add_to_stencil(cell, at, layout, address(stencil), dim)
                if parents.size:
                    position = x % factors[0] + 2 * (y % factors[1]) + 4 * (z % factors[2])
                    parent = parents[
                        z // factors[2] - span[0, 2] // factors[2],
                        y // factors[1] - span[0, 1] // factors[1],
                        x // factors[0] - span[0, 0] // factors[0],
                    ]
                    p, row = address(weights[position]), advance(address(scratch), size)
                    _add_to_parent(cell, p, address(parent), row, dim, zero)
