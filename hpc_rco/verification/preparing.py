"""From a stored result to its part on quadratic cells. One process's work."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from hpc_rco.config.loading import full_key, make_config
from hpc_rco.config.schema import SolverConfig
from hpc_rco.errors import InputError
from hpc_rco.export.stored import stored_mesh
from hpc_rco.export.stored.base import StoredMesh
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
                raise InputError(f"verify cannot carry {name} to a new mesh")


def _transfer(stored: StoredMesh, setting: Setting, cell_size: float | None) -> Transfer:
    def sizes(points: Array) -> Array:
        return stored.cell_sizes(points) if cell_size is None else np.full(len(points), cell_size)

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
    solid = mesh_design(stored, setting.all_places(), sizes)
    return Transfer(setting, solid, sizes, stored.cell_sizes)


def set_up_again(result: h5py.File, folder: Path, overrides: Mapping[str, Any]) -> Setting:
    """The problem of the `result` in this folder, with `overrides` to its stored config."""
    gmsh.command()
    for key in map(full_key, overrides):
        if key.startswith(("design", "continuation", "optimizer", "problem.volume_fraction")):
            raise InputError(
                f"--set {key} concerns the optimization, and verify takes the design as it is"
            )
    tables = load_json(result, "config")
    # The solver that suited the optimizer's mesh need not suit this one, nor the reverse.
    config = make_config(tables | {"solver": {}}, overrides)
    _refuse_the_rest(config.tables())
    as_run = config.model_copy(update={"solver": SolverConfig(**tables["solver"])})
    return Setting(Original(as_run, result, folder))


def prepare(folder: Path, cell_size: float | None, overrides: Mapping[str, Any]) -> Part:
    with open_result(folder) as result:
        setting = set_up_again(result, folder, overrides)
        return Part(_transfer(stored_mesh(result), setting, cell_size))
