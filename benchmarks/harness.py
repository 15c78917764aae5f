"""What the benchmarks share: running a job, and timing two sides in turn."""

import csv
import json
import statistics
import subprocess
import sys
import tempfile
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from hpc_rco.config.writing import toml_value

CONFIGS = Path(__file__).parents[1] / "configs"
MPIEXEC = str(Path(sys.executable).with_name("mpiexec"))


@dataclass
class Run:
    summary: dict
    history: list[dict[str, float]]

    def per_iteration(self, column: str = "seconds") -> float:
        """The mean without the first iteration, which loads the kernels."""
        return statistics.mean(row[column] for row in self.history[1:])


def iterations(count: int) -> dict[str, object]:
    """Settings for exactly this many iterations at penalty 3, with no projection."""
    return {
        "continuation.stages": [[3, 0]],
        "continuation.max_iterations": count,
        "continuation.tolerance": 0,
    }


def command(
    config: str | Path, settings: dict[str, object], ranks: int, verb: str = "run"
) -> list[str]:
    assignments = [
        word for key, value in settings.items() for word in ("--set", f"{key}={toml_value(value)}")
    ]
    return [
        MPIEXEC,
        "-n",
        str(ranks),
        sys.executable,
        "-m",
        "hpc_rco",
        verb,
        str(CONFIGS / config),
        *assignments,
    ]


def run(
    config: str | Path,
    settings: dict[str, object],
    ranks: int = 2,
    output: Path | None = None,
    whole: bool = False,
) -> Run:
    """With no `output`, nothing is kept or drawn. Only a `whole` run has a summary."""
    with tempfile.TemporaryDirectory() as scratch:
        folder, quiet = output or Path(scratch), {"run.pictures": False, "run.checkpoint_every": 0}
        words = command(config, {**({} if output else quiet), **settings}, ranks)
        words += ["--output", str(folder), "--overwrite"]
        with subprocess.Popen(
            words, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, text=True
        ) as job:
            last = str(settings.get("continuation.max_iterations"))
            timed = any(line.split()[:1] == [last] for line in job.stdout if not whole)
            if timed:  # the final solves would only take time
                job.terminate()
        if not timed and job.returncode not in (0, 3, 75):  # a few iterations need not be feasible
            sys.exit(f"failed: {' '.join(words)}")
        rows = csv.DictReader((folder / "history.csv").read_text().splitlines())
        history = [{key: float(value) for key, value in row.items()} for row in rows]
        return Run(json.loads((folder / "summary.json").read_text()) if whole else {}, history)


def compare(
    title: str, rounds: int, first: Callable[[], float], second: Callable[[], float]
) -> None:
    """Print the median of first / second. They take turns, since a shared machine drifts."""
    pairs = [(first(), second()) for _ in range(rounds)]
    ratios = sorted(a / b for a, b in pairs)
    a, b = map(statistics.median, zip(*pairs))
    print(
        f"{title}: {a:.4g} s / {b:.4g} s, median ratio {statistics.median(ratios):.3g} "
        f"({ratios[0]:.3g} to {ratios[-1]:.3g})",
        flush=True,
    )
