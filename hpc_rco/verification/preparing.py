"""From a stored result to its part on quadratic cells. One process's work."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from hpc_rco.config.loading import full_key, make_config
from hpc_rco.errors import InputError
from hpc_rco.export.stored import stored_mesh
from hpc_rco.export.stored.base import StoredMesh
from hpc_rco.export.stored.verified import StoredVerified
from hpc_rco.figures import Summary
from hpc_rco.geometry.extrusion import extruded
from hpc_rco.geometry.surface import FREE, Surface
from hpc_rco.helpers.arrays import Array
from hpc_rco.storage.result import load_json, open_result
from hpc_rco.verification import gmsh
from hpc_rco.verification.carrying import Part
from hpc_rco.verification.meshing import mesh_design
from hpc_rco.verification.original import Original
from hpc_rco.verification.setting import Setting
from hpc_rco.verification.transfer import Transfer

#: The most cells that a `cell_size` may make of the design's volume.
_MOST_CELLS = 20_000_000
#: The largest `cell_size`, in the design's cells. The remeshing's tolerances grow with it.
_COARSEST = 3
#: The keys that are carried over to the new mesh, or that concern only the optimization.
_CARRIED = {
    "": "units mesh material supports loads masses scenarios problem design "
    "continuation optimizer solver run",
    "supports": "where fix stiffness",
    "loads": "name where force pressure moment random acceleration rotation at amplitude",
}


def _refuse_the_rest(tables: dict[str, Any]) -> None:
    for table, carried in _CARRIED.items():
        for entry in tables[table] if table else [tables]:
            if others := [key for key in entry if entry[key] and key not in carried.split()]:
                name = f"{table}.{others[0]}" if table else others[0]
                raise InputError(f"{name} cannot be carried over to a new mesh")


def check_cell_size(stored: StoredMesh, setting: Setting, cell_size: float | None) -> None:
    if not stored.solid_volume():
        raise InputError("no density reaches 0.5, so there is no part to verify")
    if cell_size is not None:
        mesh = setting.original.mesh
        volume = mesh.volumes() @ (setting.original.density >= 0.5)
        least, most = (volume / _MOST_CELLS) ** (1 / mesh.dim), _COARSEST * mesh.cell_size
        if not least <= cell_size <= most:
            raise InputError(
                f"--cell-size {cell_size:g} must be from {least:.3g} to {most:.3g} for this "
                "design: smaller cells are too many, and larger ones would change its shape"
            )


def set_up_again(result: h5py.File, folder: Path, overrides: Mapping[str, Any]) -> Setting:
    """The problem of the `result` in this folder, with `overrides` to its stored config."""
    gmsh.command()
    for key in map(full_key, overrides):
        if key.startswith(("design", "continuation", "optimizer", "problem.volume_fraction")):
            raise InputError(
                f"--set {key} concerns the optimization, and the design is taken as it is"
            )
    tables = load_json(result, "config")
    # The solver that suited the optimizer's mesh need not suit this one, nor the reverse.
    config = make_config(tables | {"solver": {}}, overrides)
    _refuse_the_rest(config.tables())
    return Setting(Original(config, result, folder))


def _finished_surface(stored: StoredVerified) -> Surface:
    """All of it is exact, so remeshing keeps its shape. In 2D it is extruded."""
    if stored.dim == 3:
        skin = stored.surface
        return Surface(skin.points, skin.facets, np.full(len(skin.facets), FREE + 1))
    thickness, none = np.ones(len(stored.corners)), np.zeros(len(stored.points), bool)
    return extruded(stored.points, stored.corners, thickness, 0.5, none)


def run_folder(folder: Path, summary: Summary) -> Path:
    """That of the run or the evaluation, for its own folder or for its finished part's."""
    return folder.resolve().parent if "finishing" in summary else folder


def prepare(folder: Path, cell_size: float | None, overrides: Mapping[str, Any]) -> Part:
    """The design in this folder, or the part that `finish` has left there."""
    with open_result(folder) as result:
        summary, surface = load_json(result, "summary"), None
        if finishing := summary.get("finishing"):
            surface = _finished_surface(StoredVerified(result))
            cell_size = cell_size or finishing["cell_size"]
            overrides = {**finishing["overrides"], **overrides}
    with open_result(folder := run_folder(folder, summary)) as result:
        setting, stored = set_up_again(result, folder, overrides), stored_mesh(result)
        check_cell_size(stored, setting, cell_size)

        def sizes(points: Array) -> Array:
            return np.full(len(points), cell_size) if cell_size else stored.cell_sizes(points)

        solid = mesh_design(surface or stored.surface, stored.dim, setting.all_places(), sizes)
        return Part(Transfer(setting, solid, sizes, stored.cell_sizes))
