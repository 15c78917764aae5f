"""`optimize` and `evaluate`, as the package exports them."""

import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from hpc_rco.config.loading import load_config, make_config
from hpc_rco.config.schema import Config
from hpc_rco.errors import InputError
from hpc_rco.storage.result import CELL_FIELDS, Result, history_columns, read_result

if TYPE_CHECKING:
    from hpc_rco.problem.model import Model
    from hpc_rco.run.study import Study
    from hpc_rco.storage.recording import Findings

ConfigSource = Config | Mapping[str, Any] | str | os.PathLike
Design = Result | ArrayLike | str | os.PathLike
RiskFunction = Callable[[NDArray[np.float64]], tuple[float, NDArray[np.float64]]]


def _study(
    config: ConfigSource, comm: Any, output: str | os.PathLike | None, **settings: Any
) -> "Study":
    from hpc_rco.parallel.collective import together
    from hpc_rco.parallel.petsc import MPI
    from hpc_rco.run.study import Study

    comm = MPI.COMM_WORLD if comm is None else comm
    with together(comm):
        if not isinstance(config, Config):
            config = make_config(config) if isinstance(config, Mapping) else load_config(config)
    return Study(comm, config, None if output is None else Path(output), **settings)


def _as_result(found: "Findings", model: "Model", gather: bool) -> Result:
    def whole(values: NDArray) -> NDArray:
        return np.concatenate(model.comm.allgather(model.mesh.cell_order.to_slab(values)))

    cells = {
        name: whole(found.cells[name]) if gather else found.cells[name][:0] for name in CELL_FIELDS
    }
    return Result(
        found.summary, found.config, history_columns(found.history), found.compliances, **cells
    )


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
    """Optimize, and return the result on every rank. Collective on `comm`, by default the world.

    Args:
        config: a `Config`, nested dicts shaped like the TOML file, or that file's path.
        loads: arrays named as in a scenario file, or `amplitudes` (scenarios, patterns) and perhaps
            `weights` for the config's own loads. They replace the config's scenarios.
        risk: replaces the objective. It takes all compliances, and returns a value and its
            derivative by each of them.
        design: where to start: a number, one x per cell, a `Result`, a .npy file or a result.h5.
        callback: gets each row of the history, on every rank. A true answer stops the run.
        output: a folder for the files that the command line writes. With none, nothing is written.
        resume: go on from the checkpoint in `output`.
        overwrite: replace a result in `output`.
        gather: if false, the result's cell arrays are empty, and no rank holds a whole field.
    """
    if resume and (output is None or overwrite):
        raise InputError("resume needs an output folder, and excludes overwrite")
    study = _study(config, comm, output, overwrite=overwrite, loads=loads, risk=risk)
    study.on_iteration = callback or study.on_iteration
    if resume and output is not None and study.finished_summary():
        return read_result(output)
    return _as_result(
        *study.optimize(design.x if isinstance(design, Result) else design, resume), gather
    )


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
    study = _study(config, comm, output, overwrite=overwrite, loads=loads, risk=risk)
    return _as_result(*study.evaluate(design.x if isinstance(design, Result) else design), gather)
