"""Linear triangles and tetrahedra, whose matrices follow from a tenth as many numbers.

Their strain is constant. With g_a the gradient of node a's shape function, times the root of the
shear modulus and the volume, and r the ratio of Lame's parameters, a cell's blocks are

    K_ab = r g_a g_b^T + g_b g_a^T + (g_a . g_b) I.
"""

from dataclasses import dataclass

import numpy as np

from hpc_rco.fem.elements import Material, spatial_gradients
from hpc_rco.helpers.arrays import Array
from hpc_rco.mesh.shapes import Shape
from hpc_rco.simd.bounds import require_shape
from hpc_rco.simd.compiler import inline, kernel
from hpc_rco.simd.lanes import Lanes, Pointer, address, advance, count, load, store, zero_block


@inline
def _vector(values: Pointer, index: int, dim: int) -> tuple:
    at = advance(values, index * dim)
    return at[0], at[1], at[2] if dim == 3 else 0.0


@kernel
def _add_cells(places: Array, cells: tuple, factors: Array, values: Array, axes: tuple) -> None:
    (gradients, ratios), dim = cells, len(axes)
    require_shape(gradients, (len(places), dim + 1, dim))
    require_shape(values, (len(values), dim, dim))
    for cell in range(len(places)):
        own, factor = advance(address(gradients), cell * (dim + 1) * dim), factors[cell]
        for a in range(dim + 1):
            if places[cell, a, 0] < 0:
                continue
            g, ratio = _vector(own, a, dim), ratios[cell]
            g = g[0] * factor, g[1] * factor, g[2] * factor
            for b in range(dim + 1):
                h = _vector(own, b, dim)
                block = advance(address(values), places[cell, a, b] * dim * dim)
                dot = g[0] * h[0] + g[1] * h[1] + g[2] * h[2]
                for i in range(dim):
                    for j in range(dim):
                        entry = block[i * dim + j] + ratio * g[i] * h[j] + h[i] * g[j]
                        block[i * dim + j] = entry + dot if i == j else entry


@inline
def _slopes(u: Pointer, nodes: Pointer, g: Pointer, axis: int, dim: int, zero: Lanes) -> tuple:
    """The gradient of the displacement along `axis`."""
    x = y = z = zero
    for a in range(dim + 1):
        value, slope = load(u, (nodes[a] * dim + axis) * count(zero), zero), _vector(g, a, dim)
        x, y, z = x + value * slope[0], y + value * slope[1], z + value * slope[2]
    return x, y, z


@kernel
def _energies(nodes: Array, cells: tuple, fields: Array, out: Array, sizes: tuple) -> None:
    (gradients, ratios), dim, zero = cells, len(sizes[0]), zero_block(out, sizes[1])
    require_shape(gradients, (len(nodes), dim + 1, dim))
    require_shape(fields, (len(fields), dim, count(zero)))
    require_shape(out, (len(nodes), count(zero)))
    for cell in range(len(nodes)):
        corners = advance(address(nodes), cell * (dim + 1))
        g, u = advance(address(gradients), cell * (dim + 1) * dim), address(fields)
        x, y = _slopes(u, corners, g, 0, dim, zero), _slopes(u, corners, g, 1, dim, zero)
        z = _slopes(u, corners, g, 2, dim, zero) if dim == 3 else (zero, zero, zero)
        dilatation, xy, xz, yz = x[0] + y[1] + z[2], x[1] + y[0], x[2] + z[0], y[2] + z[1]
        stretch = (x[0] * x[0] + y[1] * y[1] + z[2] * z[2]) * 2.0
        energy = dilatation * dilatation * ratios[cell] + stretch + xy * xy + xz * xz + yz * yz
        store(address(out), cell * count(zero), energy)


@dataclass
class SimplexMatrices:
    """They stand in for an array (cells, n, dim, n, dim) of matrices."""

    gradients: Array  # (cells, n, dim) g
    ratios: Array  # (cells,) r

    @classmethod
    def of(cls, shape: Shape, coordinates: Array, material: Material) -> "SimplexMatrices":
        gradients, determinants = spatial_gradients(shape, coordinates, shape.points[:1])
        lame, shear = material.lame()
        weights = shear * material.thickness * determinants[:, 0] * shape.weights.sum()
        scaled = gradients[:, 0] * np.sqrt(weights)[:, None, None]
        return cls(np.ascontiguousarray(scaled), np.ascontiguousarray(lame / shear))

    def __getitem__(self, cells: Array | slice) -> "SimplexMatrices":
        return SimplexMatrices(self.gradients[cells], self.ratios[cells])

    def __truediv__(self, scale: float) -> "SimplexMatrices":
        return SimplexMatrices(self.gradients / np.sqrt(scale), self.ratios)

    def traces(self) -> Array:
        squares = np.einsum("cai,cai->c", self.gradients, self.gradients)
        return (self.ratios + 1 + self.gradients.shape[2]) * squares

    def add_to(self, values: Array, places: Array, factors: Array) -> None:
        """Add factors[cell] K_ab to the block `values[places[cell, a, b]]`, unless that is -1."""
        axes = (0,) * self.gradients.shape[2]
        _add_cells(places, (self.gradients, self.ratios), factors, values, axes)

    def energies(self, nodes: Array, fields: Array, out: Array) -> None:
        """u . K_e u in `out` (cells, lanes), for `fields` (slots, dim, lanes)."""
        sizes = (0,) * fields.shape[1], (0,) * fields.shape[2]
        _energies(nodes, (self.gradients, self.ratios), fields, out, sizes)
