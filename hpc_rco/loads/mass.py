"""How the mass of some cells is shared among their nodes."""

import numpy as np
from scipy import sparse

from hpc_rco.helpers.arrays import Array, chunks
from hpc_rco.mesh.base import Block, Mesh
from hpc_rco.mesh.grid.box import Grid

_CHUNK = 4096  # cells at a time, which bounds the temporaries


def _integrated(mesh: Mesh, block: Block, origin: Array, terms: int) -> Array:
    """The integrals (terms, cells, nodes) of N, and of N (x - origin), by quadrature."""
    shape, points = block.shape, mesh.points() - origin
    values = shape.values(shape.points)
    result = np.empty((terms, *block.nodes.shape))
    for part in chunks(len(block.nodes), _CHUNK):
        coordinates = points[block.nodes[part]]
        measures = np.linalg.det(shape.jacobians(coordinates, shape.points)) * shape.weights
        result[0, part] = measures @ values
        for axis in range(terms - 1):
            result[axis + 1, part] = (measures * (coordinates[..., axis] @ values.T)) @ values
    return result


def _on_grid(grid: Grid, block: Block, origin: Array, terms: int) -> Array:
    """As `_integrated`, in closed form. Collective.

    A cell that a surface cuts keeps the volume and the centroid of its material.
    """
    volumes = grid.with_ghosts(np.array(grid.volumes()))[block.cells]
    centroids = np.array([grid.with_ghosts(x)[block.cells] for x in grid.material_centroids().T])
    spacing = grid.spacing[:, None]
    within = (centroids - grid.points()[block.cells].T) / spacing
    result = np.empty((terms, *block.nodes.shape))
    for node, corner in enumerate(grid.shape.nodes[:, :, None]):
        result[0, :, node] = volumes * np.where(corner, within, 1 - within).prod(axis=0)
        if terms > 1:
            # A node's share of a brick has its centre a third of the way from the middle to it.
            centres = centroids + (corner - within) * spacing / 3
            result[1:, :, node] = result[0, :, node] * (centres - origin[:, None])
    return result


class CellMasses:
    """The nodal *moments* of a design: the integrals of N m, and of N m (x - origin).

    N is a node's shape function, and m is the density of the design times `weights`. A field
    c + G (x - origin) then gives a node the force [c G] @ moments. All is collective.
    """

    def __init__(self, mesh: Mesh, weights: Array, origin: Array, terms: int) -> None:
        """`weights` has the mass per volume, or per area in 2D, of each local cell.

        `terms` is 1 if all fields are even, and 1 + dim otherwise.
        """
        self._mesh, self.weights, self.origin, self.terms = mesh, weights, origin, terms
        #: Local cells, and for each term a matrix (those cells, slots).
        self._blocks: list[tuple[Array, list[sparse.csr_matrix]]] = []
        for whole in mesh.blocks():
            block = whole.where(weights[whole.cells] != 0)
            if isinstance(mesh, Grid):
                integrals = _on_grid(mesh, block, origin, terms)
            else:
                integrals = _integrated(mesh, block, origin, terms)
            integrals *= weights[block.cells, None]
            count, nodes = block.nodes.shape
            layout = block.nodes.astype(np.int32).ravel(), nodes * np.arange(count + 1)
            size = count, mesh.slots
            matrices = [sparse.csr_matrix((each.ravel(), *layout), size) for each in integrals]
            self._blocks.append((block.cells, matrices))

    def moments(self, local_density: Array) -> Array:
        """(terms, slots) from a density per local cell. They are complete on owned nodes."""
        result = np.zeros((self.terms, self._mesh.slots))
        for cells, matrices in self._blocks:
            for row, matrix in zip(result, matrices):
                row += matrix.T @ local_density[cells]
        return result

    def adjoint(self, by_moments: Array) -> Array:
        """From a gradient (terms, slots), valid on ghosts, to that by each owned cell's density."""
        result = np.zeros(len(self.weights))
        for cells, matrices in self._blocks:
            result[cells] = sum(matrix @ row for row, matrix in zip(by_moments, matrices))
        return result[self._mesh.own_cells()]
