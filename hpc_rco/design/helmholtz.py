"""The Helmholtz filter, whose cost does not grow with the radius."""

import numpy as np
from scipy import sparse

from hpc_rco.design.mesh_filter import corner_incidence
from hpc_rco.errors import SolverError
from hpc_rco.fem.assembly import AssembledMatrix, BlockRows
from hpc_rco.fem.elements import spatial_gradients
from hpc_rco.fem.structure import CellMatrices
from hpc_rco.helpers.arrays import Array
from hpc_rco.mesh.base import Block, Mesh
from hpc_rco.mesh.grid.box import Grid
from hpc_rco.mesh.shapes import shape
from hpc_rco.parallel.petsc import PETSc, configure


def _cell_matrices(block: Block, points: Array, length: float, alike: bool) -> CellMatrices:
    """length**2 times the Laplacian plus the lumped mass, on the cell's corners."""
    linear, nodes = shape(block.shape.family), block.nodes[:, : block.shape.corners]
    gradients, determinants = spatial_gradients(
        linear, points[nodes[:1] if alike else nodes], linear.points
    )
    weights = determinants * linear.weights
    matrices = length**2 * np.einsum("cp,cpad,cpbd->cab", weights, gradients, gradients)
    # Per unit volume: assembly multiplies by the true volume, which curved cells do not share
    # with their corners.
    matrices = (
        matrices / weights.sum(axis=1)[:, None, None] + np.eye(linear.corners) / linear.corners
    )
    return CellMatrices(nodes, block.cells, np.ascontiguousarray(matrices[:, :, None, :, None]))


class HelmholtzFilter:
    """Solves y - r**2 laplace(y) = x with no flux through the surface, for r = radius / (2 sqrt 3).

    That r is the usual match to a cone of this radius. Constants and the total volume are kept.
    Everything is collective.
    """

    def __init__(self, mesh: Mesh, radius: float) -> None:
        self._mesh, points = mesh, mesh.points()
        self._volumes = mesh.volumes() / mesh.cell_size**mesh.dim
        incidence = corner_incidence(mesh)
        self._spread = incidence @ sparse.diags(1 / (incidence.T @ np.ones(mesh.slots)))
        length, alike = radius / np.sqrt(12), isinstance(mesh, Grid)
        groups = [_cell_matrices(block, points, length, alike) for block in mesh.blocks()]
        unused = np.ones((1, mesh.slots), bool)
        for group in groups:
            unused[0, group.nodes] = False
        self._system = AssembledMatrix(BlockRows(mesh, groups, unused))
        self._system.assemble(self._volumes)
        self._ksp = PETSc.KSP().create(mesh.comm)
        self._ksp.setOptionsPrefix("filter_")
        self._ksp.setOperators(self._system.matrix)
        preconditioner = "gamg" if radius > 25 * mesh.cell_size else "jacobi"
        configure(self._ksp, {"ksp_type": "cg", "pc_type": preconditioner, "ksp_rtol": 1e-12})

    def _smooth(self, values: Array) -> Array:
        system, nodal = self._system, self._spread @ values
        self._mesh.halo.accumulate(nodal)
        system.source.array[:] = nodal[system.blocks.rows]
        self._ksp.solve(system.source, system.target)
        if self._ksp.getConvergedReason() < 0:
            raise SolverError("the Helmholtz filter's solve did not converge")
        nodal[system.blocks.rows] = system.target.array_r
        self._mesh.halo.update(nodal)
        return self._spread.T @ nodal

    def apply(self, values: Array) -> Array:
        return self._smooth(self._volumes * values)

    def adjoint(self, gradient: Array) -> Array:
        return self._volumes * self._smooth(gradient)

    def close(self) -> None:
        self._ksp.destroy()
        self._system.close()
