"""Cut a closed surface back to another, or to one side of a plane, by the library Manifold."""

import numpy as np
from manifold3d import Manifold, Mesh64, OpType

from hpc_rco.errors import InputError
from hpc_rco.geometry.booleans import solid_of
from hpc_rco.geometry.surface import FREE, Surface
from hpc_rco.helpers.arrays import Array, group_rows


def _solid(surface: Surface, origin: Array, first_face: int = 0) -> Manifold:
    triangles = np.ascontiguousarray(surface.facets, np.uint64)
    faces = first_face + np.arange(len(triangles), dtype=np.uint64)
    return Manifold(Mesh64(np.ascontiguousarray(surface.points - origin), triangles, face_id=faces))


class Trimmer:
    """A closed surface that others are cut back to."""

    def __init__(self, surface: Surface, bodies: Array | None = None) -> None:
        """`bodies` labels the triangles, where closed sheets that touch have vertices in common."""
        self._patches, self._origin = surface.faces, surface.points.min(axis=0)
        sheets = surface.sheets()[0]
        if bodies is not None:
            sheets = group_rows(np.column_stack([bodies, sheets]))
        numbered = Surface(surface.points, surface.facets, np.arange(len(sheets)), sheets)
        try:
            self._solid = solid_of(numbered, self._origin)
        except InputError:
            self._solid = Manifold()
        #: Whether it bounds a solid, with no hole or stray triangle. Only then can it trim.
        self.is_closed = not self._solid.is_empty()

    def trim(self, design: Surface) -> Surface:
        """What lies within both. The triangles that come from the envelope keep its patches."""
        first = len(self._patches)
        both = [self._solid, _solid(design, self._origin, first)]
        mesh = Manifold.batch_boolean(both, OpType.Intersect).to_mesh64()
        patches = np.append(self._patches, FREE)[np.array(mesh.face_id, int).clip(max=first)]
        points = np.array(mesh.vert_properties).reshape(-1, 3) + self._origin
        return Surface(points, np.array(mesh.tri_verts, int).reshape(-1, 3), patches)


def halved(surface: Surface, axis: int, side: float, plane: float) -> Array:
    """The closed triangles of what is left without that `side` (+1 or -1) of a plane."""
    if not len(surface.facets):
        return surface.corners
    origin = plane * np.eye(3)[axis]
    mesh = _solid(surface, origin).trim_by_plane(tuple(-side * np.eye(3)[axis]), 0).to_mesh64()
    return np.array(mesh.vert_properties).reshape(-1, 3)[np.array(mesh.tri_verts, int)] + origin
