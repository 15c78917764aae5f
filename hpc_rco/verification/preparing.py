"""From a stored result to the files and the config of its evaluation. One process's work."""

import logging
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from scipy.spatial import KDTree

from hpc_rco.config.loading import full_key, make_config
from hpc_rco.config.schema import Config, SolverConfig
from hpc_rco.errors import InputError
from hpc_rco.export.stored import stored_mesh
from hpc_rco.export.stored.base import StoredMesh
from hpc_rco.helpers.arrays import Array
from hpc_rco.mesh.regions import select_cells
from hpc_rco.storage.files import storing
from hpc_rco.storage.result import load_json
from hpc_rco.verification import gmsh
from hpc_rco.verification.files import write_deck, write_msh
from hpc_rco.verification.meshing import mesh_design
from hpc_rco.verification.original import Original
from hpc_rco.verification.setting import Setting
from hpc_rco.verification.transfer import Transfer

log = logging.getLogger(__name__)

#: The most cells that a `cell_size` may make of the design's volume.
_MOST_CELLS = 20_000_000
#: The largest `cell_size`, in the design's cells. The remeshing's tolerances grow with it.
_COARSEST = 3
#: The keys that are carried over to the new mesh, or that concern only the optimization.
_CARRIED = {
    "": "mesh material supports loads masses scenarios problem design "
    "continuation optimizer solver run",
    "supports": "where fix stiffness",
    "loads": "name where force pressure moment random acceleration rotation at amplitude",
}


@dataclass
class Prepared:
    config: Config
    loads: dict[str, Array] | None  # the amplitudes of the deck's steps, and the weights
    volume_fraction: float  # of the new mesh, in the old one
    point_mass: float  # whose forces are among the steps'
    warnings: list[str]


def _refuse_the_rest(tables: dict[str, Any]) -> None:
    for table, carried in _CARRIED.items():
        for entry in tables[table] if table else [tables]:
            if others := [key for key in entry if entry[key] and key not in carried.split()]:
                name = f"{table}.{others[0]}" if table else others[0]
                raise InputError(f"verify cannot carry {name} to a new mesh")


def _load_bearing(transfer: Transfer) -> Transfer:
    """Without the loose bodies: those that nothing supports, and those that nothing loads."""

    def within(nodes: list[Array]) -> Transfer:
        solid = transfer.solid
        if (kept := solid.bodies_at(np.concatenate([transfer.rigid_nodes, *nodes]))).all():
            return transfer
        if not kept.any():
            raise InputError(
                "the design has no material at any support. Keep some with design.solid"
            )
        return Transfer(transfer.setting, solid.where(kept), transfer.sizes, transfer.old_sizes)

    transfer = within([nodes for nodes, _ in transfer.supports.values()])
    return within([nodes for nodes, _ in transfer.loads] + transfer.probes())


def _warnings(whole: Transfer, transfer: Transfer) -> list[str]:
    warnings = []
    if loose := whole.solid.bodies.max() - transfer.solid.bodies.max():
        share = 1 - transfer.solid.volumes.sum() / whole.solid.volumes.sum()
        warnings.append(
            f"the design has loose bodies ({loose}, with {100 * share:.2g}% of its volume) that "
            "join no support to a load; they are left out"
        )
    for key, (nodes, _) in transfer.supports.items():
        if not len(nodes):
            warnings.append(f"the design has no material at {key}, so that support holds nothing")
    for number, nodes in enumerate(transfer.members, 1):
        if len(nodes) < 3:
            raise InputError(
                f"the design has no material at the deck's rigid body {number}. Keep some there "
                "with design.solid"
            )
    return list(dict.fromkeys(warnings + transfer.warnings))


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


def _sets(transfer: Transfer, sources: Array) -> dict[str, Array]:
    """Those that the new config names. `sources` has the nearest old cell to each new one."""
    mesh, config = transfer.setting.original.mesh, transfer.setting.original.config
    sets = {f"displacement{n}": nodes for n, nodes in enumerate(transfer.probes(), 1)}
    for index, support in enumerate(config.supports):
        if support.stiffness:
            place, _ = transfer.setting.supports[f"supports[{index}]"]
            sets[f"elastic{index + 1}"] = transfer.node_set(place)
    exempt = np.zeros(len(sources), bool)
    for index, region in enumerate(config.problem.stress_exempt):
        exempt |= select_cells(mesh, region, f"problem.stress_exempt[{index}]")[sources]
    sets["exempt"] = np.flatnonzero(exempt)
    return {name: members for name, members in sets.items() if len(members)}


def _tables(config: Config, deck: Path, sets: dict[str, Array]) -> dict[str, Any]:
    """Of the solid part in the deck, with the same measures and limits."""
    old = config.tables()
    problem = old["problem"] | {"stress_exempt": [{"set": "exempt"}] if "exempt" in sets else []}
    problem.pop("volume_fraction", None)
    for number, each in enumerate(problem["displacements"], 1):
        each["where"] = {"set": f"displacement{number}"}
    supports = [
        {"where": {"set": name}, "stiffness": support.stiffness}
        for number, support in enumerate(config.supports, 1)
        if (name := f"elastic{number}") in sets
    ]
    return {
        "supports": supports,
        "mesh": {"file": str(deck.resolve()), "dialect": "calculix"},
        "problem": problem,
        "design": {"filter": "none"},
        "solver": old["solver"],
        "run": {"check_memory": config.run.check_memory},
    }


def prepare(
    result: h5py.File, output: Path, cell_size: float | None, overrides: Mapping[str, Any]
) -> Prepared:
    """Write mesh.msh and model.inp into `output`."""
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
    original = Original(as_run, result, output.parent)
    whole = _transfer(stored_mesh(result), Setting(original), cell_size)
    transfer = _load_bearing(whole)
    solid, setting, mesh = transfer.solid, transfer.setting, original.mesh
    patterns = len(transfer.loads)
    for warning in (warnings := _warnings(whole, transfer)):
        log.warning("%s", warning)

    sources = KDTree(mesh.material_centroids()).query(solid.centroids)[1]
    sets = _sets(transfer, sources)
    material = original.structure.material.of(mesh.own_cells()[sources])
    with storing(output):
        output.mkdir(exist_ok=True)
        (output / "summary.json").unlink(missing_ok=True)  # which vouches for the rest
    write_msh(output / "mesh.msh", transfer)
    write_deck(output / "model.inp", transfer, material, sets)

    loads, weights = None, original.scenarios.probabilities
    if setting.amplitudes is not None or np.ptp(weights):
        amplitudes = np.eye(patterns) if setting.amplitudes is None else setting.amplitudes
        loads = {"amplitudes": amplitudes, "weights": weights}
    space = mesh.volumes() @ original.structure.material.of(mesh.own_cells()).thickness
    return Prepared(
        config=make_config(_tables(config, output / "model.inp", sets)),
        loads=loads,
        volume_fraction=float(solid.volumes @ material.thickness / space),
        point_mass=original.scenarios.point_mass,
        warnings=warnings,
    )
