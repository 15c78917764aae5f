"""The verb `scale`. It starts one job per rank count, and never starts MPI itself."""

import math
import shlex
import signal
import subprocess
import sys
from argparse import Namespace
from pathlib import Path
from typing import Any

from hpc_rco.cli import launcher, options
from hpc_rco.cli.console import log
from hpc_rco.config.loading import load_config, make_config
from hpc_rco.config.schema import Config
from hpc_rco.config.writing import toml_value
from hpc_rco.errors import Error, InputError
from hpc_rco.export.pictures.scaling_plots import collect
from hpc_rco.storage import files
from hpc_rco.storage.folder import Folder, already_used, read_json


def weak_settings(config: Config, growth: float) -> dict[str, object]:
    """A finer grid of the same part, with `growth` times the cells and the same filter stencil."""
    cells = config.mesh.cells
    if cells is None or config.scenarios.file:
        raise InputError(
            "--weak refines a grid, so it needs mesh.cells, and loads that are not in a "
            "scenarios.file"
        )
    ratio = growth ** (1 / len(cells))
    finer = [max(round(count * ratio), 1) for count in cells[1:]]
    finer.insert(0, max(round(growth * math.prod(cells) / math.prod(finer)), 1))
    settings: dict[str, object] = {"mesh.cells": finer, "mesh.size": config.mesh.size or cells}
    for length in config.design.given("radius", "min_size"):
        settings[f"design.{length}"] = getattr(config.design, length) / ratio
    return settings


def _problem(config: Config) -> dict[str, Any]:
    return {k: v for k, v in config.tables().items() if k not in ("run", "continuation")}


def _study(arguments: Namespace, config: Config) -> dict[str, Any]:
    """What the points of one study have in common."""
    base = arguments.base or arguments.ranks[0] if arguments.weak else None
    study = {"kind": "weak" if arguments.weak else "strong", "base": base, **_problem(config)}
    study["solver"]["adaptive"] = False
    return study


def _stored_study(point: Path) -> dict[str, Any]:
    """Through the schema, so that a key added since the point was run gets its default."""
    stored = read_json(point)
    tables = {key: value for key, value in stored.items() if key not in ("kind", "base")}
    try:
        return stored | _problem(make_config(tables))
    except InputError:
        return stored


def _launch(command: list[str]) -> subprocess.CompletedProcess[str]:
    """The job ends if this process is told to."""
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    pipes: dict[str, Any] = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    try:
        job = subprocess.Popen(command, stdin=subprocess.DEVNULL, errors="replace", **pipes)
    except OSError as error:
        raise InputError(f"cannot start {command[0]}: {error.strerror}; see --launcher") from error
    with job:
        try:
            printed = job.communicate()
        finally:
            job.terminate()
    return subprocess.CompletedProcess(command, job.returncode, *printed)


def _run(arguments: Namespace, config: Config, ranks: int, folder: Path) -> None:
    settings: dict[str, object] = {
        "continuation.stages": [[3, 0]],
        "continuation.max_iterations": arguments.iterations + 1,  # the first is not timed
        "continuation.last_iterations": arguments.iterations + 1,
        "continuation.tolerance": 0,
        "solver.adaptive": False,  # so that every point does the same work in each iteration
        "run.stop_after": arguments.iterations + 2,
        "run.checkpoint_every": 0,
        "run.pictures": False,
    }
    if arguments.weak:
        settings |= weak_settings(config, ranks / (arguments.base or arguments.ranks[0]))
    own = [text for text in arguments.set if not text.startswith("continuation.")]
    assignments = own + [f"{key}={toml_value(value)}" for key, value in settings.items()]
    command = shlex.split(arguments.launcher.replace("{ranks}", str(ranks)))
    if (
        command[:1] == ["mpiexec"]
        and (beside := Path(sys.executable).with_name("mpiexec")).exists()
    ):
        command[0] = str(beside)
    command += [
        sys.executable,
        "-m",
        "hpc_rco",
        "run",
        str(arguments.config),
        "--output",
        str(folder),
        "--overwrite",
    ]
    command += [word for text in assignments for word in ("--set", text)] + ["--", *arguments.petsc]
    log.info("running on %d processes", ranks)
    job = _launch(command)
    if folder.is_dir():
        with files.replacing(folder / "log.txt") as partial:
            partial.write_text(job.stdout + job.stderr, "utf-8")
    if job.returncode not in (0, 3):  # a few iterations need not be feasible
        kind = InputError if job.returncode == 2 else Error
        cause = job.stderr.strip().removeprefix("error: ") or f"exit status {job.returncode}"
        raise kind(f"the run on {ranks} processes failed: {cause}")
    if (used := read_json(folder / "summary.json").get("ranks")) != ranks:
        raise InputError(
            f"--launcher started {used} processes where {ranks} were wanted; it needs {{ranks}}"
        )


def main(arguments: Namespace) -> int:
    if (launcher.launched_as() or (1, 0))[0] > 1:
        raise InputError("`scale` starts its own jobs, so run it without mpiexec")
    if not (arguments.ranks or arguments.collect):
        raise InputError("`scale` needs --ranks, such as --ranks 1,2,4, or --collect")
    config = load_config(arguments.config, options.overrides(arguments))
    path = options.output_folder(arguments, "-weak" if arguments.weak else "-strong")
    with options.removed_if_unused(path, arguments):
        points = {} if arguments.collect else {n: path / f"ranks-{n}" for n in arguments.ranks}
        # The jobs of one study share the folder, so just the points asked for must be new.
        study = _study(arguments, config) if points else {}
        for done in sorted(path.glob("ranks-*/point.json")):
            stored = _stored_study(done)
            if done.parent in points.values():
                if not arguments.overwrite:
                    raise already_used(done.parent, resumable=False)
            elif differing := [key for key in study if stored.get(key) != study[key]]:
                raise InputError(
                    f"{done.parent} is of a study with another {' and '.join(differing)}; choose "
                    "another --output"
                )
        for ranks, point in points.items():
            _run(arguments, config, ranks, point)
            files.write_json(point / "point.json", study)
        with Folder(path, wait=True):
            for line in collect(path):
                log.info("%s", line)
    log.info("wrote scaling.csv and scaling.png in %s", path)
    return 0
