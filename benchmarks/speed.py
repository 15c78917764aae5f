"""Time and memory per design iteration. Run it inside the environment, on an idle machine.

python benchmarks/speed.py gamg cells scenarios ranks start memory auto large
python benchmarks/speed.py tetrahedra auto-on-a-mesh --mesh FINE.msh
python benchmarks/speed.py one-load --peer 'COMMAND'      20 iterations of configs/single_load.toml
python benchmarks/speed.py ten-loads --peer 'COMMAND'     10 of the paper's 3D mean, cone radius 3

A peer must print `time: SECONDS` for each iteration.
"""

import argparse
import math
import re
import statistics
import subprocess
import tempfile
import time
from functools import partial
from pathlib import Path

from harness import CONFIGS, command, compare, iterations, run

CANTILEVER, PAPER = "cantilever3d.toml", "paper/3d_mean.toml"


def refined(cells: list[int], count: int = 8) -> dict[str, object]:
    """The cantilever on another grid, with a filter of three cells."""
    return {
        "mesh.cells": cells,
        "mesh.size": [60, 20, 20],
        "design.radius": 180 / cells[0],
        "solver.tolerance": 1e-5,
        **iterations(count),
    }


def seconds(config: str | Path, settings: dict[str, object], ranks: int = 2) -> float:
    return run(config, settings, ranks).per_iteration()


def against(
    method: str, title: str, config: str | Path, settings: dict[str, object], rounds: int
) -> None:
    sides = (
        partial(seconds, config, {**settings, "solver.method": m}) for m in (method, "multigrid")
    )
    compare(f"{title}, {method} / multigrid", rounds, *sides)


def against_direct(title: str, loads: int, settings: dict[str, object]) -> None:
    """With this many random loads, on a part that is held at x = 0."""
    patterns = [{"where": {"surface": True}, "random": {"count": loads}}]
    settings = {"design.min_stiffness": 1e-3, "loads": patterns, **settings}
    against("direct", f"{title}, {loads} loads", "single_load.toml", settings, 1)


def gamg(options: argparse.Namespace) -> None:
    against(
        "gamg",
        "the paper's 3D problem",
        PAPER,
        {**iterations(10), "solver.tolerance": 1e-5},
        options.rounds,
    )


def tetrahedra(options: argparse.Namespace) -> None:
    """`--mesh` is configs/bracket/bracket.geo, meshed finer."""
    with tempfile.TemporaryDirectory() as folder:
        config = Path(folder, "tetrahedra.toml")
        config.write_text(
            '[[supports]]\nwhere = { set = "bolts" }\n[problem]\nvolume_fraction = 0.3\n'
            '[[loads]]\nwhere = { set = "seat" }\nrandom = { count = 10 }\n'
        )
        mesh = str((options.mesh or CONFIGS / "bracket/bracket.msh").resolve())
        against("gamg", "tetrahedra", config, {"mesh.file": mesh, **iterations(8)}, options.rounds)


def against_peer(options: argparse.Namespace, config: str, settings: dict[str, object]) -> None:
    def peer() -> float:
        printed = subprocess.run(
            options.peer, shell=True, check=True, capture_output=True, text=True
        ).stdout
        lines = [line for line in printed.splitlines() if re.search(options.pattern, line)]
        print("  peer:", lines[-1])
        return statistics.mean(float(re.findall(options.pattern, line)[0]) for line in lines[1:])

    def ours() -> float:
        job = run(config, {**settings, "solver.tolerance": 1e-6})
        print("  hpc_rco: objective", job.history[-1]["objective"])
        return job.per_iteration()

    compare("peer / hpc_rco", options.rounds, peer, ours)


def one_load(options: argparse.Namespace) -> None:
    against_peer(options, "single_load.toml", iterations(20))


def ten_loads(options: argparse.Namespace) -> None:
    against_peer(options, PAPER, {**iterations(10), "design.filter": "cone"})


def cells(options: argparse.Namespace) -> None:
    def per_million(counts: list[int]) -> float:
        job = run(CANTILEVER, refined(counts, 6))
        print(f"  {counts} cells: {job.per_iteration('solver_iterations'):.1f} CG iterations")
        return job.per_iteration() * 1e6 / math.prod(counts)

    sides = (partial(per_million, counts) for counts in ([264, 88, 88], [120, 40, 40]))
    compare("per million cells, 2,044,416 / 192,000 cells", options.rounds, *sides)


