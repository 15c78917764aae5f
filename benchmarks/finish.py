"""Time to a finished design: whole runs on two processes, from launch to exit, with their files.

python benchmarks/finish.py pedestal outrigger bridge bracket hook    those in yardsticks/
python benchmarks/finish.py large                               6.3 million cells
python benchmarks/finish.py MY.toml --baseline PATH             in turns with another checkout
python benchmarks/finish.py bridge --baseline PATH --only baseline --store FILE.json
python benchmarks/finish.py bridge --store FILE.json            against that stored baseline
"""

import argparse
import hashlib
import json
import statistics
import tempfile
from dataclasses import asdict, dataclass
from pathlib import Path

from fine_bracket import fine_bracket
from harness import CHECKOUT, CONFIGS, Settings, other_checkout, parser_for, print_ratio, run

from hpc_rco.config.loading import parse_value

YARDSTICKS = CHECKOUT / "benchmarks/yardsticks"


@dataclass
class Finished:
    seconds: float
    iterations: int
    objective: float
    volume_fraction: float
    greyness: float
    peak_memory_bytes: int
    status: str

    def __str__(self) -> str:
        return (
            f"{self.seconds:.1f} s, {self.iterations} iterations, objective {self.objective:.6g}, "
            f"volume {self.volume_fraction:.4f}, greyness {self.greyness:.4f}, "
            f"{self.peak_memory_bytes / 1e9:.2f} GB, {self.status}"
        )


class Store:
    """A baseline's results in a JSON file, by the config's text and the command line's changes."""

    def __init__(self, path: Path | None, config: Path, changes: Settings) -> None:
        digest = hashlib.sha256(config.read_bytes() + repr(changes).encode()).hexdigest()
        self._path, self._key = path, f"{config.name} {digest[:12]}"

    def _entries(self) -> dict[str, list[dict]]:
        return json.loads(self._path.read_text()) if self._path and self._path.exists() else {}

    def read(self) -> list[Finished]:
        return [Finished(**entry) for entry in self._entries().get(self._key, [])]

    def write(self, results: list[Finished]) -> None:
        if self._path:
            entries = self._entries() | {self._key: [asdict(result) for result in results]}
            self._path.write_text(json.dumps(entries, indent=1) + "\n")


def config_of(name: str) -> Path:
    if name == "large":
        return CONFIGS / "cantilever3d_large.toml"
    return Path(name).resolve() if name.endswith(".toml") else YARDSTICKS / f"{name}.toml"


def settings_of(name: str, scratch: Path) -> Settings:
    if name == "large":
        return {"mesh.cells": [384, 128, 128], "design.radius": 180 / 384, "solver": {}}
    return {"mesh.file": str(fine_bracket(scratch))} if name == "bracket" else {}


def finish(config: Path, settings: Settings, ranks: int, checkout: Path, folder: Path) -> Finished:
    job = run(config, settings, ranks, folder, whole=True, checkout=checkout)
    if job.compiled:
        print("  that run compiled kernels, so it is repeated", flush=True)
        job = run(config, settings, ranks, folder, whole=True, checkout=checkout)
    figures = {key: job.summary[key] for key in Finished.__annotations__ if key != "seconds"}
    return Finished(job.seconds, **figures)


def print_ratios(baseline: list[Finished], this: list[Finished]) -> None:
    """With another number of stored rounds, each of ours is set against their median."""
    seconds = [result.seconds for result in baseline]
    if len(baseline) != len(this):
        seconds = [statistics.median(seconds)] * len(this)
    print_ratio("  baseline / this", seconds, [result.seconds for result in this])
    old, new = baseline[-1], this[-1]
    print(
        f"  this / baseline: iterations {new.iterations / old.iterations:.2f}, objective "
        f"{new.objective / old.objective:.4f}, volume "
        f"{new.volume_fraction / old.volume_fraction:.4f}",
        flush=True,
    )


def race(name: str, options: argparse.Namespace, scratch: Path) -> None:
    print(name, flush=True)
    config, changes = config_of(name), {key: parse_value(value) for key, value in options.set}
    store = Store(options.store, config, changes | {"processes": options.processes})
    results = {"baseline": [] if options.only == "baseline" else store.read(), "this": []}
    for stored in results["baseline"]:
        print(f"  baseline, stored: {stored}")
    checkouts = {"baseline": None if results["baseline"] else options.baseline, "this": CHECKOUT}
    sides = {
        side: path for side, path in checkouts.items() if path and options.only in (None, side)
    }
    if options.store and not results["baseline"] and "baseline" not in sides:
        print(f"  {options.store} holds no baseline for this config")
    settings = settings_of(name, scratch) | changes
    if not options.warm:
        for checkout in sides.values():
            run(
                config,
                settings | {"run.stop_after": 2},
                options.processes,
                whole=True,
                checkout=checkout,
            )
    for _ in range(options.rounds):
        for side, checkout in sides.items():
            folder = (options.output or scratch) / f"{Path(name).stem}-{side}"
            results[side].append(finish(config, settings, options.processes, checkout, folder))
            print(f"  {side}: {results[side][-1]}", flush=True)
            if side == "baseline":
                store.write(results[side])
    if all(results.values()):
        print_ratios(**results)


def assignment(text: str) -> tuple[str, str]:
    key, value = text.split("=", 1)
    return key, value


if __name__ == "__main__":
    parser = parser_for(__doc__)
    parser.add_argument("names", nargs="+", help="yardsticks, or paths that end in .toml")
    parser.add_argument("--baseline", type=other_checkout, metavar="PATH")
    parser.add_argument("--only", choices=["baseline", "this"], help="run this side alone")
    parser.add_argument("--store", type=Path, help="keeps a baseline's results, and reuses them")
    parser.add_argument("--processes", type=int, default=2)
    parser.add_argument("--rounds", type=int, default=1)
    parser.add_argument("--warm", action="store_true", help="the kernels are compiled: no warm-up")
    parser.add_argument("--set", type=assignment, action="append", default=[], metavar="KEY=VALUE")
    parser.add_argument("--output", type=Path, help="a folder that keeps each side's last run")
    arguments = parser.parse_args()
    if arguments.only == "baseline" and not arguments.baseline:
        parser.error("--only baseline needs --baseline")
    if arguments.store and not arguments.store.parent.is_dir():
        parser.error(f"--store: there is no folder {arguments.store.parent}")
    for name in arguments.names:
        if not config_of(name).is_file():
            parser.error(f"there is no {config_of(name)}")
    with tempfile.TemporaryDirectory() as scratch:
        for name in arguments.names:
            race(name, arguments, Path(scratch))
