"""What every reader of surfaces returns, and the limits that they share."""

from dataclasses import dataclass

import numpy as np

from hpc_rco.errors import InputError
from hpc_rco.helpers.arrays import Array
from hpc_rco.mesh.surfaces.surface import Surface

#: The most bytes of a surface file, and of what a 3MF file unpacks to.
SIZE_LIMIT = 1 << 30
MOST_TRIANGLES = 5_000_000
MOST_BODIES = 5000
#: How deep the assemblies of a STEP or 3MF file may be nested.
MOST_DEPTH = 64


@dataclass
class Body:
    name: str
    points: Array  # (points, 3)
    triangles: Array  # (triangles, 3) indices of points
    faces: Array | None = None  # (triangles,) CAD faces, numbered from 1 through the whole file
    unit: str | None = None  # of length, if the file declares one, by 3MF's name for it

    def surface(self) -> Surface:
        surface = Surface.of(self.points, self.triangles)
        if self.faces is not None:
            surface.faces = self.faces.astype(np.int32)
        return surface

    def moved(self, matrix: Array) -> "Body":
        """By an affine map (4, 4) of column vectors. A mirror image still faces outward."""
        points = self.points @ matrix[:3, :3].T + matrix[:3, 3]
        mirrors = np.linalg.det(matrix[:3, :3]) < 0
        triangles = self.triangles[:, ::-1] if mirrors else self.triangles
        return Body(self.name, points, triangles, self.faces, self.unit)


def refuse_too_many(triangles: int, bodies: int = 1) -> None:
    if triangles > MOST_TRIANGLES:
        raise InputError(f"it has more than {MOST_TRIANGLES:,} triangles; export it more coarsely")
    if bodies > MOST_BODIES:
        raise InputError(f"it has more than {MOST_BODIES:,} bodies")
