"""One cantilever under each rule of manufacture: its cost, and whether cells and STL obey it.

python benchmarks/manufacture.py FOLDER

It prints the table of docs/manufacture.md and draws FOLDER/manufacture.png. Finished runs in
FOLDER are not repeated.
"""

import sys
import time
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from mpl_toolkits.mplot3d.art3d import Poly3DCollection

import hpc_rco
from hpc_rco.config.design import DesignConfig
from hpc_rco.geometry.surface import area_vectors
from hpc_rco.manufacture.rules import broken_shares
from hpc_rco.mesh.grid.box import Grid
from hpc_rco.parallel.petsc import MPI

CELLS = [54, 26, 22]
RULES = {
    "no rule": {},
    "min_size = 4": {"min_size": 4.0},
    'extrude = "z"': {"extrude": "z"},
    'draw = ["+z", "-z"]': {"draw": ["+z", "-z"]},
    'print_direction = "+z"': {"print_direction": "+z"},
}
FINER = 2  # samples of the STL along a cell's edge


def cantilever(design: dict) -> dict:
    tip = {"x": 54, "y": [11, 15], "z": [9, 13]}
    return {
        "mesh": {"cells": CELLS},
        "supports": [{"where": {"x": 0}}],
        "loads": [{"where": tip, "force": [0, 0, -1]}, {"where": tip, "force": [0, 0.5, 0]}],
        "problem": {"volume_fraction": 0.25},
        "design": design,
    }


def read_stl(path: Path) -> np.ndarray:
    record = np.dtype([("normal", "<f4", 3), ("corners", "<f4", (3, 3)), ("spare", "<u2")])
    return np.fromfile(path, record, offset=84)["corners"].astype(float)


def sampled(triangles: np.ndarray) -> np.ndarray:
    """Which points of the finer grid (z, y, x) are inside, by the crossings of rays along z."""
    crossings = np.zeros([FINER * n + 1 for n in CELLS[::-1]], int)
    # The odd shift keeps the rays off the triangles' edges.
    corners = triangles * FINER - [0.50013, 0.50007, 0.5]
    first, sides = corners[:, 0], corners[:, 1:] - corners[:, :1]
    for index in np.flatnonzero(np.abs(np.linalg.det(sides[:, :, :2])) > 1e-12):
        low, high = np.ceil(corners[index].min(axis=0)), corners[index].max(axis=0)
        rays = np.mgrid[low[0] : high[0], low[1] : high[1]].reshape(2, -1).T
        weights = (rays - first[index, :2]) @ np.linalg.inv(sides[index, :, :2])
        hit = (weights >= 0).all(axis=1) & (weights.sum(axis=1) <= 1)
        above = np.ceil(first[index, 2] + weights[hit] @ sides[index, :, 2]).astype(int)
        crossings[above, rays[hit, 1].astype(int), rays[hit, 0].astype(int)] += 1
    return np.cumsum(crossings, axis=0)[:-1, :-1, :-1] % 2 == 1


def broken_by_stl(triangles: np.ndarray, design: dict) -> float:
    grid = Grid(MPI.COMM_SELF, [FINER * n for n in CELLS], CELLS)
    return max(broken_shares(grid, DesignConfig(**design), sampled(triangles).ravel()).values())


def overhanging_area(triangles: np.ndarray, degrees: float) -> float:
    """The share of the surface above the plate that leans further than that from the vertical."""
    vectors = area_vectors(triangles)
    areas, lifted = np.linalg.norm(vectors, axis=1), triangles[:, :, 2].max(axis=1) > 1e-6
    return (
        areas[lifted & (-vectors[:, 2] > np.sin(np.radians(degrees)) * areas)].sum() / areas.sum()
    )


def draw(axes: plt.Axes, triangles: np.ndarray, title: str) -> None:
    normals = area_vectors(triangles)
    normals /= np.maximum(np.linalg.norm(normals, axis=1), 1e-30)[:, None]
    light = 0.6 + 0.4 * normals @ [0.3, -0.5, 0.8]
    colours = (light[:, None] * [0.6, 0.75, 0.95]).clip(0, 1)
    axes.add_collection3d(
        Poly3DCollection(triangles, facecolors=colours, antialiased=False, clip_on=False)
    )
    axes.set(xlim=(0, CELLS[0]), ylim=(0, CELLS[1]), zlim=(0, CELLS[2]), title=title)
    axes.set_box_aspect(CELLS, zoom=1.15)
    axes.view_init(28, -55)
    axes.set_axis_off()


def seconds_per_iteration(design: dict, output: Path) -> float:
    """CPU time, over iterations at the last stage that go on from the finished design."""
    stage = {"stages": [[3, 64]], "max_iterations": 12, "tolerance": 0}
    clock: list[float] = []
    hpc_rco.optimize(
        cantilever(design) | {"continuation": stage},
        design=output / "result.h5",
        callback=lambda row: clock.append(time.process_time()),
    )
    return float(np.median(np.diff(clock)))


def slowdown(design: dict, output: Path, plain: Path) -> float:
    """Against the design with no rule. They take turns, since a shared machine drifts."""
    turns = [
        seconds_per_iteration(design, output) / seconds_per_iteration({}, plain) for _ in range(3)
    ]
    return float(np.median(turns))


def main(folder: Path) -> None:
    figure, base = plt.figure(figsize=(15, 3), layout="constrained"), None
    print("| Rule | Compliance | Volume | Greyness | Cells | STL | Iterations | Time of one |")
    for number, (name, design) in enumerate(RULES.items()):
        output = folder / next(iter(design), "none")
        summary = hpc_rco.optimize(cantilever(design), output=output, resume=True).summary
        triangles = read_stl(output / "design.stl")
        compliance = summary["thresholded"]["mean"]
        base = base or compliance
        cells = stl = slower = ""
        if design:
            cells = f"{max(summary['manufacture'].values()):.2%}"
            stl = f"{broken_by_stl(triangles, design):.2%}"
            slower = f"{slowdown(design, output, folder / 'none'):.2f}"
        print(
            f"| `{name}` | {compliance:.4g} ({compliance / base:.2f}) "
            f"| {summary['volume_fraction']:.4f} | {summary['greyness']:.3f} | {cells} | {stl} "
            f"| {summary['iterations']} | {slower} |",
            flush=True,
        )
        if not design or "print_direction" in design:
            areas = [f"{overhanging_area(triangles, a):.1%} beyond {a}" for a in (45, 50, 60)]
            print(f"  of its surface, {', '.join(areas)} degrees; {summary['cavities']}")
        draw(figure.add_subplot(1, len(RULES), number + 1, projection="3d"), triangles, name)
    figure.savefig(folder / "manufacture.png", dpi=100)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
