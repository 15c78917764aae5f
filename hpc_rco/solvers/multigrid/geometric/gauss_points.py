"""A brick of isotropic material whose modulus differs at each of its eight Gauss points.

That is exactly the Galerkin product of its children, for the right moduli: the integrand is
quadratic along each axis, and two Gauss points can match the first three moments of any modulus
that is constant in each half. Points are numbered as corners are, and modes as in `walsh_hadamard`.
"""

import functools

import numpy as np

from hpc_rco.fem.walsh_hadamard import Modes, Strides, even_in_z, odd_in_z, square
from hpc_rco.helpers.arrays import Array
from hpc_rco.simd.compiler import inline
from hpc_rco.simd.lanes import Lanes, Pointer, advance, load

_POINT = 3**-0.5  # along an axis that runs from -1 to 1
_XX, _YY, _ZZ, _XY, _XZ, _YZ = range(6)


def from_children(factors: list[int]) -> Array:
    """(points, children): what turns the children's moduli into the points'."""
    halves = (1 + np.array([[1, -1], [-1, 1]]) / (2 * _POINT)) / 2
    axes = [halves if factor == 2 else np.ones((2, 1)) for factor in factors]
    return functools.reduce(np.kron, axes[::-1])


def constants_of(size: Array, lame: float, shear: float) -> Array:
    """For a brick of this size: three factors from modes to slopes by axis, then lame / shear."""
    slopes = np.sqrt(shear * size.prod() / 8) / (4 * size)
    return np.append(np.outer(slopes, _POINT ** np.arange(3)), lame / shear).astype(np.float32)


@inline
def _at_points(c: Pointer, mean: Lanes, first: Lanes, second: Lanes, both: Lanes) -> tuple:
    """A slope, which is bilinear across its axis, at the four points there."""
    mean, second = mean * c[0], second * c[1]
    low, high = mean - first * c[1], mean + first * c[1]
    low_change, high_change = second - both * c[2], second + both * c[2]
    return low - low_change, high - high_change, low + low_change, high + high_change


@inline
def _slopes(c: Pointer, u: Pointer, strides: Strides, zero: Lanes) -> tuple:
    """Those of one component, along x, y and z."""
    e, o = even_in_z(u, strides, zero), odd_in_z(u, strides, zero)
    return (
        _at_points(c, e[1], e[3], o[1], o[3]),
        _at_points(advance(c, 3), e[2], e[3], o[2], o[3]),
        _at_points(advance(c, 6), o[0], o[1], o[2], o[3]),
    )


@inline
def _stress(c: Pointer, slopes: tuple, point: int, moduli: Pointer, stride: int) -> tuple:
    (u, v, w), x, y, z = slopes, point >> 1, (point & 1) + (point >> 2) * 2, point & 3
    xx, yy, zz = u[0][x], v[1][y], w[2][z]
    modulus, pressure = load(moduli, point * stride, xx), (xx + yy + zz) * c[9]
    return (
        (xx * 2 + pressure) * modulus,
        (yy * 2 + pressure) * modulus,
        (zz * 2 + pressure) * modulus,
        (u[1][y] + v[0][x]) * modulus,
        (u[2][z] + w[0][x]) * modulus,
        (v[2][z] + w[1][y]) * modulus,
    )


@inline
def _forces(c: Pointer, s: tuple, i: int, j: int, k: int, zero: Lanes) -> tuple[Modes, Modes]:
    """The adjoint of `_slopes`, for the stresses i, j and k: the forces even in z, and odd."""
    x = square(s[0][i] + s[1][i], s[2][i] + s[3][i], s[4][i] + s[5][i], s[6][i] + s[7][i])
    y = square(s[0][j] + s[2][j], s[1][j] + s[3][j], s[4][j] + s[6][j], s[5][j] + s[7][j])
    z = square(s[0][k] + s[4][k], s[1][k] + s[5][k], s[2][k] + s[6][k], s[3][k] + s[7][k])
    twist = x[3] * c[2] + y[3] * c[5] + z[3] * c[8]
    even = zero, x[0] * c[0], y[0] * c[3], x[1] * c[1] + y[1] * c[4]
    return even, (z[0] * c[6], x[2] * c[1] + z[1] * c[7], y[2] * c[4] + z[2] * c[7], twist)


@inline
def brick(c: Pointer, moduli: Pointer, at: Pointer, strides: Strides, zero: Lanes) -> tuple:
    """The modal forces by component. `c` is `constants_of` it, and `moduli` is (points, slots)."""
    size = strides.component
    slopes = (
        _slopes(c, at, strides, zero),
        _slopes(c, advance(at, size), strides, zero),
        _slopes(c, advance(at, 2 * size), strides, zero),
    )
    stresses = (
        _stress(c, slopes, 0, moduli, size),
        _stress(c, slopes, 1, moduli, size),
        _stress(c, slopes, 2, moduli, size),
        _stress(c, slopes, 3, moduli, size),
        _stress(c, slopes, 4, moduli, size),
        _stress(c, slopes, 5, moduli, size),
        _stress(c, slopes, 6, moduli, size),
        _stress(c, slopes, 7, moduli, size),
    )
    return (
        _forces(c, stresses, _XX, _XY, _XZ, zero),
        _forces(c, stresses, _XY, _YY, _YZ, zero),
        _forces(c, stresses, _XZ, _YZ, _ZZ, zero),
    )
