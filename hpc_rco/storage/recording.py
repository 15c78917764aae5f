"""Writing result.h5, with all that `report` needs to redraw a result. All is collective."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from hpc_rco.fem.structure import Structure
from hpc_rco.helpers.arrays import Array
from hpc_rco.loads import random
from hpc_rco.loads.scenarios import Scenarios
from hpc_rco.mesh import shapes
from hpc_rco.mesh.base import Mesh
from hpc_rco.mesh.grid import Grid
from hpc_rco.parallel.canonical import CanonicalOrder
from hpc_rco.parallel.collective import total
from hpc_rco.storage import hdf5
from hpc_rco.storage.result import RESULT_VERSION, history_columns, stamp, store_json

_MARKED_NODES, _MARKED_PATTERNS = 250, 12


@dataclass
class Findings:
    """What is known of the final design. `cells` holds arrays of the owned cells."""

    summary: dict[str, Any]
    config: dict[str, Any]
    history: list[dict[str, float]]
    compliances: Array
    spectrum: Array
    cells: dict[str, Array]
    displacement: Array  # (dim, slots)
    fingerprint: dict[str, Any] | None = None  # of a run


def _some_points(mesh: Mesh, points: Array, slots: Array) -> Array:
    """An even sample of these owned nodes, the same for any partition."""
    chance = _MARKED_NODES / max(total(mesh.comm, len(slots)), 1)
    ids = mesh.node_ids()[slots]
    chosen = random.uniform((), ids) < chance
    ids, points = (np.concatenate(mesh.comm.allgather(a[chosen])) for a in (ids, points[slots]))
    return points[np.argsort(ids)]


def _markers(structure: Structure, scenarios: Scenarios) -> dict[str, Array]:
    """Supported nodes, an arrow for each pattern with a direction, and other loaded nodes."""
    mesh, points, patterns = structure.mesh, structure.mesh.points(), scenarios.patterns
    held, (axes, slots) = (
        structure.fixed.any(axis=0) & mesh.owned,
        np.divmod(patterns.dofs, mesh.slots),
    )
    for body in mesh.rigid_bodies:
        held[[*body.nodes, body.rotation]] = False
    turning = np.isin(slots, [body.rotation for body in mesh.rigid_bodies])
    values = patterns.values[:_MARKED_PATTERNS] * ~turning
    sizes = total(mesh.comm, np.abs(values).sum(axis=1))[:, None]
    centres, resultants = total(
        mesh.comm, [np.abs(values) @ points[slots], values @ np.eye(mesh.dim)[axes]]
    )
    directed = np.linalg.norm(resultants, axis=1) > 0.3 * sizes[:, 0]
    others = np.unique(slots[patterns.values[:_MARKED_PATTERNS][~directed].any(axis=0)])
    return {
        "supports": _some_points(mesh, points, np.flatnonzero(held)),
        "loaded": _some_points(mesh, points, others),
        "arrow_points": centres[directed] / sizes[directed],
        "arrow_forces": resultants[directed],
    }


def _connectivity(mesh: Mesh) -> tuple[Array, Array]:
    """Each owned cell's index in `shapes.NAMES`, and its node ids, padded with -1."""
    own, ids, blocks = mesh.own_cells(), mesh.node_ids(), mesh.own_blocks()
    width = max(mesh.comm.allgather(max((block.nodes.shape[1] for block in blocks), default=0)))
    kinds, nodes = np.zeros(len(own), np.int32), np.full((len(own), width), -1)
    for block in blocks:
        kinds[block.cells] = shapes.NAMES.index(block.shape.name)
        nodes[block.cells, : block.nodes.shape[1]] = ids[block.nodes]
    return kinds, nodes


def write_result(path: Path, structure: Structure, scenarios: Scenarios, found: Findings) -> None:
    mesh, markers = structure.mesh, _markers(structure, scenarios)
    nodes = CanonicalOrder(mesh.comm, mesh.node_ids()[mesh.owned], mesh.node_count)
    large = {name: (mesh.cell_order, values) for name, values in found.cells.items()}
    large["displacement"] = nodes, found.displacement.T[mesh.owned]
    if not isinstance(mesh, Grid):
        large["mesh/points"] = nodes, mesh.points()[mesh.owned]
        large["mesh/volumes"] = mesh.cell_order, mesh.volumes()
        large["mesh/shapes"], large["mesh/cells"] = (
            (mesh.cell_order, a) for a in _connectivity(mesh)
        )
    weighted = (structure.material.of(mesh.own_cells()).thickness * mesh.volumes(), mesh.volumes())
    volume, measure = total(mesh.comm, [part.sum() for part in weighted])

    def small(file: h5py.File) -> None:
        stamp(file, "result", RESULT_VERSION)
        store_json(file, "summary", found.summary)
        store_json(file, "config", found.config)
        store_json(file, "fingerprint", found.fingerprint)
        file["compliances"], file["probabilities"] = found.compliances, scenarios.probabilities
        file["spectrum"] = found.spectrum
        if scenarios.names is not None:
            store_json(file, "scenario_names", scenarios.names)
        if scenarios.rows is not None:
            file["scenario_rows"] = scenarios.rows
        file.create_group("history", track_order=True).update(history_columns(found.history))
        file.create_group("markers").update(markers)
        about = file.create_group("mesh").attrs
        about["bounds"], about["thickness"] = mesh.bounds, float(f"{volume / measure:.12g}")
        if isinstance(mesh, Grid):
            about["grid"] = mesh.cells
        else:
            about["shape_names"] = np.array(shapes.NAMES, "S")

    hdf5.write_file(mesh.comm, path, small, large)


def write_snapshot(folder: Path, mesh: Mesh, iteration: int, x: Array, density: Array) -> None:
    fields = {"x": x, "density": density}
    large = {name: (mesh.cell_order, values.astype(np.float32)) for name, values in fields.items()}
    hdf5.write_file(mesh.comm, folder / f"snapshot-{iteration:06d}.h5", lambda file: None, large)
