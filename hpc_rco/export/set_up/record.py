"""A set-up as it is drawn. It is small beside the mesh, and one process holds it."""

from dataclasses import dataclass, field

import numpy as np
from matplotlib.colors import to_rgb

from hpc_rco.export.pictures.camera import MATERIAL
from hpc_rco.export.pictures.marks import Kind, Mark
from hpc_rco.export.pictures.voxels import Voxels
from hpc_rco.helpers.arrays import Array

DISPLACEMENTS = Kind("displacements", "#7b3fb5", "s", size=2.5, reach=0.6)
MASSES = Kind("masses", "#8a5a2b", "D", size=2.5)
KEPT_CELLS = Kind("kept solid", "#3fa66b", size=2, faint=0.12)
VOID_CELLS = Kind("void", "#55595f", size=2, faint=0.12)
EXEMPT_CELLS = Kind("exempt from stress", "#e8b62d", size=2, faint=0.12)

#: The codes of the voxels. A cell that is kept and exempt has the sum of both, less FREE.
FREE, EXEMPT, KEPT, VOID = 1, 2, 3, 5
REGIONS = {
    EXEMPT: (EXEMPT_CELLS.name, EXEMPT_CELLS.colour),
    KEPT: (KEPT_CELLS.name, KEPT_CELLS.colour),
    KEPT + EXEMPT - FREE: ("kept solid and exempt", "#a3c23a"),
    VOID: (VOID_CELLS.name, VOID_CELLS.colour),
}
PALETTE = np.array([(1, 1, 1), MATERIAL, *(to_rgb(colour) for _, colour in REGIONS.values())])


@dataclass
class Entry:
    """One support, load or region. `mark` is None if it has no place to show."""

    key: str  # such as "loads[2]"
    name: str
    settings: str  # as TOML
    takes: str  # how many nodes or cells, or why none
    mark: Mark | None = None
    has_failed: bool = False


@dataclass
class SetUp:
    bounds: Array  # (2, dim)
    from_cad: bool
    #: (n, 3, dim): the surface in 3D, and the cells of a 2D mesh. The voxels show a 2D grid.
    triangles: Array
    faces: Array | None  # (n,) the CAD face of each triangle
    voxels: Voxels
    entries: list[Entry]
    problems: list[str] = field(default_factory=list)  # what stands in the way of a run
    note: str = ""

    @property
    def marks(self) -> list[Mark]:
        return [entry.mark for entry in self.entries if entry.mark]

    @property
    def regions(self) -> list[tuple[str, str]]:
        """The name and colour of each kind of cell that is there."""
        return [region for code, region in REGIONS.items() if (self.voxels.codes == code).any()]
