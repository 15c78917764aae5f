"""Between an optimization's state and its checkpoint. Everything here is collective."""

import dataclasses
import hashlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from hpc_rco.optimizers.continuation import Progress
from hpc_rco.optimizers.mma import MmaState
from hpc_rco.parallel.collective import on_root
from hpc_rco.problem.formulation import Term
from hpc_rco.problem.model import Model
from hpc_rco.run.loop import State
from hpc_rco.storage.checkpoint import Checkpoint, read_checkpoint, write_checkpoint
from hpc_rco.storage.fingerprint import fingerprint, refuse_changes
from hpc_rco.storage.result import history_columns


def identify(
    model: Model, terms: list[Term], loads: Mapping[str, ArrayLike] | None
) -> dict[str, Any]:
    """The config's fingerprint, with what the config alone does not show."""

    def compute() -> dict[str, Any]:
        given = hashlib.sha256()
        for name, values in sorted((loads or {}).items()):
            given.update(name.encode() + np.asarray(values, float).tobytes())
        identity = fingerprint(model.config)
        identity["contents"] |= {
            "the mesh, or a file that it includes,": model.mesh.digest,
            "the data given as loads": given.hexdigest(),
            "the objective": terms[0].name,
            "the filter's radius": model.chain.radius,
        }
        return identity

    return on_root(model.comm, compute)


def save_state(
    folder: Path, model: Model, terms: list[Term], state: State, about: dict[str, Any]
) -> None:
    """`about` holds the `fingerprint`, and the `seconds` of earlier jobs."""
    history = history_columns(state.history)
    record = {
        "fingerprint": about["fingerprint"],
        "seconds": model.watch.table(about["seconds"]),
        "progress": dataclasses.asdict(state.progress),
        "best": state.best if np.isfinite(state.best) else None,
        "history_columns": list(history),
    }
    shared = {f"term{n}_{k}": v for n, term in enumerate(terms) for k, v in term.stored().items()}
    shared |= {f"history_{name}": column for name, column in history.items()}
    cells = {
        "x": state.x,
        "best_x": state.best_x,
        "spread": state.mma.spread,
        "step": state.mma.step,
    }
    write_checkpoint(
        folder, model.mesh.cell_order, model.mesh.cell_ids, Checkpoint(record, shared, cells)
    )


def load_state(
    folder: Path, model: Model, terms: list[Term], about: dict[str, Any]
) -> State | None:
    """The stored state, if there is one. It also restores the terms and `about["seconds"]`."""

    def accept(record: dict[str, Any]) -> None:
        refuse_changes(record["fingerprint"], about["fingerprint"], folder)

    stored = read_checkpoint(folder, model.mesh.cell_order, model.mesh.cell_ids, accept)
    if stored is None:
        return None
    record, shared, cells = stored.record, stored.shared, stored.cells
    about["seconds"] = record["seconds"]
    for n, term in enumerate(terms):
        term.restore({name: shared[f"term{n}_{name}"] for name in term.stored()})
    names = record["history_columns"]
    history = [
        dict(zip(names, row)) for row in zip(*(shared[f"history_{n}"].tolist() for n in names))
    ]
    mma = MmaState(cells["spread"], cells["step"])
    best = np.inf if record["best"] is None else record["best"]
    return State(cells["x"], mma, cells["best_x"], best, Progress(**record["progress"]), history)
