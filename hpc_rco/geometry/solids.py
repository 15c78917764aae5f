"""Solids to join, cut and intersect: a Manifold in 3D, and a CrossSection in 2D.

The library's tolerances are for lengths of about 1 near the origin, so a `Frame` takes them there.
"""

from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from manifold3d import CrossSection, Manifold, ManifoldError, Mesh64

from hpc_rco.errors import Error
from hpc_rco.geometry.booleans import solid_of
from hpc_rco.geometry.outline import loops
from hpc_rco.geometry.surface import Surface, unit
from hpc_rco.helpers.arrays import Array

Solid: TypeAlias = Manifold | CrossSection

_FEWEST_SIDES = 24


def _sides(radius: float) -> int:
    """Of a circle whose edges are at most 1 long."""
    return max(4 * int(np.ceil(np.pi * radius / 2)), _FEWEST_SIDES)


@dataclass(frozen=True)
class Frame:
    """Round shapes get edges of at most `unit`, and just enclose the true shape."""

    origin: Array
    unit: float

    def _local(self, points: Array) -> Array:
        return (points - self.origin) / self.unit

    def _in_space(self, point: Array) -> Array:
        return np.append(self._local(point), 0)[:3]

    def _in_dim(self, solid: Manifold) -> Solid:
        return solid if len(self.origin) == 3 else solid.slice(0)

    def solid(self, surface: Surface) -> Solid:
        """Its shells may touch or overlap. In 2D, a 3D surface counts where it cuts z = 0."""
        if surface.dim == 2:
            return CrossSection([self._local(surface.points[n]) for n in loops(surface.facets)])
        shells = surface.shells if surface.may_overlap else surface.sheets()[0]
        points = (surface.points - np.append(self.origin, 0)[:3]) / self.unit
        local = Surface(points, surface.facets, np.arange(len(shells)), shells)
        return self._in_dim(solid_of(local, np.zeros(3)))

    def labelled(self, surface: Surface, first: int) -> Manifold:
        """Of one manifold surface, whose triangles are never merged, and get ids from `first`."""
        triangles = np.ascontiguousarray(surface.facets, np.uint64)
        ids = first + np.arange(len(triangles), dtype=np.uint64)
        points = np.ascontiguousarray(self._local(surface.points))
        try:
            return Manifold(Mesh64(points, triangles, face_id=ids))
        except ManifoldError as error:
            raise Error(f"a surface of the part is not closed ({error})") from None

    def surface(self, solid: Solid) -> Surface:
        """In 3D its `faces` are the ids of the triangles that it is cut from."""
        if isinstance(solid, CrossSection):
            rings = [self.origin + self.unit * ring for ring in solid.to_polygons()]
            return outline_of(rings)
        mesh = solid.to_mesh64()
        points = self.origin + self.unit * np.array(mesh.vert_properties).reshape(-1, 3)
        facets = np.array(mesh.tri_verts, int).reshape(-1, 3)
        ids = np.array(mesh.face_id, int)  # which a plain box or cylinder lacks
        return Surface(points, facets, ids if len(ids) else np.zeros(len(facets), int))

    def box(self, bounds: Array) -> Solid:
        low, high = self._local(bounds)
        if len(low) == 2:
            return CrossSection.square(tuple(high - low)).translate(tuple(low))
        return Manifold.cube(tuple(high - low)).translate(tuple(low))

    def sphere(self, centre: Array, radius: float) -> Solid:
        sides = _sides(radius / self.unit)
        outer = radius / self.unit / np.cos(np.pi / sides) ** len(centre)
        return self._in_dim(Manifold.sphere(outer, sides).translate(tuple(self._in_space(centre))))

    def cylinder(self, centre: Array, axis: Array, radius: float, length: float) -> Solid:
        """It reaches that `length` to either side, along the `axis` (3,)."""
        sides, along = _sides(radius / self.unit), unit(axis)
        outer = radius / self.unit / np.cos(np.pi / sides)
        across = unit(np.cross(np.eye(3)[np.abs(along).argmin()], along))
        placing = np.column_stack([across, np.cross(along, across), along, self._in_space(centre)])
        upright = Manifold.cylinder(2 * length / self.unit, outer, -1, sides, center=True)
        return self._in_dim(upright.transform(placing))

    def mirrored(self, solid: Solid, axis: int) -> Solid:
        """About the plane through the origin."""
        return solid.mirror(tuple(np.eye(len(self.origin))[axis]))


def outline_of(rings: list[Array]) -> Surface:
    """From the points (n, 2) around each closed loop."""
    if not rings:
        return Surface(np.zeros((0, 2)), np.zeros((0, 2), int), np.zeros(0, int))
    numbers = [np.arange(len(ring)) for ring in rings]
    segments = [np.column_stack([each, np.roll(each, -1)]) for each in numbers]
    return Surface.join([Surface.of(ring, each) for ring, each in zip(rings, segments)])
