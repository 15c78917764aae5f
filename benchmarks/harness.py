"""What the benchmarks share: running a job, and timing several sides in turn."""

import argparse
import csv
import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

from hpc_rco.config.writing import toml_value

CHECKOUT = Path(__file__).resolve().parents[1]
CONFIGS = CHECKOUT / "configs"
MPIEXEC = str(Path(sys.executable).with_name("mpiexec"))

Settings = dict[str, object]
Key = TypeVar("Key")


@dataclass
class Run:
    summary: dict
    history: list[dict[str, float]]
    seconds: float  # from launch to exit
    compiled: bool  # whether some of them went into compiling kernels

    def per_iteration(self, column: str = "seconds") -> float:
        """The mean without the first iteration, which loads the kernels."""
        return statistics.mean(row[column] for row in self.history[1:])


def iterations(count: int, tolerance: float = 1e-5) -> Settings:
    """Settings for exactly this many iterations at penalty 3, with no projection.

    They state the stage and the solver's tolerance, so that no default changes the work.
    """
    return {
        "continuation.stages": [[3, 0]],
        "continuation.max_iterations": count,
        "continuation.tolerance": 0,
        "solver.tolerance": tolerance,
    }


def parser_for(description: str) -> argparse.ArgumentParser:
    """Its help keeps the lines of a script's docstring."""
    return argparse.ArgumentParser(
        description=description, formatter_class=argparse.RawTextHelpFormatter
    )


def other_checkout(text: str) -> Path:
    """The type of --baseline. Python would pass over a wrong path, and run the installed code."""
    path = Path(text).resolve()
    if not (path / "hpc_rco/__main__.py").is_file():
        raise argparse.ArgumentTypeError(f"{path} is not a checkout of hpc_rco")
    return path


def launch(
    config: str | Path, settings: Settings, ranks: int, folder: Path, checkout: Path = CHECKOUT
) -> subprocess.Popen[str]:
    """Start a run of this checkout's code. Without -P, that in the working folder would win."""
    words = [MPIEXEC, "-n", str(ranks), sys.executable, "-P", "-m", "hpc_rco", "run"]
    words += [str(CONFIGS / config), "--output", str(folder), "--overwrite"]
    for key, value in settings.items():
        words += ["--set", f"{key}={toml_value(value)}"]
    search = os.pathsep.join(filter(None, [str(checkout), os.environ.get("PYTHONPATH")]))
    return subprocess.Popen(
        words,
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        text=True,
        env={**os.environ, "PYTHONPATH": search},
    )


def run(
    config: str | Path,
    settings: Settings,
    ranks: int = 2,
    output: Path | None = None,
    whole: bool = False,
    checkout: Path = CHECKOUT,
) -> Run:
    """With no `output`, nothing is kept or drawn. Only a `whole` run has a summary."""
    with tempfile.TemporaryDirectory() as scratch:
        folder, quiet = output or Path(scratch), {"run.pictures": False, "run.checkpoint_every": 0}
        settings = {**({} if output else quiet), **settings}
        last = str(settings.get("continuation.max_iterations"))
        started, compiled, timed = time.perf_counter(), False, False
        with launch(config, settings, ranks, folder, checkout) as job:
            for line in job.stdout:
                compiled |= "compiling kernels" in line
                if timed := not whole and line.split()[:1] == [last]:
                    job.terminate()  # the final solves would only take time
                    break
        seconds = time.perf_counter() - started
        if not timed and job.returncode not in (0, 3, 75):  # a few iterations need not be feasible
            sys.exit(f"failed: {' '.join(job.args)}")
        rows = csv.DictReader((folder / "history.csv").read_text().splitlines())
        history = [{key: float(value) for key, value in row.items()} for row in rows]
        summary = json.loads((folder / "summary.json").read_text()) if whole else {}
        return Run(summary, history, seconds, compiled)


def take_turns(rounds: int, sides: Mapping[Key, Callable[[], float]]) -> dict[Key, list[float]]:
    """Each side's figure in each round. They take turns, since a shared machine drifts."""
    figures = [[side() for side in sides.values()] for _ in range(rounds)]
    return {key: list(column) for key, column in zip(sides, zip(*figures))}


def print_ratio(title: str, first: Sequence[float], second: Sequence[float]) -> None:
    """The medians of two sides' seconds, and the median and range of the rounds' ratios."""
    ratios = sorted(a / b for a, b in zip(first, second))
    print(
        f"{title}: {statistics.median(first):.4g} s / {statistics.median(second):.4g} s, "
        f"median ratio {statistics.median(ratios):.3g} ({ratios[0]:.3g} to {ratios[-1]:.3g})",
        flush=True,
    )


def compare(
    title: str, rounds: int, first: Callable[[], float], second: Callable[[], float]
) -> None:
    print_ratio(title, *take_turns(rounds, {1: first, 2: second}).values())
