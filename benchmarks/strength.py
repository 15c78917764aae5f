"""The figures of docs/strength.md.

python benchmarks/strength.py bracket      the L-bracket on the grid, and with `--mesh` as a mesh
python benchmarks/strength.py scenarios    under 10,000 scenarios, against the mean load's design
python benchmarks/strength.py picture      of those three designs, given the same --output
python benchmarks/strength.py cost         an iteration with a stress limit, against one without
"""

import argparse
import tempfile
from pathlib import Path

import numpy as np
from harness import CONFIGS, compare, iterations, run

from hpc_rco import evaluate, load_config, read_result

BRACKET, SCENARIOS = "l_bracket/l_bracket.toml", "l_bracket/scenarios.toml"


def published_deck(path: Path, count: int) -> None:
    """The L of `count` squares along its edge, whose load is shared equally by the tip's nodes."""
    y, x = np.indices((count + 1, count + 1)).reshape(2, -1)
    arm = round(0.4 * count)
    lines = ["*NODE"]
    lines += [
        f"{n + 1}, {x[n] / count}, {y[n] / count}" for n in np.flatnonzero(np.minimum(x, y) <= arm)
    ]
    firsts = 1 + np.flatnonzero((np.minimum(x, y) < arm) & (np.maximum(x, y) < count))
    lines += ["*ELEMENT, TYPE=CPS4"]
    lines += [f"{n}, {n}, {n + 1}, {n + count + 2}, {n + count + 1}" for n in firsts]
    tip = 1 + np.flatnonzero((x == count) & (y > 0.34 * count) & (y <= arm))
    lines += ["*STEP", "*STATIC", "*CLOAD", *(f"{n}, 2, {-2 / len(tip)}" for n in tip), "*END STEP"]
    path.write_text("\n".join(lines) + "\n")


def show(title: str, summary: dict) -> None:
    print(
        f"{title}: {summary['status']} after {summary['iterations']} iterations and "
        f"{summary['seconds']['total']:.0f} s, volume {summary['volume_fraction']:.4f}, stress "
        f"{summary['stress']:.2f}, greyness {summary['greyness']:.3f}, thresholded stress "
        f"{summary['thresholded']['stress']:.1f}",
        flush=True,
    )


def bracket(arguments: argparse.Namespace) -> None:
    deck, kind = arguments.output / "published.inp", "mesh" if arguments.mesh else "grid"
    published_deck(deck, 280)
    mesh = {"file": str(deck)} if arguments.mesh else {"file": str(deck), "cell_size": 1 / 280}
    settings = {"mesh": mesh, "loads": []}
    show(kind, run(BRACKET, settings, arguments.processes, arguments.output / kind, True).summary)


def scenarios(arguments: argparse.Namespace) -> None:
    mean_load = {"scenarios.count": 1, "loads.down.amplitude": 0.7, "loads.along.amplitude": 0}
    for title, settings in (("all scenarios", {}), ("mean load", mean_load)):
        folder = arguments.output / title.replace(" ", "_")
        show(title, run(SCENARIOS, settings, arguments.processes, folder, True).summary)
    config, design = load_config(CONFIGS / SCENARIOS), read_result(arguments.output / "mean_load")
    tried = evaluate(config, design)
    over = (tried.peak_stress > 100.5) @ tried.density / tried.density.sum()
    print(
        f"the mean load's design in all scenarios: stress {tried.summary['stress']:.0f}, with "
        f"{over:.0%} of its material over the limit"
    )


def picture(arguments: argparse.Namespace) -> None:
    """From the results that `bracket` and `scenarios` have left in --output."""
    import matplotlib.pyplot as plt

    results = [read_result(arguments.output / n) for n in ("grid", "all_scenarios", "mean_load")]
    results[2] = evaluate(load_config(CONFIGS / SCENARIOS), results[2])
    titles = ["One load", "10,000 scenarios", "Their mean load, in all 10,000"]
    colours = plt.get_cmap("viridis").with_extremes(over="deeppink")
    figure, panels = plt.subplots(1, 3, figsize=(11, 3.6), layout="constrained")
    for panel, result, title in zip(panels, results, titles):
        count = round(0.5 / result.centroids[0, 0])
        x, y = (result.centroids * count).astype(int).T
        stress = np.full((count, count), np.nan)
        stress[y, x] = np.where(result.density >= 0.5, result.peak_stress, np.nan)
        image = panel.imshow(
            stress, colours, vmin=0, vmax=100.5, origin="lower", extent=(0, 1, 0, 1)
        )
        panel.plot([0, 1, 1, 0.4, 0.4, 0, 0], [0, 0, 0.4, 0.4, 1, 1, 0], color="0.7", linewidth=0.7)
        panel.set_title(title)
        panel.set_axis_off()
    figure.colorbar(image, ax=panels, extend="max", label="peak stress")
    figure.savefig(CONFIGS.parent / "docs/images/l_bracket.png", dpi=100)


def _block(patterns: int, count: int, problem: dict) -> dict[str, object]:
    """192,000 cells, with loads on patches of the top and the end whose means are far from 0."""
    random, loads = np.random.default_rng(0), []
    for n in range(patterns):
        x = 120 - 10 * n
        loads.append(
            {
                "where": {"x": [x - 6, x], "y": 40, "z": [4 * n % 30, 4 * n % 30 + 10]},
                "force": random.normal(size=3).tolist(),
                "amplitude": {"normal": [1, 0.2]},
            }
        )
    mesh = {"cells": [120, 40, 40]}
    return {"mesh": mesh, "loads": loads, "scenarios": {"count": count}, "problem": problem}


def cost(arguments: argparse.Namespace) -> None:
    def seconds(patterns: int, count: int, minimize: str) -> float:
        problem = {"minimize": minimize, "volume_fraction": 0.3}
        settings = _block(patterns, count, problem) | iterations(arguments.iterations)
        settings["design"] = {"min_stiffness": 1e-6}
        return run("single_load.toml", settings, arguments.processes).per_iteration()

    for patterns in (6, 10):
        compare(
            f"load rank {patterns}, stress / compliance",
            arguments.rounds,
            lambda n=patterns: seconds(n, 1000, "stress"),
            lambda n=patterns: seconds(n, 1000, "mean"),
        )
        compare(
            f"load rank {patterns}, 100,000 / 1,000 scenarios",
            arguments.rounds,
            lambda n=patterns: seconds(n, 100_000, "stress"),
            lambda n=patterns: seconds(n, 1000, "stress"),
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("what", choices=["bracket", "scenarios", "picture", "cost"])
    parser.add_argument("--mesh", action="store_true")
    parser.add_argument("--processes", type=int, default=2)
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--iterations", type=int, default=20)
    parser.add_argument("--output", type=Path, help="where to keep the results")
    parsed = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        parsed.output = (parsed.output or Path(scratch)).absolute()
        parsed.output.mkdir(parents=True, exist_ok=True)
        {"bracket": bracket, "scenarios": scenarios, "picture": picture, "cost": cost}[parsed.what](
            parsed
        )
