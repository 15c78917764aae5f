"""The design as quadratic tetrahedra, or in 2D triangles, with straight edges. It is whole."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from hpc_rco.geometry.surface import Surface, area_vectors
from hpc_rco.helpers.arrays import Array, group_rows
from hpc_rco.mesh.body_forces import BodyForce
from hpc_rco.mesh.faces import Faces
from hpc_rco.mesh.shapes import Shape, shape


def _cell_shape(dim: int) -> Shape:
    return shape("tetra10" if dim == 3 else "triangle6")


def _shares(cell: Shape) -> Array:
    """The part of a uniform load that each node of a face takes."""
    return cell.weights @ cell.values(cell.points) / cell.weights.sum()


@dataclass(frozen=True)
class Solid:
    points: Array  # (nodes, dim)
    cells: Array  # (cells, 10 or 6)

    @classmethod
    def from_linear(cls, points: Array, corners: Array) -> "Solid":
        ends = [nodes[:2] for _, nodes in _cell_shape(points.shape[1]).edges]
        edges = np.sort(corners[:, ends], axis=2).reshape(-1, 2)
        labels = group_rows(edges)
        middles = points[edges[np.unique(labels, return_index=True)[1]]].mean(axis=1)
        cells = np.hstack([corners, len(points) + labels.reshape(len(corners), -1)])
        return cls(np.vstack([points, middles]), cells).where(slice(None))

    def where(self, keep: Array | slice) -> "Solid":
        """These cells, with no node that they do not use."""
        used, cells = np.unique(self.cells[keep], return_inverse=True)
        return Solid(self.points[used], cells.reshape(-1, self.cells.shape[1]))

    @property
    def dim(self) -> int:
        return self.points.shape[1]

    @property
    def shape(self) -> Shape:
        return _cell_shape(self.dim)

    @property
    def face_shape(self) -> Shape:
        return shape(self.shape.faces[0][0])

    @cached_property
    def centroids(self) -> Array:
        return self.points[self.cells[:, : self.dim + 1]].mean(axis=1)

    @cached_property
    def volumes(self) -> Array:
        sides = self.points[self.cells[:, 1 : self.dim + 1]] - self.points[self.cells[:, :1]]
        return np.linalg.det(sides) * self.shape.weights.sum()

    @cached_property
    def tree(self) -> KDTree:
        return KDTree(self.points)

    @cached_property
    def _sides(self) -> Faces:
        return Faces([(self.shape.name, self.cells)])

    @cached_property
    def faces(self) -> Array:
        """The nodes (faces, 6 or 3) of the outward faces of its surface."""
        cells, numbers = self._sides.boundary.T
        local = np.array([nodes for _, nodes in self.shape.faces])
        return self.cells[cells[:, None], local[numbers]]

    @property
    def face_cells(self) -> Array:
        """The cell of each of the `faces`."""
        return self._sides.boundary[:, 0]

    @cached_property
    def skin(self) -> Surface:
        return Surface.of(self.points, self.faces[:, : self.dim])

    @cached_property
    def face_areas(self) -> Array:
        """Outward vectors (faces, dim)."""
        return area_vectors(self.points[self.faces[:, : self.dim]])

    def at_nodes(self, chosen: Array | slice, totals: Array) -> Array:
        """Consistent nodal values (nodes, k) of `totals` (n, k), each spread evenly over a face."""
        values = np.zeros((len(self.points), totals.shape[1]))
        shares = _shares(self.face_shape).round(12)
        np.add.at(values, self.faces[chosen], shares[:, None] * totals[:, None])
        return values

    def node_areas(self, chosen: Array | slice) -> Array:
        """The area (nodes,) of these faces that each node carries."""
        areas = np.linalg.norm(self.face_areas[chosen], axis=1, keepdims=True)
        return self.at_nodes(chosen, areas)[:, 0]

    def body_forces(self, field: BodyForce, weights: Array) -> Array:
        """Consistent nodal forces (nodes, dim). `weights` has each cell's mass per volume."""
        cells, values = self.cells[field.cells], self.shape.values(self.shape.points)
        pulls = field.constant + values @ self.points[cells] @ field.gradient.T
        shares = values.T * self.shape.weights / self.shape.weights.sum()
        forces = np.zeros(self.points.shape)
        np.add.at(
            forces, cells, (weights * self.volumes)[field.cells, None, None] * (shares @ pulls)
        )
        return forces

    @cached_property
    def bodies(self) -> Array:
        """For each cell, the number of the piece that faces join it to."""
        return self._sides.body

    def bodies_at(self, nodes: Array) -> Array:
        """A mask of the cells whose piece has one of these nodes."""
        return np.isin(self.bodies, self.bodies[np.isin(self.cells, nodes).any(axis=1)])
