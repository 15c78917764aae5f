"""`optimize` and `evaluate`, as the package exports them."""

import os
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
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
def _study(
    config: ConfigSource, comm: Any, output: str | os.PathLike | None, **settings: Any
) -> Iterator["Study"]:
    from hpc_rco.parallel.collective import together
    from hpc_rco.parallel.failure import all_or_abort
    from hpc_rco.parallel.petsc import MPI

    comm = MPI.COMM_WORLD if comm is None else comm
    with all_or_abort(comm):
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
