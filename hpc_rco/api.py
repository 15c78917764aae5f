"""`optimize`, `evaluate`, `verify` and `finish`, as the package exports them."""

import os
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from hpc_rco.config.loading import load_config, make_config
from hpc_rco.config.schema import Config
from hpc_rco.errors import InputError
from hpc_rco.storage.result import CELL_FIELDS, Result, history_columns, read_rows
from hpc_rco.storage.result import read_result as read_result

if TYPE_CHECKING:
    from hpc_rco.problem.model import Model
    from hpc_rco.run.study import AlreadyFinished, Study
    from hpc_rco.storage.recording import Findings

ConfigSource = Config | Mapping[str, Any] | str | os.PathLike
Design = Result | ArrayLike | str | os.PathLike
RiskFunction = Callable[[NDArray[np.float64]], tuple[float, NDArray[np.float64]]]


@contextmanager
def _on(comm: Any) -> Iterator[Any]:
    """The communicator, by default the world. A failure on one process ends them all."""
    from hpc_rco.parallel.failure import all_or_abort
    from hpc_rco.parallel.petsc import MPI

    comm = MPI.COMM_WORLD if comm is None else comm
    with all_or_abort(comm):
        yield comm


@contextmanager
def _study(
    config: ConfigSource, comm: Any, output: str | os.PathLike | None, **settings: Any
) -> Iterator["Study"]:
    from hpc_rco.parallel.collective import together

    with _on(comm) as comm:
        with together(comm):
            from hpc_rco.run.study import Study

            if isinstance(config, Mapping):
                config = make_config(config)
            elif not isinstance(config, Config):
                config = load_config(config)
        yield Study(comm, config, None if output is None else Path(output), **settings)


def _as_result(found: "Findings | AlreadyFinished", model: "Model", gather: bool) -> Result:
    from hpc_rco.parallel.collective import together
    from hpc_rco.run.study import AlreadyFinished

    if isinstance(found, AlreadyFinished):
        with together(model.comm):
            return read_rows(found.folder, slice(None if gather else 0))

    def whole(values: NDArray) -> NDArray:
        if not gather:
            return values[:0].copy()
        return model.mesh.cell_order.to_whole(values)

    cells = {name: whole(found.cells[name]) for name in CELL_FIELDS}
    history = history_columns(found.history)
    return Result(found.summary, found.config, history, found.compliances, **cells)


def optimize(
    config: ConfigSource,
    *,
    loads: Mapping[str, ArrayLike] | None = None,
    risk: RiskFunction | None = None,
    design: Design | None = None,
    callback: Callable[[dict[str, float]], object] | None = None,
    output: str | os.PathLike | None = None,
    resume: bool = False,
    overwrite: bool = False,
    comm: Any = None,
    gather: bool = True,
) -> Result:
    """Optimize, and return the result on every process. Collective on `comm`, by default the world.

    Args:
        config: a `Config`, nested dicts shaped like the TOML file, or that file's path.
        loads: arrays named as in a scenario file, or `amplitudes` (scenarios, patterns) and perhaps
            `weights` for the config's own loads. They replace the config's scenarios.
        risk: replaces the objective. It takes all compliances, and returns a value and its
            derivative by each of them.
        design: where to start: a number, one x per cell, a `Result`, a .npy file or a result.h5.
        callback: gets each row of the history, on every process. A true answer stops the run.
        output: a folder for the files that the command line writes. With none, nothing is written.
        resume: go on from the checkpoint in `output`.
        overwrite: replace a result in `output`.
        gather: if false, the result's cell arrays are empty, and no process holds a whole field.
    """
    if resume and (output is None or overwrite):
        raise InputError("resume needs an output folder, and excludes overwrite")
    with _study(config, comm, output, overwrite=overwrite, loads=loads, risk=risk) as study:
        study.on_iteration = callback or study.on_iteration
        found, model = study.optimize(design, resume)
        return _as_result(found, model, gather)


def evaluate(
    config: ConfigSource,
    design: Design = 1.0,
    *,
    loads: Mapping[str, ArrayLike] | None = None,
    risk: RiskFunction | None = None,
    output: str | os.PathLike | None = None,
    overwrite: bool = False,
    comm: Any = None,
    gather: bool = True,
) -> Result:
    """One design under every scenario, with the last stage's penalty and beta. See `optimize`."""
    with _study(config, comm, output, overwrite=overwrite, loads=loads, risk=risk) as study:
        found, model = study.evaluate(design)
        return _as_result(found, model, gather)


def _meshed_part(
    work: Callable[[Any], dict[str, Any]], folder: Path, comm: Any, gather: bool
) -> Result:
    """Do the `work` on the communicator, and read the part that it leaves in the `folder`."""
    from hpc_rco.parallel.collective import together

    with _on(comm) as comm:
        summary = work(comm)
        if summary["status"] == "stopped":
            return Result(summary, {}, {}, *[np.zeros(0)] * 6)
        with together(comm):
            return replace(read_rows(folder, slice(None if gather else 0)), summary=summary)


def verify(
    folder: str | os.PathLike,
    *,
    cell_size: float | None = None,
    overrides: Mapping[str, Any] | None = None,
    comm: Any = None,
    gather: bool = True,
) -> Result:
    """Mesh the design in a result's folder with quadratic cells, solve it and judge it. Collective.

    It writes `folder/verified`, and returns that result. `overrides` maps dotted keys of the stored
    config to new values.
    """

    def work(comm: Any) -> dict[str, Any]:
        from hpc_rco.verification import verifying

        return verifying.verify(comm, Path(folder), cell_size, overrides)

    return _meshed_part(work, Path(folder, "verified"), comm, gather)


def finish(
    folder: str | os.PathLike,
    *,
    cell_size: float | None = None,
    overrides: Mapping[str, Any] | None = None,
    resume: bool = False,
    comm: Any = None,
    gather: bool = True,
) -> Result:
    """Move the surface of the design in a result's folder until it meets its limits. Collective.

    It writes `folder/finished`, and returns that result. See `verify`. If the overrides stop the
    job early, the result has only the summary's `status`, which is "stopped".
    """

    def work(comm: Any) -> dict[str, Any]:
        from hpc_rco.finishing import finishing

        return finishing.finish(comm, Path(folder), cell_size, overrides, resume)

    return _meshed_part(work, Path(folder, "finished"), comm, gather)
