"""A stored mesh from a file. It is read whole. Surfaces take quadratic cells as straight."""

from collections.abc import Iterable
from functools import cached_property
from typing import Any

import h5py
import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.colors import to_rgba

from hpc_rco.export.plotting import GREY
from hpc_rco.export.stored.base import StoredMesh
from hpc_rco.export.surface.extrusion import extruded
from hpc_rco.export.surface.simplices import Block, Simplices
from hpc_rco.export.vtk_layouts import Layout, UnstructuredLayout
from hpc_rco.helpers.arrays import Array
from hpc_rco.mesh.shapes import shape


class StoredUnstructured(StoredMesh):
    @cached_property
    def points(self) -> Array:
        return self.result["mesh/points"][()]

    @cached_property
    def blocks(self) -> list[Block]:
        mesh = self.result["mesh"]
        kinds, nodes = mesh["shapes"][()], mesh["cells"][()]
        blocks = []
        for kind in np.unique(kinds):
            cell = shape(mesh.attrs["shape_names"][kind].decode())
            members = np.flatnonzero(kinds == kind)
            blocks.append(Block(cell.family, members, nodes[members, : cell.corners]))
        return blocks

    @cached_property
    def thicknesses(self) -> Array:
        """Of each cell in 2D, and 1 in 3D."""
        mesh = self.result["mesh"]
        if "thicknesses" in mesh:
            return mesh["thicknesses"][()]
        return np.full(len(mesh["volumes"]), mesh.attrs["thickness"] if self.dim == 2 else 1.0)

    @cached_property
    def _simplices(self) -> Simplices:
        return Simplices(self.points, self.blocks)

    def _closed(self, *fields: Array) -> Array:
        """The surface around the points where no field is negative."""
        points, triangles, cells = self._simplices.cut(*fields)
        if self.dim == 2:
            heights = self.thicknesses[cells]
            return extruded(points, triangles, heights, self.thicknesses.max() / 2)
        return points[triangles]

    @cached_property
    def _excess(self) -> Array:
        """The nodal density, less the level near 1/2 that encloses the volume of the solid cells.

        Averaging to the nodes thins slender members, and moving the level makes up for it.
        """
        simplices, density = self._simplices, self.result["density"][()]
        values = simplices.at_points(density, self.result["mesh/volumes"][()])
        target = simplices.measures() @ (self.thicknesses * (density >= 0.5))[simplices.cells]
        origin = np.append(self.points.mean(axis=0), 0)[:3]
        low, high = 0.25, 0.75
        for _ in range(7):
            level = (low + high) / 2
            volume = np.linalg.det(self._closed(values - level) - origin).sum() / 6
            if abs(volume - target) <= 2e-3 * target:
                break
            low, high = (level, high) if volume > target else (low, level)
        return values - level

    def surface(self) -> Iterable[Array]:
        return [self.sketch()]

    def sketch(self) -> Array:
        return self._closed(self._excess)

    def half_sketch(self, axis: int, side: float) -> tuple[Array, float]:
        plane = self.bounds[:, axis].mean()
        return self._closed(self._excess, side * (plane - self._simplices.points[:, axis])), plane

    def paint(self, axes: Axes, name: str, **shades: Any) -> Any:
        corners = np.zeros((len(self.thicknesses), 4), int)
        for block in self.blocks:  # a triangle repeats its last corner
            corners[block.cells] = block.corners.take(range(4), axis=1, mode="clip")
        polygons = list(self.points[corners])
        cells = PolyCollection(
            polygons, array=self.result[name][()], edgecolors="face", linewidths=0.3, **shades
        )
        axes.add_collection(cells)
        # A veil, so that the mesh's outline shows where the cells are white.
        axes.add_collection(
            PolyCollection(polygons, facecolors=to_rgba(GREY, 0.12), lw=0, antialiased=False)
        )
        return cells

    def describe_for_vtk(self, root: h5py.Group) -> Layout:
        mesh = self.result["mesh"]
        layout = UnstructuredLayout(root, len(self.points), len(mesh["cells"]))
        layout.set_points(slice(None), self.points)
        layout.add_cells(
            mesh.attrs["shape_names"].astype(str), mesh["shapes"][()], mesh["cells"][()]
        )
        return layout
