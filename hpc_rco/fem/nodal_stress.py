"""The stress at the corner nodes, as an analyst reads it: a linear map of the displacements.

Each cell gives a tensor at each of its corners. A *point* is a corner node with one material
around it, and has the mean of those tensors. A node between two materials is two points.
"""

import itertools
from collections.abc import Iterator

import numpy as np
from scipy import sparse

from hpc_rco.fem.elements import spatial_gradients
from hpc_rco.fem.stress import VON_MISES, hooke
from hpc_rco.fem.structure import Structure
from hpc_rco.helpers.arrays import Array, chunks

_CELLS_AT_ONCE = 4096
#: Cells that differ in one of these are of different materials.
_CONSTANTS = ("young", "poisson", "thickness", "plane_stress")


class NodalStresses:
    """For the owned nodes. It has the methods of `CellStresses`, with points in place of cells."""

    def __init__(self, structure: Structure) -> None:
        self._mesh = mesh = structure.mesh
        self.components = len(VON_MISES[mesh.dim])
        #: For some local cells of one shape: nodes, the gradients at the corners, and Hooke's law.
        self._parts: list[tuple[Array, Array, Array]] = []
        keys = [np.zeros((0, 5))]
        for block in mesh.blocks():
            corners = block.shape.nodes[: block.shape.corners]
            for part in chunks(len(block.cells), _CELLS_AT_ONCE):
                nodes, material = block.nodes[part], structure.material.of(block.cells[part])
                gradients = spatial_gradients(block.shape, mesh.points()[nodes], corners)[0]
                self._parts.append((nodes, gradients, hooke(material, mesh.dim)))
                constants = np.column_stack([getattr(material, name) for name in _CONSTANTS])
                kinds = np.repeat(constants, len(corners), axis=0)
                keys.append(np.column_stack([nodes[:, : len(corners)].ravel(), kinds]))
        rows = np.vstack(keys)
        taken = np.flatnonzero(mesh.owned[rows[:, 0].astype(int)])
        kinds = np.unique(rows[taken, 1:], axis=0, return_inverse=True)[1].ravel()
        labels = rows[taken, 0].astype(int) * (kinds.max(initial=0) + 1) + kinds
        _, first, point, counts = np.unique(labels, True, True, True)
        #: The node of each point.
        self.slots = rows[taken[first], 0].astype(int)
        means = sparse.csc_matrix((1 / counts[point], (point, taken)), (len(first), len(rows)))
        ends = np.cumsum([len(each) for each in keys])
        self._means = [means[:, start:end].tocsr() for start, end in itertools.pairwise(ends)]

    def tensors(self, fields: Array) -> Array:
        """(points, tensor components, loads), for displacements (loads, dim, slots)."""
        by_node, dim = fields.T.copy(), self._mesh.dim
        self._mesh.links.follow(by_node)
        result = np.zeros((len(self.slots), VON_MISES[dim].shape[1], len(fields)))
        for (nodes, gradients, law), means in zip(self._parts, self._means):
            moves = by_node[nodes].reshape(len(nodes), 1, nodes.shape[1], -1)
            slopes = gradients.swapaxes(2, 3) @ moves
            tensors = law[:, None] @ slopes.reshape(*gradients.shape[:2], dim * dim, -1)
            result += (means @ tensors.reshape(means.shape[1], -1)).reshape(result.shape)
        return result

    def of(self, fields: Array) -> Iterator[tuple[Array | slice, Array]]:
        if len(self.slots):
            stresses = VON_MISES[self._mesh.dim] @ self.tensors(fields)
            yield slice(0, len(self.slots)), np.ascontiguousarray(stresses.T)

    def transposed(self, points: Array, stresses: Array, factors: Array) -> Array:
        """Collective."""
        mesh, loads = self._mesh, factors.shape[1]
        at_points = np.zeros((len(self.slots), VON_MISES[mesh.dim].shape[1], loads))
        at_points[points] = (stresses @ VON_MISES[mesh.dim])[:, :, None] * factors[:, None]
        forces = np.zeros((mesh.slots, mesh.dim * loads))
        for (nodes, gradients, law), means in zip(self._parts, self._means):
            cells, corners = gradients.shape[:2]
            tensors = means.T @ at_points.reshape(len(at_points), at_points.shape[1] * loads)
            slopes = law.swapaxes(1, 2)[:, None] @ tensors.reshape(cells, corners, -1, loads)
            pulls = (gradients @ slopes.reshape(cells, corners, mesh.dim, -1)).sum(axis=1)
            entries = np.ones(nodes.size), nodes.ravel(), np.arange(nodes.size + 1)
            to_nodes = sparse.csc_matrix(entries, (mesh.slots, nodes.size))
            forces += to_nodes @ pulls.reshape(nodes.size, -1)
        forces = np.ascontiguousarray(forces.reshape(mesh.slots, mesh.dim, loads).T)
        mesh.halo.accumulate(forces)
        return forces
