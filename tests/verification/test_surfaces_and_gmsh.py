"""Parts whose files are hard to mesh are verified, and Gmsh is kept within bounds."""

import importlib.util
import json
import sys

import numpy as np
import pytest
from problems import WORLD, write
from scipy.spatial.transform import Rotation
from solids import binary_stl, brick, quartered, rod, stl, tube

from hpc_rco import evaluate
from hpc_rco.errors import Error
from hpc_rco.geometry.surface import Surface
from hpc_rco.geometry.trimming import Trimmer
from hpc_rco.readers.surfaces.loading import read_solid
from hpc_rco.verification import gmsh, verifying

needs_gmsh = pytest.mark.skipif(not importlib.util.find_spec("gmsh"), reason="needs Gmsh")
BAR = brick([0, 0, 0], [3, 2, 4])


def polygon_area(radius, sides):
    return sides / 2 * radius**2 * np.sin(2 * np.pi / sides)


@needs_gmsh
@pytest.mark.parametrize(
    "shells, area",
    [
        ([BAR[:2], quartered(BAR[2:4]), BAR[4:]], 6),
        ([brick([0, 0, 0], [3, 2, 1.5]), quartered(brick([0, 0, 1.5], [3, 2, 4]))], 6),
        ([tube(1.5, 3, 4, 32), rod(1.5, 4, 27)], polygon_area(3, 32)),
    ],
    ids=["t-junctions", "stacked", "bush"],
)
def test_a_part_in_tension_has_the_closed_form(folder, monkeypatch, shells, area):
    monkeypatch.setattr(verifying, "export", lambda *_, **__: [])
    config = {
        "mesh": {"file": stl(folder, *shells), "cell_size": 1},
        "material": {"young": 1.0, "poisson": 0.0},
        "supports": [{"where": {"z": 0}}],
        "loads": [{"where": {"z": 4}, "force": [0, 0, 1]}],
        "design": {"filter": "none"},
    }
    evaluate(config, output=folder / "out")
    verifying.verify(WORLD, folder / "out")
    summary = json.loads((folder / "out/verified/summary.json").read_text())
    assert summary["mean"] == pytest.approx(4 / area, rel=2e-3)  # F^2 L / (E A)


def whole(surface):
    """The envelope as the export sees it."""
    envelope = Trimmer(Surface(surface.points, surface.facets, surface.faces + 1), surface.shells)
    points, triangles = np.unique(
        brick([-50] * 3, [50] * 3).reshape(-1, 3), axis=0, return_inverse=True
    )
    return envelope.trim(Surface(points, triangles.reshape(-1, 3), np.zeros(12, int)))


@pytest.mark.parametrize("tilt", [0, 0.7])
@pytest.mark.parametrize(
    "shells",
    [
        [tube(3, 5, 4, 40), rod(3, 4, 31)],
        [tube(3, 5, 4, 40), rod(3, 9, 31) - [0, 0, 2]],
        [tube(3, 5, 4, 40), rod(3, 4, 31) + [0, 0, 2]],
        [tube(3, 5, 4, 17), rod(3, 2, 50) + [0, 0, 1]],
        [BAR, brick([1, 0.5, 4], [2, 1.5, 6])],
    ],
    ids=["flush", "through", "staggered", "sunk", "boss"],
)
def test_bodies_that_touch_are_exported_as_one_with_no_slit(folder, shells, tilt):
    turn = Rotation.from_rotvec(tilt * np.array([1, 0.5, 0.2])).as_matrix()
    (folder / "a.stl").write_bytes(binary_stl(np.concatenate(shells) @ turn))
    shell = whole(read_solid(folder / "a.stl", "where"))
    assert len(shell.sheets()[1]) == 1
    assert len(shell.points) - len(shell.facets) / 2 == 2  # Euler's, for a ball
    apart = sum(np.linalg.det(triangles).sum() / 6 for triangles in shells)
    assert shell.volume() == pytest.approx(apart, rel=2e-2)


def test_a_cavity_that_another_solid_fills_is_not_exported(folder):
    hollow = stl(folder, brick([1] * 3, [4] * 3), brick([2] * 3, [3] * 3)[:, ::-1], name="a.stl")
    around = stl(folder, brick([0] * 3, [5] * 3), name="b.stl")
    solids = [read_solid(file, "where") for file in (hollow, around)]
    assert whole(solids[0]).volume() == pytest.approx(26)
    assert whole(Surface.join(solids)).volume() == pytest.approx(125)


def test_a_gmsh_that_never_answers_is_stopped(folder, monkeypatch):
    surface = read_solid(stl(folder, BAR), "where")
    monkeypatch.setattr(
        gmsh, "command", lambda: [sys.executable, "-c", "import time; time.sleep(99)"]
    )
    monkeypatch.setattr(gmsh, "_TO_START", 0.0)
    assert gmsh.time_limit(surface, 0.05) == pytest.approx(8 * gmsh.time_limit(surface, 0.1), 1e-3)
    with pytest.raises(Error, match=r"Gmsh could not mesh the design: it was stopped after \d+ s"):
        gmsh.fill(surface, 2.0)


@needs_gmsh
def test_a_users_gmsh_options_change_nothing(folder, monkeypatch):
    # As the program on the PATH starts. The extra is told to read no options.
    launch = "import sys, gmsh; gmsh.initialize(sys.argv, run=True); gmsh.finalize()"
    monkeypatch.setattr(gmsh, "command", lambda: [sys.executable, "-c", launch])
    surface = read_solid(stl(folder, BAR), "where")
    points, cells = gmsh.fill(surface, 1.0)
    write(folder / ".gmsh-options", "Mesh.ElementOrder = 2;\n")
    write(folder / ".gmshrc", "Mesh.ScalingFactor = 1000;\n")
    for variable in ("HOME", "GMSH_HOME"):
        monkeypatch.setenv(variable, str(folder))
    again = gmsh.fill(surface, 1.0)
    assert np.array_equal(again[0], points)
    assert np.array_equal(again[1], cells)
