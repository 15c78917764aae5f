"""Parts with a known or a published answer, from their configs to `finish`, on two processes.

python benchmarks/finished_parts.py hole
python benchmarks/finished_parts.py ge ge-drawn --file GE.stl
python benchmarks/finished_parts.py alcoa --file ALCOA.step

`public_parts.py` says where the files are from. With --output, a run that is there is used again.
"""

import argparse
import json
import re
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import h5py
import numpy as np
from harness import MPIEXEC
from public_parts import alcoa, around_bolts, ge

from hpc_rco.config.writing import config_text

_PLATE, _HOLE = 80, 6


def _ge(**rules: object) -> dict:
    tables = ge({"minimize": "volume", "limits": {"stress": 903}, "stress_exempt": around_bolts(8)})
    return tables | {"mesh": {"cell_size": 1.5}, "design": tables["design"] | rules}


def _alcoa() -> dict:
    """Under the challenge's own loads."""
    tables = alcoa()
    for load, size in zip(tables["loads"], (5560, 8340, 11121)):
        load["force"] = (size * np.divide(load["force"], np.linalg.norm(load["force"]))).tolist()
    # As on the GE bracket, the rings under the bolts' heads, which end in a sharp counterbore.
    exempt = [
        {"cylinder": {"center": [x, 0, side * z], "radius": 6, "axis": "y"}, "y": [-3.2, 0.1]}
        for x, z in ((0, 9.5), (36.7, 8.5))
        for side in (-1, 1)
    ]
    problem = {"minimize": "volume", "limits": {"stress": 1000}, "stress_exempt": exempt}
    return tables | {"problem": problem}


def _plate() -> dict:
    """Under remote stresses of 1 and 1/2. A round hole peaks at 2.5, and the best one at 1.5."""
    sides = [{"x": 0}, {"x": _PLATE}, {"y": 0}, {"y": _PLATE}]
    return {
        "mesh": {"cells": [_PLATE, _PLATE]},
        "supports": [{"where": {"x": 0, "y": 0}}, {"where": {"x": _PLATE, "y": 0}, "fix": "y"}],
        "loads": [{"where": at, "pressure": -1 if "x" in at else -0.5} for at in sides],
        "scenarios": {"count": 1},
        "problem": {"minimize": "stress"},
        "design": {"filter": "none"},
    }


PROBLEMS = {"ge": _ge(), "ge-drawn": _ge(draw=["+z", "-z"]), "alcoa": _alcoa(), "hole": _plate()}


def job(*words: object) -> float:
    """Its seconds."""
    started = time.perf_counter()
    command = [MPIEXEC, "-n", "2", sys.executable, "-m", "hpc_rco", *map(str, words)]
    if subprocess.call(command, stdin=subprocess.DEVNULL, stdout=subprocess.DEVNULL) not in (0, 3):
        sys.exit(f"{words[0]} failed")
    return time.perf_counter() - started


def summary(folder: Path) -> dict:
    return json.loads((folder / "summary.json").read_text())


def design(name: str, config: Path, folder: Path) -> None:
    if name != "hole":
        job("run", config, "--output", folder, "--resume")
        return
    x, y = np.indices((_PLATE, _PLATE)) + 0.5 - _PLATE / 2
    np.save(config.with_suffix(".npy"), 1.0 * (np.hypot(x, y) > _HOLE).ravel())
    job(
        "evaluate",
        config,
        "--design",
        config.with_suffix(".npy"),
        "--output",
        folder,
        "--overwrite",
    )


def share_of_surface_over(folder: Path, limit: float) -> float:
    """By area, outside the exempt regions."""
    with h5py.File(folder / "result.h5") as result:
        points, cells = result["mesh/points"][()], result["mesh/cells"][:, :4]
        stress, counts = result["nodal_peak_stress"][()], result["nodal_exempt"][()] == 0
    faces = np.sort(cells[:, [[0, 1, 2], [0, 1, 3], [0, 2, 3], [1, 2, 3]]].reshape(-1, 3))
    faces, uses = np.unique(faces, axis=0, return_counts=True)
    a, b, c = points[faces := faces[uses == 1]].swapaxes(0, 1)
    areas = np.linalg.norm(np.cross(b - a, c - a), axis=1).repeat(3)
    weights = np.bincount(faces.ravel(), areas, len(points)) * counts
    return weights @ (stress > limit) / weights.sum()


def check_again(folder: Path) -> None:
    """On edges of about 1.1 mm, and by CalculiX."""
    job("verify", folder, "--cell-size", 0.8)
    again, part = summary(folder / "verified"), summary(folder)
    over = share_of_surface_over(folder / "verified", part["limits"]["stress"]["limit"])
    print(
        f"  on {again['cells']:,} cells: peak {again['stress']:.0f}, {over:.3%} of the surface over"
    )
    if shutil.which("ccx"):
        subprocess.run(["ccx", "model"], cwd=folder, capture_output=True, check=True)
        text = (folder / "model.dat").read_text()
        theirs = 2 * np.array(re.findall(r"total internal energy.*\n\n(.*)", text), float)
        with h5py.File(folder / "result.h5") as result:
            error = np.abs(theirs / result["compliances"][()] - 1).max()
        print(f"  CalculiX's compliances differ by at most {error:.1e}")


def report(name: str, folder: Path, seconds: float) -> None:
    part = summary(folder / "finished")
    size = (
        f"{1e6 * part['mass']:.1f} g" if "mass" in part else f"volume {part['volume_fraction']:.5f}"
    )
    print(
        f"{name}: {part['verdict']}, {size}, peak {part['stress']:.4g}, after "
        f"{part['finishing']['rounds']} rounds and {seconds:.0f} s, on {part['cells']:,} cells; "
        f"{part['peak_memory_bytes'] / 1e9:.1f} GB",
        flush=True,
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("names", nargs="+", choices=PROBLEMS)
    parser.add_argument("--file", type=Path)
    parser.add_argument("--output", type=Path, help="where to keep the configs and the results")
    parser.add_argument(
        "--again", action="store_true", help="check on a finer mesh and by CalculiX"
    )
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        output = (arguments.output or Path(scratch)).absolute()
        output.mkdir(parents=True, exist_ok=True)
        for name in arguments.names:
            tables, config = PROBLEMS[name], output / f"{name}.toml"
            if name != "hole":
                tables["mesh"]["file"] = str(arguments.file.absolute())
            config.write_text(config_text(tables))
            design(name, config, output / name)
            report(name, output / name, job("finish", output / name))
            if arguments.again and name != "hole":
                check_again(output / name / "finished")
