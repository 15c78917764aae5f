"""A stored part on the grid: those cells of a box that hold some of an envelope."""

import bisect
import math

import h5py
import numpy as np

from hpc_rco.export.stored.grid import StoredGrid
from hpc_rco.export.vtk_layouts import PIECE, Layout, UnstructuredLayout
from hpc_rco.helpers.arrays import Array, chunks
from hpc_rco.mesh.shapes import shape


class StoredPart(StoredGrid):
    from_cad = True

    def _rows(self, first: int, end: int) -> slice:
        """The stored cells of some layers. Their places ascend, so they follow one another."""
        places, layer = self.result["mesh/places"], math.prod(self.counts[:-1])
        return slice(*(bisect.bisect_left(places, bound * layer) for bound in (first, end)))

    def _spread(self, name: str, first: int, end: int) -> Array:
        """A cell field on whole layers of the box, with 0 where the part has no cell."""
        rows, across = self._rows(first, end), self.counts[:-1]
        places = self.result["mesh/places"][rows] - first * math.prod(across)
        values = np.zeros((end - first, *across[::-1]))
        values.flat[places] = self.result[name][rows]
        return values

    def layers(self, name: str, first: int, end: int) -> Array:
        """The density is that of the whole cell, of which the part may fill only a share."""
        values = self._spread(name, first, end)
        if name == "density":
            return values * self._spread("mesh/shares", first, end)
        return values

    def describe_for_vtk(self, root: h5py.Group) -> Layout:
        """As separate cubes, so that the file's size follows the part and not its box."""
        places, node_places = self.result["mesh/places"], self.result["mesh/node_places"][()]
        cube = shape("hexahedron" if self.dim == 3 else "quad")
        node_strides = np.cumprod([1, *self.counts[:-1] + 1])
        layout = UnstructuredLayout(root, len(node_places), len(places))
        for part in chunks(len(node_places), PIECE):
            steps = np.column_stack(np.unravel_index(node_places[part], self.counts + 1, "F"))
            layout.set_points(part, self.bounds[0] + steps * self.size / self.counts)
        for part in chunks(len(places), PIECE // 8):
            steps = np.column_stack(np.unravel_index(places[part], self.counts, "F"))
            corners = (steps[:, None] + cube.nodes.astype(int)) @ node_strides
            nodes = np.searchsorted(node_places, corners)
            layout.add_cells([cube.name], np.zeros(len(nodes), int), nodes)
        return layout
