"""Reproduce the tables of Tarek and Ray. Run it inside the environment, on an idle machine.

python benchmarks/paper.py [naive] [cost] [optima] [--output DIR]
"""

import os
import statistics
import time
from contextlib import closing
from pathlib import Path

from harness import CONFIGS, parser_for, run

#: The paper's optimum and its seconds.
PAPER = {
    "2d_mean": (9392.8, 491.5),
    "2d_mean_std": (28283.7, 229.8),
    "2d_max": (0.584, 662.7),
    "3d_mean": (22072.1, 3849.6),
    "3d_mean_std": (54848.8, 3528.2),
    "3d_max": (0.791, 43740.6),
}


def value_and_gradient(measure: str, settings: dict[str, object]) -> tuple[float, float]:
    """Of the solid 2D design on one rank: the value, and the median seconds with its gradient."""
    import numpy as np

    from hpc_rco import load_config
    from hpc_rco.parallel.petsc import MPI
    from hpc_rco.problem.model import Model
    from hpc_rco.response import risk
    from hpc_rco.response.compliance import compliances

    config = load_config(CONFIGS / "paper/2d_mean.toml", {"solver.method": "direct", **settings})
    times = []
    with closing(Model(MPI.COMM_SELF, config)) as model:
        for _ in range(4):
            started = time.perf_counter()
            analysis = model.analyse(np.ones(model.mesh.cell_count), 1, 0)
            value, weights = getattr(risk, measure)(
                analysis.compliances, model.scenarios.probabilities
            )
            model.by_x(analysis.design, compliances(analysis).gradient(weights))
            times.append(time.perf_counter() - started)
    return value, statistics.median(times[1:])


def naive(folder: Path) -> None:
    print("| Measure | Naive | SVD | Naive, s | SVD, s | Ratio |")
    for measure in ("mean", "std"):
        slow, fast = (
            value_and_gradient(measure, {"solver.evaluation": way}) for way in ("naive", "svd")
        )
        print(
            f"| {measure} | {slow[0]:.4f} | {fast[0]:.4f} | {slow[1]:.2f} | {fast[1]:.3f} | "
            f"{slow[1] / fast[1]:.0f} |"
        )


def cost(folder: Path) -> None:
    print("| Scenarios | Rank | Naive, s | SVD, s |")
    for count, rank in (
        (100, 10),
        (1000, 10),
        (100_000, 10),
        (1_000_000, 10),
        (1000, 1),
        (1000, 100),
        (1000, 500),
    ):
        loads = [
            {"where": {"surface": True}, "random": {"count": rank}, "amplitude": {"normal": [0, 1]}}
        ]
        settings = {"loads": loads, "scenarios.count": count}
        slow = (
            f"{value_and_gradient('std', {**settings, 'solver.evaluation': 'naive'})[1]:.2f}"
            if count <= 1000 and rank == 10
            else ""
        )
        print(
            f"| {count:,} | {rank} | {slow} | {value_and_gradient('std', settings)[1]:.3f} |",
            flush=True,
        )


def optima(folder: Path) -> None:
    from hpc_rco.export.pictures import plotting
    from hpc_rco.export.pictures.sweep_plots import designs_side_by_side

    print("| Problem | Paper | hpc_rco | Ratio | max | Iterations | Paper, s | hpc_rco, s |")
    for name, (optimum, seconds) in PAPER.items():
        found = run(f"paper/{name}.toml", {}, output=folder / name, whole=True).summary
        print(
            f"| {name} | {optimum} | {found['objective']:.6g} | {found['objective'] / optimum:.3f} "
            "| "
            f"{found['max']:.0f} | {found['iterations']} | {seconds:.0f} | "
            f"{found['seconds']['total']:.0f} |",
            flush=True,
        )
    for dim in ("2d", "3d"):
        names = [name for name in PAPER if name.startswith(dim)]
        plotting.save(
            designs_side_by_side([folder / name for name in names], names),
            folder / f"paper_{dim}.png",
        )


if __name__ == "__main__":
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    known = {part.__name__: part for part in (optima, naive, cost)}
    parser = parser_for(__doc__)
    parser.add_argument("parts", nargs="*", help="default: all")
    parser.add_argument("--output", type=Path, default=Path("results/paper"))
    arguments = parser.parse_args()
    if set(arguments.parts) - set(known):
        parser.error(f"the parts are {', '.join(known)}")
    # In this order: a process that has started MPI cannot start mpiexec.
    for name, part in known.items():
        if name in (arguments.parts or known):
            part(arguments.output)
