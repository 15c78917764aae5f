"""Element matrices of isotropic linear elasticity."""

from dataclasses import dataclass

import numpy as np

from hpc_rco.helpers.arrays import Array, chunks
from hpc_rco.mesh import shapes
from hpc_rco.mesh.formulations import Formulation
from hpc_rco.mesh.shapes import Shape

_CHUNK = 4096  # cells at a time, which bounds the temporaries
#: Of the full rule in a reduced cell. It moves a compliance by about 0.1%, and without it a single
#: row of cells is a mechanism.
_FULL_SHARE = 1e-3


@dataclass
class Material:
    """Each property is one value, or an array with a value per local cell."""

    young: Array | float
    poisson: Array | float
    thickness: Array | float = 1.0
    plane_stress: Array | bool = False
    density: Array | float = 0.0  # 0 where none is given
    formulation: Array | int = Formulation.FULL

    def of(self, cells: Array) -> "Material":
        """The properties of these cells, each as an array."""
        arrays = map(np.asarray, vars(self).values())
        return Material(*(a[cells] if a.ndim else np.broadcast_to(a, len(cells)) for a in arrays))

    def lame(self) -> tuple[Array, Array]:
        """Lame's first parameter, in its plane-stress form where that applies, and the second."""
        nu = np.asarray(self.poisson)
        shear = self.young / (2 * (1 + nu))
        return 2 * shear * nu / np.where(self.plane_stress, 1 - nu, 1 - 2 * nu), shear


def spatial_gradients(shape: Shape, coordinates: Array, at: Array) -> tuple[Array, Array]:
    """Shape function gradients (cells, points, nodes, dim) and determinants (cells, points)."""
    jacobians = shape.jacobians(coordinates, at)
    return shape.gradients(at) @ np.linalg.inv(jacobians), np.linalg.det(jacobians)


def _integrate(gradients: Array, weights: Array, material: Material) -> Array:
    """K[cell, a, i, b, j], from the gradients g (cells, points, functions, dim).

    It is the sum over the points, with their `weights` (cells, points), of
    lame g_ai g_bj + shear (g_aj g_bi + delta_ij g_a . g_b).
    """
    functions, dim = gradients.shape[2:]
    lame, shear = (np.reshape(p * material.thickness, (-1, 1, 1, 1, 1)) for p in material.lame())
    flat = gradients.reshape(*weights.shape, functions * dim)
    weighted = flat * weights[..., None]
    products = (weighted.transpose(0, 2, 1) @ flat).reshape(-1, functions, dim, functions, dim)
    dots = np.einsum("cakbk->cab", products)[:, :, None, :, None] * np.eye(dim)[:, None]
    return lame * products + shear * (products.swapaxes(2, 4) + dots)


def _by_rule(shape: Shape, rule: Shape, coordinates: Array, material: Material) -> Array:
    gradients, determinants = spatial_gradients(shape, coordinates, rule.points)
    return _integrate(gradients, determinants * rule.weights, material)


def _full(shape: Shape, coordinates: Array, material: Material) -> Array:
    return _by_rule(shape, shape, coordinates, material)


def _reduced(shape: Shape, coordinates: Array, material: Material) -> Array:
    """With the linear cell's rule, and a share of the full one that holds the hourglass modes."""
    reduced = _by_rule(shape, shapes.shape(shape.family), coordinates, material)
    return (1 - _FULL_SHARE) * reduced + _FULL_SHARE * _full(shape, coordinates, material)


def _incompatible(shape: Shape, coordinates: Array, material: Material) -> Array:
    """With Wilson's modes s (1 - s) along each reference axis s, condensed out.

    Their gradients take the Jacobian at the middle, scaled by its determinant over the point's
    (Taylor's correction). So their mean is 0, and a distorted cell passes the patch test. They
    vanish at the middle, where stresses are read.
    """
    count, nodes, dim = coordinates.shape
    gradients, determinants = spatial_gradients(shape, coordinates, shape.points)
    middle = shape.jacobians(coordinates, np.full((1, dim), 0.5))
    modes = (1 - 2 * shape.points)[:, :, None] * np.linalg.inv(middle)
    modes *= (np.linalg.det(middle) / determinants)[..., None, None]
    gradients = np.concatenate([gradients, modes], axis=2)
    whole = _integrate(gradients, determinants * shape.weights, material)
    whole, size = whole.reshape(count, (nodes + dim) * dim, -1), nodes * dim
    coupling, inner = whole[:, size:, :size], whole[:, size:, size:]
    relief = coupling.transpose(0, 2, 1) @ np.linalg.solve(inner, coupling)
    condensed = whole[:, :size, :size] - (relief + relief.transpose(0, 2, 1)) / 2
    return condensed.reshape(count, nodes, dim, nodes, dim)


_FORMULATIONS = {
    Formulation.FULL: _full,
    Formulation.INCOMPATIBLE: _incompatible,
    Formulation.REDUCED: _reduced,
}


def stiffness(shape: Shape, coordinates: Array, material: Material) -> Array:
    """K[cell, a, i, b, j], for the nodes a, b and the directions i, j."""
    count, nodes, dim = coordinates.shape
    matrices = np.empty((count, nodes, dim, nodes, dim))
    formulations = np.broadcast_to(material.formulation, count)
    for formulation, matrices_of in _FORMULATIONS.items():
        cells = np.flatnonzero(formulations == formulation)
        for part in chunks(len(cells), _CHUNK):
            some = cells[part]
            matrices[some] = matrices_of(shape, coordinates[some], material.of(some))
    return matrices
