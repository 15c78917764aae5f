"""Peak memory and CPU time of short runs on parts of one size, in boxes of very different sizes.

python benchmarks/sparse_parts.py [SHAPE [TOML ...]]

The TOML lines are added to the config, such as 'design.draw = "+z"'.
"""

import subprocess
import sys
import tempfile
import time
import tomllib
from pathlib import Path

import numpy as np

import hpc_rco
from hpc_rco.export.formats.stl import write_stl
from hpc_rco.helpers.arrays import Array
from hpc_rco.helpers.machine import peak_memory

ITERATIONS = 3
_SIDES = [[0, 2, 3, 1], [4, 5, 7, 6], [0, 1, 5, 4], [2, 6, 7, 3], [0, 4, 6, 2], [1, 3, 7, 5]]
#: The bricks of each shape, by their corners.
#: The arms are the bar in three lengths, and the duct has thin walls.
SHAPES = {
    "bar": [([0, 0, 0], [18, 18, 588])],
    "arms": [([0, 0, 0], [200, 18, 18]), ([0, 18, 0], [18, 212, 18]), ([0, 0, 18], [18, 18, 212])],
    "duct": [
        *(([0, y, 0], [128, y + 3, 131]) for y in (0, 125)),
        *(([x, 3, 0], [x + 3, 125, 131]) for x in (0, 125)),
    ],
}


def triangles(low: list[int], high: list[int]) -> Array:
    corners = np.where(np.arange(8)[:, None] >> np.arange(3) & 1, high, low).astype(float)
    return corners[np.array(_SIDES)[:, [0, 1, 2, 0, 2, 3]].reshape(-1, 3)]


def measure(name: str, extra: list[str]) -> str:
    """Three loads on the top, one process, no files."""
    bricks = np.array(SHAPES[name])
    box, top = bricks[:, 1].max(axis=0).prod(), {"z": int(bricks[:, 1, 2].max())}
    with tempfile.TemporaryDirectory() as folder:
        write_stl(Path(folder, "part.stl"), [triangles(*brick) for brick in SHAPES[name]])
        config = {
            "mesh": {"file": str(Path(folder, "part.stl")), "cell_size": 1},
            "supports": [{"where": {"z": 0}}],
            "loads": [{"where": top, "force": force} for force in np.eye(3).tolist()],
            "problem": {"volume_fraction": 0.5},
            "continuation": {"stages": [[3, 0]], "max_iterations": ITERATIONS},
            **tomllib.loads("\n".join(extra)),
        }
        start = time.process_time()
        cells = hpc_rco.optimize(config).summary["cells"]
    seconds = time.process_time() - start
    peak = peak_memory()
    return f"{name}: {cells:,} cells in a box of {box:,}: {peak / 1e6:.0f} MB, {seconds:.1f} s"


if __name__ == "__main__":
    if len(sys.argv) > 1:
        print(measure(sys.argv[1], sys.argv[2:]))
    else:
        for shape in SHAPES:
            subprocess.run([sys.executable, __file__, shape], check=True)
