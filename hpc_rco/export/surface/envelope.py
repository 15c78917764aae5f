"""A design on the grid, trimmed to the true surface of its envelope."""

import numpy as np
from manifold3d import Manifold, Mesh64, OpType
from scipy import ndimage

from hpc_rco.errors import InputError
from hpc_rco.export.surface.shell import FREE, Shell
from hpc_rco.export.surface.smoothing import blurred
from hpc_rco.helpers.arrays import Array
from hpc_rco.mesh.faces import group_rows
from hpc_rco.mesh.surfaces.booleans import solid_of
from hpc_rco.mesh.surfaces.surface import Surface

#: How many layers of cells `continued` reaches beyond the part.
OVERHANG = 3


def continued(density: Array, shares: Array, kept: Array) -> Array:
    """The density (z, y, x), carried on beyond the envelope so that its surface cuts that squarely.

    A cell with little of the part follows its neighbours, or it would leave a film or a dent.
    """
    known, values = shares, density
    for _ in range(OVERHANG):
        weights = blurred(known, np.array([1, 2, 1]) / 4)
        around = blurred(known * values, np.array([1, 2, 1]) / 4) / np.maximum(weights, 1e-30)
        own = np.minimum(2 * known, 1)
        values, known = own * values + (1 - own) * around, 1.0 * (weights > 0)
    # A kept face needs a wall behind it, however little of its cells lies in the part.
    full = shares >= 0.5
    bare = kept & ~ndimage.binary_dilation(full & (density >= 0.5))
    backing = ndimage.binary_dilation(bare) & full
    beyond = ndimage.binary_dilation(kept) & (shares == 0)
    return np.where(kept | backing | beyond, 1, values)


def _solid(shell: Shell, origin: Array, first_face: int = 0) -> Manifold:
    triangles = np.ascontiguousarray(shell.triangles, np.uint64)
    faces = first_face + np.arange(len(triangles), dtype=np.uint64)
    return Manifold(Mesh64(np.ascontiguousarray(shell.points - origin), triangles, face_id=faces))


class Envelope:
    def __init__(self, shell: Shell, bodies: Array | None = None) -> None:
        """`bodies` labels the triangles, where closed sheets that touch have vertices in common."""
        self._patches, self._origin = shell.patches, shell.points.min(axis=0)
        sheets = shell.sheets()[0]
        if bodies is not None:
            sheets = group_rows(np.column_stack([bodies, sheets]))
        surface = Surface(shell.points, shell.triangles, np.arange(len(sheets)), sheets)
        try:
            self._solid = solid_of(surface, self._origin)
        except InputError:
            self._solid = Manifold()
        #: Whether it bounds a solid, with no hole or stray triangle. Only then can it trim.
        self.is_closed = not self._solid.is_empty()

    def trim(self, design: Shell) -> Shell:
        """What lies within both. The triangles that come from the envelope keep its patches."""
        first = len(self._patches)
        both = [self._solid, _solid(design, self._origin, first)]
        mesh = Manifold.batch_boolean(both, OpType.Intersect).to_mesh64()
        patches = np.append(self._patches, FREE)[np.array(mesh.face_id, int).clip(max=first)]
        points = np.array(mesh.vert_properties).reshape(-1, 3) + self._origin
        return Shell(points, np.array(mesh.tri_verts, int).reshape(-1, 3), patches)


def halved(shell: Shell, axis: int, side: float, plane: float) -> Array:
    """The closed triangles of what is left without that `side` (+1 or -1) of a plane."""
    if not len(shell.triangles):
        return shell.corners
    origin = plane * np.eye(3)[axis]
    mesh = _solid(shell, origin).trim_by_plane(tuple(-side * np.eye(3)[axis]), 0).to_mesh64()
    return np.array(mesh.vert_properties).reshape(-1, 3)[np.array(mesh.tri_verts, int)] + origin
