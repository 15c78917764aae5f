"""What every reader of surfaces returns, and the limits that they share."""

from dataclasses import dataclass, field, replace

import numpy as np

from hpc_rco.errors import InputError
from hpc_rco.geometry.surface import Surface
from hpc_rco.helpers.arrays import Array

#: The most bytes of a surface file, and of what a 3MF file unpacks to.
SIZE_LIMIT = 1 << 30
MOST_TRIANGLES = 5_000_000
MOST_BODIES = 5000
#: How deep the assemblies of a STEP or 3MF file may be nested.
MOST_DEPTH = 64
#: The metres in each unit of length, by 3MF's name for it.
METRES = {"micron": 1e-6, "millimeter": 1e-3, "centimeter": 1e-2, "meter": 1.0}
METRES |= {"inch": 0.0254, "foot": 0.3048}


@dataclass
class Body:
    name: str
    points: Array  # (points, 3)
    triangles: Array  # (triangles, 3) indices of points
    faces: Array | None = None  # (triangles,) CAD faces, numbered from 1 through the whole file
    metres: float | None = None  # in its unit of length, if the file declares one
    is_oriented: bool = False  # whether its format tells a cavity by the way that it faces
    cutters: list["Body"] = field(default_factory=list)  # a slicer's negative volumes

    @property
    def unit(self) -> str | None:
        """By 3MF's name for it, if it has one."""
        return next((name for name, metres in METRES.items() if metres == self.metres), None)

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
        cutters = [cutter.moved(matrix) for cutter in self.cutters]
        return replace(self, points=points, triangles=triangles, cutters=cutters)


def refuse_too_many(triangles: int, bodies: int = 1) -> None:
    if triangles > MOST_TRIANGLES:
        raise InputError(f"it has more than {MOST_TRIANGLES:,} triangles; export it more coarsely")
    if bodies > MOST_BODIES:
        raise InputError(f"it has more than {MOST_BODIES:,} bodies")
