"""What a finishing writes of its part. One process's work."""

from pathlib import Path

import numpy as np

from hpc_rco.config.regions import AXES
from hpc_rco.export.formats.stl import write_stl
from hpc_rco.export.formats.threemf import write_3mf
from hpc_rco.figures import Summary, figures_of
from hpc_rco.geometry.extrusion import extruded
from hpc_rco.verification.carrying import Part
from hpc_rco.verification.deck import write_deck
from hpc_rco.verification.files import write_msh


def write_surface(folder: Path, part: Part, unit: str) -> None:
    """The skin of its mesh. A 2D part is extruded by its thickness."""
    solid = part.solid
    if solid.dim == 3:
        triangles = solid.skin.corners
    else:
        thickness, none = np.array(part.material.thickness), np.zeros(len(solid.points), bool)
        flat = solid.points, solid.cells[:, :3]
        triangles = extruded(*flat, thickness, thickness.max() / 2, none).corners
    write_stl(folder / "part.stl", [triangles])
    write_3mf(folder / "part.3mf", [triangles], unit)


def write_part(folder: Path, part: Part, unit: str) -> None:
    write_surface(folder, part, unit)
    write_msh(folder / "mesh.msh", part.transfer)
    write_deck(folder / "model.inp", part)


def history_figures(figures: Summary, objective: float, violation: float) -> dict[str, float]:
    peak = {f"stress_{axis}": value for axis, value in zip(AXES, figures["stress_point"])}
    return {"objective": objective, "violation": violation, **figures_of(figures), **peak}
