"""With shape functions of degree p, the error of the strains falls as h**p."""

import meshes
import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import spsolve

from hpc_rco.fem.elements import Material, spatial_gradients, stiffness
from hpc_rco.mesh.shapes import shape

LINEAR = ["triangle", "quad", "tetra", "wedge", "hexahedron"]
QUADRATIC = ["triangle6", "quad8", "quad9", "tetra10", "wedge15", "hexahedron20", "hexahedron27"]


def exact(points):
    """u and its gradient, for u = grad Re exp(k . x).

    With k . k = 0, both div u and the Laplacian of u are 0, so u is in equilibrium in any material.
    """
    k = np.array([1, 1j] if points.shape[-1] == 2 else [1, 0.6j, 0.8j])
    potential = np.exp(points @ k)[..., None]
    return (potential * k).real, (potential[..., None] * np.outer(k, k)).real


def strain_error(kind, cells_across):
    """In a sheared and bent unit box, whose surface is given the exact displacements."""
    cell = shape(kind)
    points, [(_, nodes)] = meshes.box(kind, [cells_across] * cell.dim)
    points = points / cells_across
    inner = np.repeat(((points > 0) & (points < 1)).all(axis=1), cell.dim)
    points += 0.1 * np.sin(2 * np.roll(points, 1, axis=1))

    dofs = (cell.dim * nodes[:, :, None] + np.arange(cell.dim)).reshape(len(nodes), -1)
    rows, columns = np.broadcast_arrays(dofs[:, :, None], dofs[:, None])
    values = stiffness(cell, points[nodes], Material(1.0, 0.3))
    matrix = sparse.csr_matrix((values.ravel(), (rows.ravel(), columns.ravel())))
    u = exact(points)[0].ravel() * ~inner
    u[inner] = spsolve(matrix[inner][:, inner].tocsc(), -(matrix @ u)[inner])

    # Near a corner, since gradients are a whole order better at some points of quadrature.
    at = 0.8 * cell.nodes[:1] + 0.2 * cell.nodes[: cell.corners].mean(axis=0)
    gradients = spatial_gradients(cell, points[nodes], at)[0][:, 0]
    found = u.reshape(-1, cell.dim)[nodes].transpose(0, 2, 1) @ gradients
    return np.sqrt(np.mean((found - exact(cell.values(at)[0] @ points[nodes])[1]) ** 2))


@pytest.mark.parametrize("kind", LINEAR + QUADRATIC)
def test_the_strains_converge_at_the_rate_of_theory(kind):
    degree = 1 if kind in LINEAR else 2
    coarse = 8 if shape(kind).dim == 2 else 4 - degree
    rate = np.log2(strain_error(kind, coarse) / strain_error(kind, 2 * coarse))
    assert rate == pytest.approx(degree, abs=0.15)
