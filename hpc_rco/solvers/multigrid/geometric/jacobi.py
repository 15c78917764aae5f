"""A diagonal D >= K on the finest grid level, for any moduli, that is tight inside a material.

A cell's own largest eigenvalue gives such a D, but that is nearly twice too large. It belongs to a
dilatation that no two neighbours can make together. So each cell's matrix is split into a rest and
N = sum over axes k < l of 2 g_kl times the integral of (u_k,k u_l,l - u_k,l u_l,k), where g_kl
couples the two normal strains. That is the change of an area, and so a sum over the faces, in which
two cells cancel unless their moduli differ. The rests are bounded by their eigenvalue, and the
faces' terms, which are products u_k u_l at two nodes, by squares.
"""

import functools
import itertools

import numpy as np

from hpc_rco.helpers.arrays import Array
from hpc_rco.mesh.grid.lattice import MARGIN
from hpc_rco.mesh.grid.packing import Tiles
from hpc_rco.simd.bounds import require_shape
from hpc_rco.simd.compiler import inline, kernel
from hpc_rco.simd.lanes import WIDTH, Lanes, Pointer, address, load, magnitude, store, zero_lanes

#: The integrals over an edge of its two shape functions' products, and of one's slope by the other.
_MASS, _SLOPE = np.array([[2, 1], [1, 2]]) / 6, np.array([[-1, -1], [1, 1]]) / 2


def factors_of(matrix: Array) -> Array:
    """(dim, 4), for a cell's K[a, i, b, j] with its corners in binary order.

    At a node, D_ii is row i times: the sum of the moduli around it, and the sums of their jumps
    across the faces that are normal to x, to y and to z.
    """
    dim, rest = matrix.shape[1], matrix.copy()
    diagonal, factors = matrix[0, :, 0].diagonal(), np.zeros((dim, 4))
    is_far = np.arange(2**dim)[:, None] >> np.arange(dim) & 1
    for i, j in itertools.permutations(range(dim), 2):
        coupling = is_far[:, i] @ matrix[:, i, :, j] @ is_far[:, j]
        axes = [{i: _SLOPE, j: _SLOPE.T}.get(axis, _MASS) for axis in reversed(range(dim))]
        slopes = functools.reduce(np.kron, axes)
        rest[:, i, :, j] -= coupling * (slopes - slopes.T)
        factors[i, [1 + i, 1 + j]] += (
            abs(coupling) * np.sqrt(diagonal[i] / diagonal[j]) * 2 / 2**dim
        )
    square = rest.reshape(2**dim * dim, -1)
    root = np.sqrt(square.diagonal())
    factors[:, 0] = np.linalg.eigvalsh(square / np.outer(root, root))[-1] * diagonal
    return factors.astype(np.float32)


@inline
def _jumps(a: tuple, b: tuple) -> Lanes:
    return magnitude(a[0] - b[0]) + magnitude(a[1] - b[1])


@inline
def _beside(moduli: Pointer, slot: int, zero: Lanes) -> tuple:
    """The cells of a row that lie before and after each node along x."""
    return load(moduli, slot - 1, zero), load(moduli, slot, zero)


@kernel
def bound(tiles: Tiles, factors: Array, moduli: Array, out: Array) -> None:
    """out (dim, slots) = D, from the `moduli` (slots,) at each cell's first node. None is 0."""
    require_shape(moduli, (tiles.size,))
    require_shape(out, (len(factors), tiles.size))
    planes, rows, _ = tiles.slots.shape
    starts, columns, slots, zero = tiles.starts, tiles.columns, tiles.slots, zero_lanes(out)
    cells, none = address(moduli), WIDTH  # in the margin
    out[:, :MARGIN] = out[:, -MARGIN:] = 1
    for k in range(planes):
        for j in range(rows):
            for tile in range(starts[k * rows + j], starts[k * rows + j + 1]):
                x = columns[tile]
                a = _beside(cells, slots[k - 1, j - 1, x] if k and j else none, zero)
                b = _beside(cells, slots[k - 1, j, x] if k else none, zero)
                c = _beside(cells, slots[k, j - 1, x] if j else none, zero)
                d = _beside(cells, slots[k, j, x], zero)
                around = ((a[0] + a[1]) + (b[0] + b[1])) + ((c[0] + c[1]) + (d[0] + d[1]))
                across_x = _jumps((a[0], b[0]), (a[1], b[1])) + _jumps((c[0], d[0]), (c[1], d[1]))
                across_y, across_z = _jumps(a, b) + _jumps(c, d), _jumps(a, c) + _jumps(b, d)
                for i in range(len(factors)):
                    value = around * factors[i, 0] + across_x * factors[i, 1] + np.float32(1e-30)
                    value = value + across_y * factors[i, 2] + across_z * factors[i, 3]
                    store(address(out), i * tiles.size + MARGIN + tile * WIDTH, value)
