"""A brick's stiffness in its Walsh-Hadamard basis, where it is eight 3 x 3 blocks.

Along each axis, a pair of nodal values becomes its sum (even) and its difference (odd). Mode s has
one bit per axis, set where it is odd. A brick is symmetric about its three mid-planes, so block s
couples just mode s^1 of u, s^2 of v and s^4 of w. A rectangle has four 2 x 2 blocks likewise.
The helpers work on vectors of consecutive cells along x.
"""

import numpy as np

from hpc_rco.arrays import Array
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
    zero_lanes,
)

Modes = tuple


def in_binary_order(matrix: Array, corners: Array) -> Array:
    """K[a, i, b, j] with its corners reordered so that bit n of a is the offset along axis n."""
    order = np.argsort(corners @ 2 ** np.arange(corners.shape[1]))
    return np.ascontiguousarray(matrix[order][:, :, order])


def modal_blocks(matrix: Array) -> Array:
    """The blocks (2**dim, dim, dim) of a cell matrix K[a, i, b, j] in binary order."""
    dim = matrix.shape[1]
    bits = np.arange(2**dim)[:, None] >> np.arange(dim) & 1
    transform = (-1.0) ** (bits @ (1 - bits).T) / 2**dim
    modal = np.einsum("sa,aibj,tb->sitj", transform, matrix, transform)
    axes = np.arange(dim)
    modes = np.arange(2**dim)[:, None] ^ 2**axes
    return np.ascontiguousarray(modal[modes[:, :, None], axes[:, None], modes[:, None], axes])


@inline
def face_modes(u: Pointer, row: int, like: Lanes) -> Modes:
    """The four modes of one component on the faces normal to z that start at `u`."""
    a, b, c, d = load(u, 0, like), load(u, 1, like), load(u, row, like), load(u, row + 1, like)
    even, odd, next_even, next_odd = b + a, b - a, d + c, d - c
    return next_even + even, next_odd + odd, next_even - even, next_odd - odd


@inline
def brick_modes(u: Pointer, row: int, plane: int, like: Lanes) -> Modes:
    a, b = face_modes(u, row, like), face_modes(advance(u, plane), row, like)
    even = b[0] + a[0], b[1] + a[1], b[2] + a[2], b[3] + a[3]
    return even + (b[0] - a[0], b[1] - a[1], b[2] - a[2], b[3] - a[3])


@inline
def _pair(m: Pointer, first: int, last: int, a: Lanes, b: Lanes) -> Modes:
    """A symmetric 2 x 2 block, whose diagonal is m[first] and m[last], times (a, b)."""
    between = m[first + (last - first) // 4]
    return a * m[first] + b * between, a * between + b * m[last]


@inline
def _triple(m: Pointer, a: Lanes, b: Lanes, c: Lanes) -> Modes:
    return (
        a * m[0] + b * m[1] + c * m[2],
        a * m[1] + b * m[4] + c * m[5],
        a * m[2] + b * m[5] + c * m[8],
    )


@inline
def brick_forces(m: Pointer, u: Modes, v: Modes, w: Modes, zero: Lanes) -> tuple:
    """The modal forces of a unit modulus. Mode 0 is a translation, and 27 entries are 0."""
    u1, v2, w4 = _triple(m, u[1], v[2], w[4])
    v3, w5 = _pair(m, 13, 17, v[3], w[5])
    u3, w6 = _pair(m, 18, 26, u[3], w[6])
    u2, v1 = _pair(m, 27, 31, u[2], v[1])
    u5, v6 = _pair(m, 36, 40, u[5], v[6])
    u4, w1 = _pair(m, 45, 53, u[4], w[1])
    v4, w2 = _pair(m, 58, 62, v[4], w[2])
    u6, v5, w3 = _triple(advance(m, 63), u[6], v[5], w[3])
    return (
        (zero, u1, u2, u3, u4, u5, u6, u[7] * m[54]),
        (zero, v1, v2, v3, v4, v5, v6, v[7] * m[49]),
        (zero, w1, w2, w3, w4, w5, w6, w[7] * m[35]),
    )


@inline
def rectangle_forces(m: Pointer, u: Modes, v: Modes, zero: Lanes) -> tuple:
    return (
        (zero, u[1] * m[0] + v[2] * m[1], u[2] * m[12] + v[1] * m[13], u[3] * m[8]),
        (zero, u[2] * m[14] + v[1] * m[15], u[1] * m[2] + v[2] * m[3], v[3] * m[7]),
    )


@inline
def _work3(a: Modes, b: Modes) -> Lanes:
    return a[1] * b[1] + a[2] * b[2] + a[3] * b[3]


@inline
def _work7(a: Modes, b: Modes) -> Lanes:
    return _work3(a, b) + (a[4] * b[4] + a[5] * b[5] + a[6] * b[6] + a[7] * b[7])


@kernel
def add_energies(blocks: Array, layout: tuple, fields: Array, weights: Array, out: Array) -> None:
    """Add the sum over n of weights[n] u_n^T K u_n to each cell, for fields (n, dim, slots)."""
    first, row, rows, planes = layout
    _, dim, slots = fields.shape
    m, result, zero, plane = address(blocks), address(out), zero_lanes(out), row * rows
    for n in range(len(weights)):
        field, weight = advance(address(fields), n * dim * slots), splat(weights[n], zero)
        for k in range(planes - 1 if dim == 3 else 1):
            start = first + k * plane
            for cell in range(start, start + plane - row, count(zero)):
                at = advance(field, cell)
                if dim == 3:
                    u = brick_modes(at, row, plane, zero)
                    v = brick_modes(advance(at, slots), row, plane, zero)
                    w = brick_modes(advance(at, 2 * slots), row, plane, zero)
                    f = brick_forces(m, u, v, w, zero)
                    work = _work7(f[0], u) + _work7(f[1], v) + _work7(f[2], w)
                else:
                    a, b = face_modes(at, row, zero), face_modes(advance(at, slots), row, zero)
                    g = rectangle_forces(m, a, b, zero)
                    work = _work3(g[0], a) + _work3(g[1], b)
                store(result, cell, load(result, cell, zero) + work * weight)
