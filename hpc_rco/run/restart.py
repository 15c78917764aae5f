"""Between a run and what an earlier job left of it. Everything here is collective."""

import dataclasses
import hashlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from hpc_rco.config.defaults import DEFAULTS_VERSION, with_released_defaults
from hpc_rco.config.schema import Config
from hpc_rco.errors import InputError
from hpc_rco.helpers.arrays import Array
from hpc_rco.mesh.base import Mesh
from hpc_rco.optimizers.continuation import Progress
from hpc_rco.optimizers.mma import MmaState
from hpc_rco.parallel.collective import on_root
from hpc_rco.problem.formulation import Formulation
from hpc_rco.problem.model import Model
from hpc_rco.problem.terms.base import Stored
from hpc_rco.problem.terms.user_risk import RiskChanged, UserRisk
from hpc_rco.run.pace import Pace
from hpc_rco.run.state import State
from hpc_rco.run.warm_starts import gather_starts, solving_mesh, take_up_starts
from hpc_rco.storage.checkpoint import (
    Checkpoint,
    read_checkpoint,
    stored_record,
    with_prefix,
    write_checkpoint,
)
from hpc_rco.storage.fingerprint import another_problem, fingerprint, refuse_changes
from hpc_rco.storage.folder import read_json
from hpc_rco.storage.result import history_columns, load_json, open_result
from hpc_rco.verdict import FINISHED


def identify(
    model: Model, problem: Formulation, loads: Mapping[str, ArrayLike] | None
) -> dict[str, Any]:
    """The config's fingerprint, with what the config alone does not show."""

    def compute() -> dict[str, Any]:
        given = hashlib.sha256()
        for name, values in sorted((loads or {}).items()):
            given.update(name.encode() + np.asarray(values, float).tobytes())
        identity = fingerprint(model.config, model.mesh.digests)
        identity["contents"] |= {
            "the data given as loads": given.hexdigest(),
            "the objective": problem.objective.name,
            "the filter's radius": model.chain.radius,
        }
        return identity | {"defaults": DEFAULTS_VERSION}

    return on_root(model.comm, compute)


def as_begun(config: Config, folder: Path) -> Config:
    """With the defaults that the run in `folder` began with, if a release has changed them.

    One rank's work.
    """
    identity = (stored_record(folder) or {}).get("fingerprint")
    if identity is None:
        with suppress(InputError, KeyError), open_result(folder) as result:
            identity = load_json(result, "fingerprint")
    if identity is None:
        return config
    return with_released_defaults(config, identity["config"], identity.get("defaults", 2))


class Restart:
    """Stores one problem's run in a folder, and takes up no run of any other."""

    def __init__(
        self, folder: Path, model: Model, problem: Formulation, identity: dict[str, Any]
    ) -> None:
        self._folder, self._model, self._problem = folder, model, problem
        self._identity, self._pace = identity, Pace(model, problem)
        #: By phase, of the jobs before this one.
        self.earlier_seconds: dict[str, float] = {}

    @contextmanager
    def _same_risk(self) -> Iterator[None]:
        try:
            yield
        except RiskChanged:
            raise another_problem(self._folder, ["the risk function has changed"]) from None

    def finished_summary(self) -> dict[str, Any] | None:
        """The folder's summary, if it holds this run and there is nothing left to do."""
        comm, folder = self._model.comm, self._folder
        summary = on_root(comm, lambda: read_json(folder / "summary.json"))
        if summary.get("status") == "evaluated":
            raise InputError(
                f"{folder} holds an evaluation, and no run to resume; choose another --output"
            )
        if summary.get("status") not in FINISHED:
            return None

        def compare() -> None:
            with open_result(folder) as result:
                refuse_changes(load_json(result, "fingerprint"), self._identity, folder)

        def last_call() -> tuple[Array, float, Array | None]:
            with open_result(folder) as result:
                weights = result["risk_weights"][()] if "risk_weights" in result else None
                return result["compliances"][()], summary["objective"], weights

        on_root(comm, compare)
        if isinstance(objective := self._problem.objective, UserRisk):
            with self._same_risk():
                objective.refuse_another(*on_root(comm, last_call))
        return summary

    def save(self, state: State) -> None:
        mesh, history = self._model.mesh, history_columns(state.history)
        record = {
            "fingerprint": self._identity,
            "seconds": self._model.watch.table(self.earlier_seconds),
            "progress": dataclasses.asdict(state.progress),
            "best": state.best if np.isfinite(state.best) else None,
            "history_columns": list(history),
        }
        shared = {f"history_{name}": column for name, column in history.items()}
        cells = {"x": state.x, "best_x": state.best_x, **vars(state.mma)}
        for n, term in enumerate(self._problem.terms):
            stored = term.stored()
            shared |= {f"term{n}_{name}": values for name, values in stored.shared.items()}
            cells |= {f"term{n}_{name}": values for name, values in stored.cells.items()}
        if (stresses := self._problem.barrier.squared_stresses) is not None:
            cells["eroded_stresses"] = stresses
        checkpoint = Checkpoint(
            record, shared, cells, gather_starts(self._problem, self._pace, state)
        )
        write_checkpoint(self._folder, mesh.cell_order, mesh.cell_ids, checkpoint)

    def load(self) -> State | None:
        """The stored state, if there is one. It also restores the terms."""

        def accept(record: dict[str, Any]) -> Mesh | None:
            refuse_changes(record["fingerprint"], self._identity, self._folder)
            return solving_mesh(self._pace, record["progress"]["stage"])

        mesh = self._model.mesh
        stored = read_checkpoint(self._folder, mesh.cell_order, mesh.cell_ids, accept)
        if stored is None:
            return None
        record, shared, cells = stored.record, stored.shared, stored.cells
        self.earlier_seconds = record["seconds"]
        self._identity["defaults"] = record["fingerprint"].get("defaults", 2)  # for the next job
        with self._same_risk():
            for n, term in enumerate(self._problem.terms):
                prefix = f"term{n}_"
                term.restore(Stored(with_prefix(shared, prefix), with_prefix(cells, prefix)))
        self._problem.barrier.squared_stresses = cells.get("eroded_stresses")
        names = record["history_columns"]
        columns = [shared[f"history_{name}"].tolist() for name in names]
        state = State(
            x=cells["x"],
            mma=MmaState(cells["spread"], cells["step"]),
            best_x=cells["best_x"],
            best=np.inf if record["best"] is None else record["best"],
            progress=Progress(**record["progress"]),
            history=[dict(zip(names, row)) for row in zip(*columns)],
        )
        if stored.starts:
            take_up_starts(self._model, self._problem, self._pace, state, stored.starts)
        return state
