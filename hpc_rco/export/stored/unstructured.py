"""A stored mesh from a file. It is read whole."""

from functools import cached_property
from typing import Any

import h5py
import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.colors import to_rgba
from scipy.spatial import KDTree

from hpc_rco.export.formats.vtk_layouts import Layout, UnstructuredLayout
from hpc_rco.export.pictures.plotting import GREY
from hpc_rco.export.stored.base import StoredMesh
from hpc_rco.geometry.extrusion import extruded
from hpc_rco.geometry.fairing import faired, moved, on_envelope
from hpc_rco.geometry.remeshing import without_slivers
from hpc_rco.geometry.splitting import split
from hpc_rco.geometry.surface import FREE, Surface, lengths
from hpc_rco.geometry.trimming import halved
from hpc_rco.helpers.arrays import Array
from hpc_rco.mesh.shapes import shape
from hpc_rco.reconstruction.simplices import Block, Cut, Simplices

_MOST_MOVE = 0.3  # of a cell's shortest edge: how far smoothing may move the surface
_LIFT = 0.2  # of the level: how far above it the density is held, where it must stay inside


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

    @cached_property
    def _solid(self) -> Array:
        return self.result["density"][()] >= 0.5

    def solid_volume(self) -> float:
        return float(self.result["mesh/volumes"][()] @ (self.thicknesses * self._solid))

    @cached_property
    def _corners(self) -> tuple[Array, KDTree]:
        nodes = np.unique(np.concatenate([block.corners.ravel() for block in self.blocks]))
        return nodes, KDTree(self.points[nodes])

    def _near(self, points: Array, values: Array) -> Array:
        """The mean of a cell field around the node that is nearest to each point."""
        nodes, tree = self._corners
        means = self._simplices.at_points(values, np.ones(len(values)))
        return means[nodes[tree.query(points[:, : self.dim])[1]]]

    def cell_sizes(self, points: Array) -> Array:
        """The edge of the cube that several such cells would fill."""
        cubes = self.result["mesh/volumes"][()]
        for block in self.blocks:
            cubes[block.cells] /= shape(block.family).weights.sum()
        return self._near(points, cubes ** (1 / self.dim))

    def _shortest_edges(self) -> Array:
        shortest = np.zeros(len(self._solid))
        for family, cells, corners in self.blocks:
            edges = (
                np.diff(self.points[corners[:, ends]], axis=1) for _, ends in shape(family).edges
            )
            shortest[cells] = np.min([lengths(edge[:, 0]) for edge in edges], axis=0)
        return shortest

    def _closed(self, cut: Cut) -> Surface:
        if self.dim == 3:
            return Surface(cut.points, cut.triangles, np.where(cut.on_skin, FREE + 1, FREE))
        middle, on_cut = self.thicknesses.max() / 2, cut.ends[:, 0] != cut.ends[:, 1]
        return extruded(cut.points, cut.triangles, self.thicknesses[cut.cells], middle, on_cut)

    def _cut(self) -> Cut:
        """At the level of the nodal density that encloses the volume of the solid cells.

        Averaging to the nodes thins slender members, and moving the level makes up for it. Those
        that would part, and the kept faces of the mesh, are held above the level.
        """
        simplices = self._simplices
        values = simplices.at_points(self.result["density"][()], self.result["mesh/volumes"][()])
        skeleton = simplices.skeleton(values, self._solid)
        if "kept" in self.result:
            skin, cells = simplices.skin
            skeleton = np.union1d(skeleton, skin[self.result["kept"][()][cells] > 0])
        target = simplices.measures() @ (self.thicknesses * self._solid)[simplices.cells]
        if not target:
            return simplices.cut(np.full(len(values), -1.0))
        # A member that hangs on such points alone gets its girth from their lift.
        is_middle = skeleton >= len(self.points)
        lifts = _LIFT + np.where(is_middle, 8, 2) * (0.4 - values[skeleton]).clip(0)
        low, high = 0.0, 1.0
        for _ in range(10):
            level = (low + high) / 2
            excess = values - level
            excess[skeleton] = np.maximum(excess[skeleton], lifts * level)
            volume = self._closed(cut := simplices.cut(excess)).volume()
            if abs(volume - target) <= 3e-3 * target:
                break
            low, high = (level, high) if volume > target else (low, level)
        return cut

    def _bent(self, surface: Surface, cut: Cut) -> Surface:
        """With a vertex at the middle node of each curved edge of the mesh's own surface."""
        mesh, edges = self.result["mesh"], [np.zeros((0, 3), int)]
        cells = np.unique(cut.cells[cut.on_skin])
        kinds, nodes = mesh["shapes"][()][cells], mesh["cells"][()][cells]
        for kind in np.unique(kinds):
            local = [on for _, on in shape(mesh.attrs["shape_names"][kind].decode()).edges]
            if len(local[0]) == 3:
                edges.append(nodes[kinds == kind][:, local].reshape(-1, 3))
        start, end, middle = np.concatenate(edges).T
        chords = self.points[end] - self.points[start]
        bulges = self.points[middle] - self.points[start] - chords / 2
        curved = np.linalg.norm(bulges, axis=1) > 2e-3 * np.linalg.norm(chords, axis=1)
        vertices = np.full(len(self._simplices.points), -1)
        on_node = np.flatnonzero(cut.ends[:, 0] == cut.ends[:, 1])
        vertices[cut.ends[on_node, 0]] = on_node
        low, high = np.sort([vertices[start], vertices[end]], axis=0)
        sides = np.where(curved & (low >= 0), surface.find_sides(low, high), -1)
        sides, rows = np.unique(sides, return_index=True)
        sides, rows = sides[sides >= 0], rows[sides >= 0]
        if not len(sides):
            return surface
        before = len(surface.points)
        surface = split(surface, sides, self.points[middle[rows]] - bulges[rows])
        moves = np.concatenate([np.zeros((before, 3)), bulges[rows]])
        # A quadrilateral's middle bulges by half the sum of its edges' bulges.
        middles = on_node[cut.ends[on_node, 0] >= len(self.points)]
        spokes = np.isin(surface.starts, middles) & (surface.ends >= before)
        np.add.at(moves, surface.starts[spokes], moves[surface.ends[spokes]] / 2)
        return moved(surface, moves)

    def _make_surface(self) -> Surface:
        surface = self._closed(cut := self._cut())
        if not len(surface.facets):
            return surface
        if self.dim == 3:
            surface = self._bent(surface, cut)
            surface = without_slivers(surface, self.cell_sizes(surface.points), on_envelope=1e-5)
        limits = _MOST_MOVE * self._near(surface.points, self._shortest_edges())
        free = ~on_envelope(surface)
        room = np.where(free, 2.5 * limits, limits)
        if self.dim == 3:  # no vertex may leave the mesh
            skin = Surface.of(self._simplices.points, self._simplices.skin[0])
            gaps = skin.nearest(surface.points[free], room.max() / 0.8)[0] - surface.points[free]
            room[free] = np.minimum(room[free], 0.8 * lengths(gaps))
        return faired(surface, limits, room, self.solid_volume())

    def sketch(self) -> Array:
        return self.surface.corners

    def half_sketch(self, axis: int, side: float) -> tuple[Array, float]:
        plane = self.bounds[:, axis].mean()
        return halved(self.surface, axis, side, plane), plane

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
