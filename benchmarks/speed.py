"""Time and memory per design iteration. Run it inside the environment, on an idle machine.

python benchmarks/speed.py gamg tetrahedra cells scenarios ranks start memory large
python benchmarks/speed.py auto auto-on-a-mesh
python benchmarks/speed.py ten-loads --peer /PATH/python                 one that has pyMOTO
python benchmarks/speed.py ten-loads-untuned --peer /PATH/python         with its default smoother
python benchmarks/speed.py one-load --peer 'mpiexec -n 2 /PATH/topopt'   TopOpt_in_PETSc
python benchmarks/speed.py openmp --peer 'OMP_NUM_THREADS=2 /PATH/top3d' TopOpt-in-OpenMP

With --baseline, another checkout takes turns with this one. finish.py times whole runs.
"""

import argparse
import math
import statistics
import tempfile
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path

from fine_bracket import fine_bracket
from harness import (
    CHECKOUT,
    Settings,
    iterations,
    launch,
    other_checkout,
    parser_for,
    print_ratio,
    run,
    take_turns,
)
from peers import PEERS, TOLERANCE

CANTILEVER, PAPER = "cantilever3d.toml", "paper/3d_mean.toml"
BASELINE, THIS = "baseline", "this checkout"

#: Gives seconds, for the code of a checkout.
Side = Callable[[Path], float]


@dataclass
class Bench:
    """What the command line asks of every benchmark."""

    options: argparse.Namespace
    scratch: Path

    @property
    def checkouts(self) -> dict[str, Path]:
        baseline = {BASELINE: self.options.baseline} if self.options.baseline else {}
        return {**baseline, THIS: CHECKOUT}

    @cached_property
    def mesh(self) -> str:
        return str((self.options.mesh or fine_bracket(self.scratch)).resolve())

    def iterations(self, count: int) -> Settings:
        return iterations(self.options.iterations or count)

    def compare(self, title: str, sides: dict[str, Side], rounds: int = 0) -> None:
        """Print the first side over the second for each checkout, then the checkouts' ratios."""
        turns = {
            (name, label): partial(side, checkout)
            for name, side in sides.items()
            for label, checkout in self.checkouts.items()
        }
        times = take_turns(rounds or self.options.rounds, turns)
        for label in self.checkouts:
            pair = (times[name, label] for name in sides)
            print_ratio(f"{title}, {' / '.join(sides)}, {label}", *pair)
        if self.options.baseline:
            for name in sides:
                pair = times[name, BASELINE], times[name, THIS]
                print_ratio(f"{title}, {name}, {BASELINE} / {THIS}", *pair)


def refined(cells: list[int]) -> Settings:
    """The cantilever on another grid, with a filter of three cells."""
    return {"mesh.cells": cells, "mesh.size": [60, 20, 20], "design.radius": 180 / cells[0]}


def timed(config: str | Path, settings: Settings, ranks: int = 2) -> Side:
    return lambda checkout: run(config, settings, ranks, checkout=checkout).per_iteration()


def methods(rival: str, config: str | Path, settings: Settings) -> dict[str, Side]:
    return {m: timed(config, {**settings, "solver.method": m}) for m in (rival, "multigrid")}


def against_direct(bench: Bench, title: str, loads: int, settings: Settings) -> None:
    """With this many random loads, on a part that is held at x = 0."""
    patterns = [{"where": {"surface": True}, "random": {"count": loads}}]
    settings = {"design.min_stiffness": 1e-3, "loads": patterns, **settings}
    bench.compare(f"{title}, {loads} loads", methods("direct", "single_load.toml", settings), 1)


def against_peer(name: str, bench: Bench) -> None:
    """The first objectives show that both solve one problem. The last depend on the optimizer."""
    peer = PEERS[name]
    count = bench.options.iterations or peer.iterations
    problem = peer.prepare(bench.scratch)

    def mean_seconds(who: str, rows: list[tuple[float, float]]) -> float:
        print(f"  {who}: objective from {rows[0][0]:.6g} to {rows[-1][0]:.6g}", flush=True)
        return statistics.mean(seconds for _, seconds in rows[1:])

    def theirs() -> float:
        return mean_seconds(peer.name, peer.run(bench.options.peer, count, bench.scratch))

    def ours(label: str, checkout: Path) -> float:
        settings = {**problem, **iterations(count, TOLERANCE)}
        job = run(peer.config, settings, checkout=checkout)
        if job.compiled:
            job = run(peer.config, settings, checkout=checkout)
        return mean_seconds(label, [(row["objective"], row["seconds"]) for row in job.history])

    sides = {label: partial(ours, label, path) for label, path in bench.checkouts.items()}
    times = take_turns(bench.options.rounds, {peer.name: theirs, **sides})
    for label in sides:
        print_ratio(f"{peer.name} / {label}", times[peer.name], times[label])
    if bench.options.baseline:
        print_ratio(f"{BASELINE} / {THIS}", times[BASELINE], times[THIS])


def gamg(bench: Bench) -> None:
    bench.compare("the paper's 3D problem", methods("gamg", PAPER, bench.iterations(10)))


def tetrahedra(bench: Bench) -> None:
    config = bench.scratch / "tetrahedra.toml"
    config.write_text(
        '[[supports]]\nwhere = { set = "bolts" }\n[problem]\nvolume_fraction = 0.3\n'
        '[[loads]]\nwhere = { set = "seat" }\nrandom = { count = 10 }\n'
    )
    settings = {"mesh.file": bench.mesh, **bench.iterations(8)}
    bench.compare("tetrahedra", methods("gamg", config, settings))


