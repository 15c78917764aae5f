"""Element matrices of isotropic linear elasticity."""

from dataclasses import dataclass

import numpy as np

from hpc_rco.helpers.arrays import Array, chunks
from hpc_rco.mesh.shapes import Shape

_CHUNK = 4096  # cells at a time, which bounds the temporaries


@dataclass
class Material:
    """Each property is one value, or an array with a value per local cell."""

    young: Array | float
    poisson: Array | float
    thickness: Array | float = 1.0
    plane_stress: Array | bool = False
    density: Array | float = 0.0  # 0 where none is given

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


def stiffness(shape: Shape, coordinates: Array, material: Material) -> Array:
    """K[cell, a, i, b, j], for the nodes a, b and the directions i, j.

    With g the shape functions' gradients, it is the integral of
    lame g_ai g_bj + shear (g_aj g_bi + delta_ij g_a . g_b).
    """
    count, nodes, dim = coordinates.shape
    matrices = np.empty((count, nodes, dim, nodes, dim))
    for part in chunks(count, _CHUNK):
        here = material.of(np.arange(part.start, part.stop))
        lame, shear = (np.reshape(p * here.thickness, (-1, 1, 1, 1, 1)) for p in here.lame())
        gradients, determinants = spatial_gradients(shape, coordinates[part], shape.points)
        flat = gradients.reshape(*determinants.shape, nodes * dim)
        weighted = flat * (determinants * shape.weights)[..., None]
        products = (weighted.transpose(0, 2, 1) @ flat).reshape(-1, nodes, dim, nodes, dim)
        dots = np.einsum("cakbk->cab", products)[:, :, None, :, None] * np.eye(dim)[:, None]
        matrices[part] = lame * products + shear * (products.swapaxes(2, 4) + dots)
    return matrices
