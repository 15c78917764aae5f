"""One finishing, from a result's folder to DIR/finished. Collective."""

import logging
import time
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from hpc_rco.config.loading import full_key
from hpc_rco.config.schema import RunConfig
from hpc_rco.errors import Error, InputError
from hpc_rco.export.products import export
from hpc_rco.figures import Summary
from hpc_rco.finishing import progress as stored
from hpc_rco.finishing.loop import Finishing
from hpc_rco.finishing.progress import Levels, Progress, Row
from hpc_rco.finishing.workpiece import Workpiece
from hpc_rco.parallel.collective import Comm, on_root, together
from hpc_rco.run.output import holding
from hpc_rco.run.stopping import StopRequests
from hpc_rco.storage import files
from hpc_rco.storage.folder import Folder, read_json
from hpc_rco.verification.verifying import stored_summary

log = logging.getLogger(__name__)

#: A confirmation takes up to this many times as long as a round.
_ROUNDS_PER_CONFIRMATION = 4


def _problem(workpiece: Workpiece) -> dict[str, Any]:
    """What a resume must not change."""
    config = workpiece.config.tables()
    design = [workpiece.before[key] for key in ("objective", "volume_fraction", "cells")]
    return {"design": design, "--cell-size": workpiece.size} | {
        name: config[name] for name in ("problem", "material", "supports", "loads", "masses")
    }


def _started(workpiece: Workpiece, folder: Folder, resume: bool) -> tuple[Progress, Levels]:
    if resume and (earlier := stored.load(folder.path)):
        problem, progress, levels = earlier
        if changed := [key for key, value in _problem(workpiece).items() if problem[key] != value]:
            raise InputError(
                f"{folder.path} was begun with another {changed[0]}; give the same options, or "
                "finish anew without --resume"
            )
        log.info("resuming after round %d", progress.rounds)
        return progress, levels
    level = workpiece.first_level()
    return Progress(), Levels(level, level, level)


def _refuse_other_options(
    path: Path, summary: Summary, cell_size: float | None, overrides: Mapping[str, Any]
) -> None:
    """A finished part's verdict holds only for the options that made it."""

    def of_the_problem(options: Mapping[str, Any]) -> dict[str, Any]:
        named = {full_key(key): value for key, value in options.items()}
        return {key: value for key, value in named.items() if not key.startswith("run.")}

    made = summary.get("finishing", {})
    then = made.get("given_cell_size"), of_the_problem(made.get("overrides", {}))
    if not made or then != (cell_size, of_the_problem(overrides)):
        raise InputError(f"{path} was made with other options; finish anew without --resume")


def _own_limits(config: RunConfig, overrides: Mapping[str, Any]) -> RunConfig:
    """The stored ones were another job's."""
    stated = set(map(full_key, overrides))
    unset = [key for key in ("walltime", "stop_after") if f"run.{key}" not in stated]
    return config.model_copy(update=dict.fromkeys(unset))


def _conclude(folder: Path, progress: Progress, earlier_seconds: float) -> Summary:
    """summary.json comes last: its presence means that the rest is whole."""
    summary = stored_summary(folder)
    summary["finishing"]["rounds"] = progress.rounds
    summary["seconds"]["total"] = earlier_seconds + sum(row["seconds"] for row in progress.history)
    files.write_json(folder / "summary.json", summary)
    (folder / stored.NAME).unlink(missing_ok=True)
    return summary


def finish(
    comm: Comm,
    folder: Path,
    cell_size: float | None = None,
    overrides: Mapping[str, Any] | None = None,
    resume: bool = False,
    stop: StopRequests | None = None,
    on_round: Callable[[Row], object] = lambda row: None,
) -> Summary:
    """Returns the content of finished/summary.json, or if the job has stopped, just that status.

    `overrides` apply to the stored config. A true answer from `on_round` stops the job.
    """
    path, stop, started = folder / "finished", stop or StopRequests(), time.perf_counter()
    on_root(comm, lambda: stored_summary(folder))  # which says what is wrong with the folder
    with holding(comm, folder), threadpool_limits(1):
        if resume and (summary := on_root(comm, lambda: read_json(path / "summary.json"))):
            _refuse_other_options(path, summary, cell_size, overrides or {})
            log.info("%s is already finished", folder)
            return summary
        with together(comm):
            workpiece = Workpiece(folder, cell_size, overrides or {}) if comm.rank == 0 else None
        limits = comm.bcast(workpiece and _own_limits(workpiece.config.run, overrides or {}))
        with holding(comm, path) as output:
            levels: Levels | None = None  # on rank 0

            def begin(held: Folder) -> Progress:
                nonlocal levels
                assert workpiece
                progress, levels = _started(workpiece, held, resume)
                (folder / "report.html").unlink(missing_ok=True)  # with an earlier verdict
                return progress

            def save() -> None:
                assert workpiece and levels
                stored.save(path, _problem(workpiece), loop.progress, levels)
                files.write_table(path / "history.csv", loop.progress.history)

            progress = output.do(begin)
            loop = Finishing(output, workpiece, levels, progress)
            set_up, reason = time.perf_counter() - started, ""
            try:
                while not (loop.is_over or reason):
                    row = loop.advance()
                    on_root(comm, save)
                    with together(comm):
                        asked = bool(on_round(dict(row)))
                    reserve = row["seconds"] * (1 + _ROUNDS_PER_CONFIRMATION * loop.confirms_next)
                    reason = stop.agree(comm, limits, reserve, asked)
                if loop.is_over:
                    summary = on_root(comm, lambda: _conclude(path, progress, set_up))
                else:
                    log.info("stopping after round %d, as %s asks", progress.rounds, reason)
                    summary = {"status": "stopped"}
            except Error:
                on_root(comm, lambda: export(folder))
                raise
        for failure in on_root(comm, lambda: export(folder)):
            log.warning("%s; `report` can try again", failure)
    return summary