def cells(bench: Bench) -> None:
    def per_million(counts: list[int], checkout: Path) -> float:
        job = run(CANTILEVER, refined(counts) | bench.iterations(6), checkout=checkout)
        print(f"  {counts} cells: {job.per_iteration('solver_iterations'):.1f} CG iterations")
        return job.per_iteration() * 1e6 / math.prod(counts)

    grids = [264, 88, 88], [120, 40, 40]
    sides = {f"{math.prod(counts):,} cells": partial(per_million, counts) for counts in grids}
    bench.compare("per million cells", sides)


def scenarios(bench: Bench) -> None:
    settings = refined([120, 40, 40]) | bench.iterations(6)
    sides = {
        f"{n:,}": timed(CANTILEVER, settings | {"scenarios.count": n}) for n in (100_000, 1000)
    }
    bench.compare("scenarios", sides)


def ranks(bench: Bench) -> None:
    settings = refined([120, 40, 40]) | bench.iterations(6)
    bench.compare("processes", {str(n): timed(CANTILEVER, settings, n) for n in (1, 2)})


def start(bench: Bench) -> None:
    def to_first_line(checkout: Path) -> float:
        started = time.perf_counter()
        with launch(CANTILEVER, {"run.stop_after": 1}, 2, bench.scratch / "run", checkout) as job:
            times = [time.perf_counter() for line in job.stdout if line.split()[:1] == ["1"]]
        return times[0] - started

    sides = {label: partial(to_first_line, path) for label, path in bench.checkouts.items()}
    for label, times in take_turns(bench.options.rounds, sides).items():
        print(f"start to the end of the first iteration, {label}: {statistics.median(times):.2f} s")


def memory(bench: Bench) -> None:
    def bytes_per_cell(config: str, grids: list[Settings], checkout: Path) -> float:
        def summary(grid: Settings) -> dict:
            job = run(config, grid | bench.iterations(2), whole=True, checkout=checkout)
            if job.compiled:  # the compiler's memory would count
                job = run(config, grid | bench.iterations(2), whole=True, checkout=checkout)
            return job.summary

        small, big = map(summary, grids)
        added = big["peak_memory_bytes"] - small["peak_memory_bytes"]
        return added / (big["cells"] - small["cells"])

    one = [{"mesh.cells": [2 * n, n, n], "design.radius": 2.56 / n} for n in (48, 96)]
    ten = [refined([3 * n, n, n]) for n in (32, 64)]
    for title, config, grids in (
        ("one pattern", "single_load.toml", one),
        ("ten patterns", CANTILEVER, ten),
    ):
        for label, checkout in bench.checkouts.items():
            slope = bytes_per_cell(config, grids, checkout)
            print(f"{title}, {label}: {slope:.0f} bytes per added cell", flush=True)


def auto(bench: Bench) -> None:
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
            **bench.iterations(6),
        }
        against_direct(bench, str(counts), loads, settings)


def auto_on_a_mesh(bench: Bench) -> None:
    settings = {
        "mesh.file": bench.mesh,
        "design.radius": 5,
        "problem.volume_fraction": 0.3,
        **bench.iterations(5),
    }
    for loads in (6, 40):
        against_direct(bench, Path(bench.mesh).name, loads, settings)


def large(bench: Bench) -> None:
    """`finish.py large` times this grid over a whole run."""
    count = bench.options.iterations or 3
    # A run that is stopped has its peak memory, and does not solve the thresholded design.
    settings = refined([384, 128, 128]) | iterations(count + 1) | {"run.stop_after": count}
    for label, checkout in bench.checkouts.items():
        job = run(CANTILEVER, settings, whole=True, checkout=checkout)
        print(
            f"{job.summary['dofs']:,} unknowns, {label}: {job.per_iteration():.1f} s and "
            f"{job.per_iteration('solver_iterations'):.1f} CG iterations each, "
            f"{job.summary['peak_memory_bytes'] / 1e9:.2f} GB",
            flush=True,
        )


if __name__ == "__main__":
    own = gamg, tetrahedra, cells, scenarios, ranks, start, memory, auto, auto_on_a_mesh, large
    known = {benchmark.__name__.replace("_", "-"): benchmark for benchmark in own}
    known |= {name: partial(against_peer, name) for name in PEERS}
    parser = parser_for(__doc__)
    parser.add_argument("names", nargs="+", choices=known)
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--iterations", type=int, help="in place of each benchmark's own count")
    parser.add_argument("--baseline", type=other_checkout, metavar="PATH")
    parser.add_argument("--mesh", type=Path, help="in place of the bracket's 210,000 tetrahedra")
    parser.add_argument("--peer", metavar="COMMAND", help="the benchmark adds its arguments")
    arguments = parser.parse_args()
    if len(PEERS.keys() & arguments.names) != (1 if arguments.peer else 0):
        parser.error(f"--peer goes with one of {', '.join(PEERS)}, and each of them needs it")
    if arguments.rounds < 1 or (arguments.iterations is not None and arguments.iterations < 2):
        parser.error("it takes at least one round, of two iterations: the first is not timed")
    with tempfile.TemporaryDirectory() as scratch:
        bench = Bench(arguments, Path(scratch))
        for name in arguments.names:
            known[name](bench)
