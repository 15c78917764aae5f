"""The cone and nodal filters on an unstructured mesh, as sparse matrices. All is collective."""

import numpy as np
from scipy import sparse
from scipy.spatial import cKDTree

from hpc_rco.design.neighbours import Neighbourhood
from hpc_rco.helpers.arrays import Array, chunks
from hpc_rco.mesh.base import Mesh
from hpc_rco.parallel.collective import largest


class ConeAverage:
    """Each cell averages the sources, with weights `mass` * max(0, radius - distance)."""

    def __init__(self, mesh: Mesh, sources: Array, mass: Array, radius: float) -> None:
        targets = mesh.centroids()
        self._near = Neighbourhood(mesh.comm, targets, sources, radius)
        tree, mass = cKDTree(self._near.points), self._near.extend(mass)
        strips = [sparse.csr_matrix((0, len(mass)))]
        for part in chunks(len(targets), 8192):
            pairs = cKDTree(targets[part]).sparse_distance_matrix(
                tree, radius, output_type="ndarray"
            )
            pairs = pairs[pairs["v"] < radius * (1 - 1e-12)]
            entries = (radius - pairs["v"]) * mass[pairs["j"]], (pairs["i"], pairs["j"])
            strips.append(sparse.csr_matrix(entries, shape=(part.stop - part.start, len(mass))))
        self._matrix = sparse.vstack(strips, "csr")
        sums = self._matrix @ np.ones(len(mass))
        #: Cells that are too large for the radius to reach any source.
        self.empty = sums == 0
        self._matrix.data /= np.repeat(sums, np.diff(self._matrix.indptr))
        self.reaches_neighbours = bool(
            largest(mesh.comm, np.diff(self._matrix.indptr).max(initial=0) > 1)
        )

    def apply(self, values: Array) -> Array:
        return self._matrix @ self._near.extend(values)

    def adjoint(self, gradient: Array) -> Array:
        return self._near.reduce(self._matrix.T @ gradient)

    def close(self) -> None:
        """There is nothing of PETSc's to free."""


def corner_incidence(mesh: Mesh) -> sparse.csr_matrix:
    """A matrix (slots, owned cells) with a 1 for each corner of each cell."""
    own = mesh.own_cells()
    result = sparse.csr_matrix((mesh.slots, len(own)))
    for block in mesh.own_blocks():
        corners = block.nodes[:, : block.shape.corners]
        columns = np.repeat(np.searchsorted(own, block.cells), corners.shape[1])
        result += sparse.csr_matrix(
            (np.ones(corners.size), (corners.ravel(), columns)), result.shape
        )
    return result


class NodalFilter:
    """Nodes take the volume-weighted mean of their cells, and cells a cone average of the nodes.

    A node counts by the volume of its cells. On equal cells that is the paper's count of them.
    A cell with no node inside the radius keeps its own value.
    """

    def __init__(self, mesh: Mesh, radius: float) -> None:
        self._mesh = mesh
        self._to_nodes = corner_incidence(mesh) @ sparse.diags(np.array(mesh.volumes()))
        mass = self._to_nodes @ np.ones(len(mesh.cell_ids))
        mesh.halo.accumulate(mass)
        self._nodes = np.flatnonzero(mesh.owned & (mass > 0))
        self._mass = mass[self._nodes]
        self._cone = ConeAverage(mesh, mesh.points()[self._nodes], self._mass, radius)
        self.reaches_neighbours = bool(largest(mesh.comm, not self._cone.empty.all()))

    def apply(self, values: Array) -> Array:
        sums = self._to_nodes @ values
        self._mesh.halo.accumulate(sums)
        return self._cone.apply(sums[self._nodes] / self._mass) + self._cone.empty * values

    def adjoint(self, gradient: Array) -> Array:
        sums = np.zeros(self._mesh.slots)
        sums[self._nodes] = self._cone.adjoint(gradient) / self._mass
        self._mesh.halo.update(sums)
        return self._to_nodes.T @ sums + self._cone.empty * gradient

    def close(self) -> None:
        """There is nothing of PETSc's to free."""
