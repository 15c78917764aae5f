"""Coarse grid levels, stored as a stencil per node.

A stencil array is (tiles, 3**dim * dim * dim, WIDTH): a tile holds WIDTH consecutive slots, and for
each neighbour, x fastest, a block of dim x dim. One tile stays in cache for all the loads.
"""

import numpy as np

from hpc_rco.helpers.arrays import Array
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
    splat,
    store,
    zero_lanes,
)
from hpc_rco.solvers.multigrid.matrix_free import relax


@inline
def _row(a: Pointer, entry: int, u: tuple, dim: int) -> Lanes:
    """One row of a block times the neighbour's displacement `u`."""
    value = load(a, entry * WIDTH, u[0]) * u[0] + load(a, (entry + 1) * WIDTH, u[0]) * u[1]
    return value + load(a, (entry + 2) * WIDTH, u[0]) * u[2] if dim == 3 else value


@inline
def _neighbours(j: int, k: int, layout: tuple) -> tuple:
    """The ranges of offsets along y and z that stay inside the box."""
    _, _, rows, planes = layout
    return range(-min(j, 1), min(rows - j, 2)), range(-min(k, 1), min(planes - k, 2))


@kernel
def sweep(
    stencil: Array,
    layout: tuple,
    fields: Array,
    scales: Array,
    out: Array,
    loads: Array,
    weights: tuple,
    axes: tuple,
) -> None:
    """`relax` each of `fields`. `axes` has dim entries, which makes dim a constant."""
    first, row, rows, planes = layout
    dim, slots, zero = len(axes), fields.shape[2], zero_lanes(out)
    u, f, result, scale = address(fields), address(loads), address(out), address(scales)
    abc = splat(weights[0], zero), splat(weights[1], zero), splat(weights[2], zero)
    for k in range(planes):
        for j in range(rows):
            along_y, around_z = _neighbours(j, k, layout)
            start = first + (k * rows + j) * row
            for node in range(start, start + row, WIDTH):
                tile = advance(address(stencil), node * stencil.shape[1])
                # A tile of ghosts has no scale, and so needs no product.
                weight = load(scale, node, zero) + load(scale, node + slots, zero)
                weight = weight + load(scale, node + (dim - 1) * slots, zero)
                along_z = around_z if add_up(weight) else range(0)
                for n in range(len(fields)):
                    at = n * dim * slots + node
                    x = y = z = zero
                    for dz in along_z:
                        for dy in along_y:
                            line = (dz + dim - 2) * 3 + dy + 1
                            a = advance(tile, line * 3 * dim * dim * WIDTH)
                            near = advance(u, at + (dz * rows + dy) * row - 1)
                            for dx in range(3):
                                v = (
                                    load(near, dx, zero),
                                    load(near, dx + slots, zero),
                                    load(near, dx + (dim - 1) * slots, zero),
                                )
                                x = x + _row(a, dx * dim * dim, v, dim)
                                y = y + _row(a, dx * dim * dim + dim, v, dim)
                                if dim == 3:
                                    z = z + _row(a, dx * 9 + 6, v, dim)
                    relax(abc, u, f, result, at, load(scale, node, zero), x)
                    relax(abc, u, f, result, at + slots, load(scale, node + slots, zero), y)
                    if dim == 3:
                        relax(
                            abc,
                            u,
                            f,
                            result,
                            at + 2 * slots,
                            load(scale, node + 2 * slots, zero),
                            z,
                        )


def diagonal(stencil: Array, dim: int) -> Array:
    """(dim, slots)"""
    entries = 3**dim // 2 * dim * dim + (dim + 1) * np.arange(dim)
    return np.ascontiguousarray(stencil[:, entries].transpose(1, 0, 2)).reshape(dim, -1)


@kernel
def absolute_sums(stencil: Array, layout: tuple, weights: Array, out: Array) -> None:
    """out = |A| weights, for arrays (dim, slots)."""
    first, row, rows, planes = layout
    dim, slots = weights.shape
    for k in range(planes):
        for j in range(rows):
            along_y, along_z = _neighbours(j, k, layout)
            start = first + (k * rows + j) * row
            for node in range(start, start + row, WIDTH):
                tile, zero = advance(address(stencil), node * stencil.shape[1]), zero_lanes(out)
                for i in range(dim):
                    total = zero
                    for dz in along_z:
                        for dy in along_y:
                            line = (dz + dim - 2) * 3 + dy + 1
                            near = advance(address(weights), node + (dz * rows + dy) * row - 1)
                            for dx in range(3):
                                for c in range(dim):
                                    a = load(
                                        tile, (((line * 3 + dx) * dim + i) * dim + c) * WIDTH, zero
                                    )
                                    total = total + magnitude(a) * load(near, dx + c * slots, zero)
                    store(address(out), node + i * slots, total)