def scenarios(options: argparse.Namespace) -> None:
    sides = (
        partial(seconds, CANTILEVER, {**refined([120, 40, 40], 6), "scenarios.count": n})
        for n in (100_000, 1000)
    )
    compare("100,000 / 1,000 scenarios", options.rounds, *sides)


def ranks(options: argparse.Namespace) -> None:
    compare(
        "1 rank / 2 ranks",
        options.rounds,
        *(partial(seconds, CANTILEVER, refined([120, 40, 40], 6), n) for n in (1, 2)),
    )


def start(options: argparse.Namespace) -> None:
    def to_first_line() -> float:
        with tempfile.TemporaryDirectory() as folder:
            words = [*command(CANTILEVER, {"run.stop_after": 1}, 2), "--output", folder]
            started = time.perf_counter()
            with subprocess.Popen(
                words, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, text=True
            ) as job:
                times = [time.perf_counter() for line in job.stdout if line.split()[:1] == ["1"]]
            return times[0] - started

    print(
        "start to the end of the first iteration: "
        f"{statistics.median(to_first_line() for _ in range(5)):.2f} s"
    )


def memory(options: argparse.Namespace) -> None:
    for title, config, pair in (
        (
            "one pattern",
            "single_load.toml",
            [
                {"mesh.cells": [2 * n, n, n], "design.radius": 2.56 / n, **iterations(2)}
                for n in (48, 96)
            ],
        ),
        ("ten patterns", CANTILEVER, [refined([3 * n, n, n], 2) for n in (32, 64)]),
    ):
        small, big = (run(config, settings, whole=True).summary for settings in pair)
        slope = (big["peak_memory_bytes"] - small["peak_memory_bytes"]) / (
            big["cells"] - small["cells"]
        )
        print(f"{title}: {slope:.0f} bytes per added cell", flush=True)


def auto(options: argparse.Namespace) -> None:
    """The measurements behind solver.method = "auto"."""
    for counts, loads in (
        ([40, 20], 10),
        ([160, 40], 10),
        ([160, 40], 100),
        ([400, 200], 10),
        ([400, 200], 100),
        ([12, 6, 6], 10),
        ([30, 10, 10], 10),
        ([30, 10, 10], 100),
        ([30, 10, 10], 400),
    ):
        settings = {
            "mesh.cells": counts,
            "mesh.size": counts,
            "design.radius": 2,
            "problem.volume_fraction": 0.4,
            **iterations(6),
        }
        against_direct(str(counts), loads, settings)


def auto_on_a_mesh(options: argparse.Namespace) -> None:
    mesh = options.mesh or CONFIGS / "bracket/bracket.msh"
    settings = {
        "mesh.file": str(mesh.resolve()),
        "design.radius": 5,
        "problem.volume_fraction": 0.3,
        "solver.tolerance": 1e-5,
        **iterations(5),
    }
    for loads in (6, 40):
        against_direct(mesh.name, loads, settings)


def large(options: argparse.Namespace) -> None:
    job = run(CANTILEVER, {**refined([384, 128, 128]), "run.stop_after": 3}, whole=True)
    print(
        f"{job.summary['dofs']:,} unknowns: {job.per_iteration():.1f} s and "
        f"{job.per_iteration('solver_iterations'):.1f} CG iterations each, "
        f"{job.summary['peak_memory_bytes'] / 1e9:.2f} GB"
    )


if __name__ == "__main__":
    known = {
        f.__name__.replace("_", "-"): f
        for f in (
            gamg,
            tetrahedra,
            one_load,
            ten_loads,
            cells,
            scenarios,
            ranks,
            start,
            memory,
            auto,
            auto_on_a_mesh,
            large,
        )
    }
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("names", nargs="+", choices=known)
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--mesh", type=Path)
    parser.add_argument("--peer")
    parser.add_argument("--pattern", default=r"\btime: ([\d.]+)", help="finds a peer's seconds")
    arguments = parser.parse_args()
    if {"one-load", "ten-loads"} & set(arguments.names) and not arguments.peer:
        parser.error("that benchmark needs --peer")
    for name in arguments.names:
        known[name](arguments)
