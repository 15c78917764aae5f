"""Writing result.h5, with all that `report` needs to redraw a result. All is collective."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from hpc_rco.fem.structure import Structure
from hpc_rco.helpers.arrays import Array
from hpc_rco.loads.scenarios import Scenarios
from hpc_rco.mesh.base import Mesh
from hpc_rco.storage import hdf5
from hpc_rco.storage.mesh_record import record_mesh
from hpc_rco.storage.result import RESULT_VERSION, history_columns, stamp, store_json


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
    fingerprint: dict[str, Any] | None = None
    risk_weights: Array | None = None  # the derivative of a user's risk function
    nodes: dict[str, Array] = field(default_factory=dict)  # of the owned nodes


def write_result(path: Path, structure: Structure, scenarios: Scenarios, found: Findings) -> None:
    mesh, record = structure.mesh, record_mesh(structure, scenarios)
    large = {name: (mesh.cell_order, values) for name, values in found.cells.items()}
    large["displacement"] = record.node_order, found.displacement.T[mesh.owned]
    large |= {name: (record.node_order, values) for name, values in found.nodes.items()}
    large |= record.large

    def small(file: h5py.File) -> None:
        stamp(file, "result", RESULT_VERSION)
        store_json(file, "summary", found.summary)
        store_json(file, "config", found.config)
        store_json(file, "fingerprint", found.fingerprint)
        file["compliances"], file["probabilities"] = found.compliances, scenarios.probabilities
        file["spectrum"] = found.spectrum
        if found.risk_weights is not None:
            file["risk_weights"] = found.risk_weights
        if scenarios.names is not None:
            store_json(file, "scenario_names", scenarios.names)
        if scenarios.rows is not None:
            file["scenario_rows"] = scenarios.rows
        file.create_group("history", track_order=True).update(history_columns(found.history))
        file.create_group("mesh").attrs.update(record.attributes)
        file.update(record.small)

    hdf5.write_file(mesh.comm, path, small, large)


def write_snapshot(folder: Path, mesh: Mesh, iteration: int, x: Array, density: Array) -> None:
    fields = {"x": x, "density": density}
    large = {name: (mesh.cell_order, values.astype(np.float32)) for name, values in fields.items()}
    hdf5.write_file(mesh.comm, folder / f"snapshot-{iteration:06d}.h5", lambda file: None, large)
