import importlib.util
import json
import shutil
import subprocess
from argparse import Namespace

import h5py
import meshes
import meshio
import numpy as np
import pytest
from manifold3d import Manifold
from problems import WORLD, merged, write

from hpc_rco import InputError, evaluate, read_result
from hpc_rco.cli import verify as verb
from hpc_rco.export.formats.stl import write_stl
from hpc_rco.verification import gmsh, verifying
from hpc_rco.verification.verifying import verify

pytestmark = pytest.mark.skipif(not importlib.util.find_spec("gmsh"), reason="needs Gmsh")

#: With no lateral contraction, a clamp disturbs nothing, and quadratic cells are exact in tension.
BAR = {
    "mesh": {"cells": [6, 3, 2]},
    "material": {"young": 200.0, "poisson": 0.0},
    "supports": [{"where": {"x": 0}}],
    "loads": [{"where": {"x": 6}, "force": [12, 0, 0]}],
    "design": {"filter": "none"},
}


@pytest.fixture(autouse=True)
def redrawn(monkeypatch):
    """Drawing would take longer than all the rest."""
    folders = []
    monkeypatch.setattr(verifying, "export", lambda folder: folders.append(folder) or [])
    return folders


def verified(folder, config, design=1.0, **options):
    if callable(design):
        design = 1.0 * design(*evaluate(config).centroids.T)
    evaluate(config, design, output=folder)
    return verify(WORLD, folder, **options)


def step_totals(folder):
    """Each step's force and moment about the origin in model.inp, and its loaded points."""
    points, steps = meshio.gmsh.read(folder / "verified/mesh.msh").points, []
    for text in (folder / "verified/model.inp").read_text().split("*CLOAD, OP=NEW\n")[1:]:
        rows = np.loadtxt(text.partition("*")[0].splitlines(), delimiter=",")
        at = points[rows[:, 0].astype(int) - 1]
        forces = np.eye(3)[rows[:, 1].astype(int) - 1] * rows[:, 2:]
        steps.append((np.append(forces.sum(axis=0), np.cross(at, forces).sum(axis=0)), at))
    return steps


@pytest.mark.mpi
def test_a_bar_in_tension_has_the_closed_form_and_breaks_its_stress_limit(folder, redrawn):
    problem = {
        "limits": {"stress": 1.9, "max": 1.0},
        "stress_exempt": [{"x": [0, 1]}],
        "displacements": [{"name": "tip", "where": {"x": 6}, "limit": 0.07}],
    }
    evaluate(merged(BAR, problem=problem, material={"density": 2.0}), output=folder)
    assert verb.main(Namespace(folder=folder, cell_size=None, set=[]), WORLD, None) == 3
    comparison = json.loads((folder / "verified/summary.json").read_text())["comparison"]
    expected = {"max": 0.72, "stress": 2, "displacements.tip": 0.06, "mass": 72}
    for name, value in expected.items():
        row = comparison["figures"][name]
        assert [row["optimizer"], row["verified"], row["ratio"]] == pytest.approx([value, value, 1])
    assert comparison["broken_limits"] == ["stress"]
    assert comparison["share_over_stress_limit"] == pytest.approx(1)
    assert redrawn == ([folder] if WORLD.rank == 0 else [])
    cells = meshio.gmsh.read(folder / "verified/mesh.msh").get_cells_type("tetra10")
    with h5py.File(folder / "verified/result.h5", "r", locking=False) as result:
        exempt, x = result["exempt"][()], result["centroids"][:, 0]
    assert len(exempt) == len(cells)
    assert np.array_equal(exempt[np.abs(x - 1) > 1e-9], x[np.abs(x - 1) > 1e-9] < 1)


def test_loads_keep_their_totals_and_places_and_loose_bodies_are_left_out(folder, caplog):
    loads = [
        {"where": {"x": 6, "y": [0, 2], "z": [0, 1]}, "force": [0, 3, 0], "at": [8, 1, 0.5]},
        {"where": {"z": 0, "x": [0, 4], "y": [0, 2]}, "pressure": 0.5, "amplitude": 2},
        {"where": {"x": 3, "y": 0, "z": 2}, "force": [0, 0, -1]},
        {"where": {"x": 6}, "moment": [5, 0, 0]},
    ]

    def design(x, y, z):
        pore, crumbs = (x == 2.5) & (y == 1.5) & (z == 1.5), (y > 4) & (z > 2) & (x % 3 < 1)
        return (y < 3) & ~pore | crumbs

    summary = verified(folder, merged(BAR, mesh={"cells": [6, 5, 3]}, loads=loads), design)
    (side, on_side), (pressed, on_bottom), (point, around), (twist, _) = step_totals(folder)
    assert side == pytest.approx([0, 3, 0, -1.5, 0, 24], abs=1e-9)
    assert pressed == pytest.approx([0, 0, 8, 8, -16, 0], abs=1e-9)
    assert point == pytest.approx([0, 0, -1, 0, 3, 0], abs=1e-9)
    assert twist == pytest.approx([0, 0, 0, 5, 0, 0], abs=1e-9)
    assert [*on_side.min(axis=0), *on_side.max(axis=0)] == pytest.approx([6, 0, 0, 6, 2, 1])
    assert on_bottom.max(axis=0) == pytest.approx([4, 2, 0])
    assert np.linalg.norm(around - [3, 0, 2], axis=1).max() < 1.5
    assert "loose bodies (2, " in caplog.text
    assert "of the area of loads[3]" in summary["comparison"]["warnings"][-1]


def test_a_beam_on_two_lines_bends_as_in_beam_theory(folder):
    """The lines are on flat faces, between the surface's own vertices. They must not clamp it."""
    supports = [{"where": {"x": 1, "z": 0}}, {"where": {"x": 19, "z": 0}, "fix": "z"}]
    loads = [{"where": {"x": 10, "z": 1}, "force": [0, 0, -1]}]
    summary = verified(
        folder, merged(BAR, mesh={"cells": [20, 1, 1]}, supports=supports, loads=loads)
    )
    assert summary["max"] == pytest.approx(18**3 / (4 * 200) + 18 / (4 * 100 * 5 / 6), rel=0.015)


def test_a_bar_on_springs_carries_its_own_weight_and_a_mass(folder):
    """The force is 1 per length and 4 at the tip. The bar adds its integral of N^2 / E A."""
    config = merged(
        BAR,
        mesh={"cells": [8, 2, 2]},
        material={"density": 0.125},
        supports=[{"where": {"x": 0}, "fix": "z", "stiffness": [400, 50, 0]}],
        solver={"method": "direct"},
        loads=[{"acceleration": [2, 0, 0]}],
        masses=[{"where": {"x": 8}, "mass": 2}],
    )
    summary = verified(folder, config)
    assert step_totals(folder)[0][0][:3] == pytest.approx([12, 0, 0], abs=1e-9)
    assert summary["max"] == pytest.approx((12**3 - 4**3) / 3 / 800 + 12**2 / 400, rel=0.01)
    assert summary["mass"] == pytest.approx(6)


DECK = """*NODE
900, 7., 1., 1.
901, 7., 1., 1.
*ELSET, ELSET=SOFT
1, 2, 5, 6, 9, 10, 13, 14
*MATERIAL, NAME=SOFT
*ELASTIC
50., 0.
*SOLID SECTION, ELSET=SOFT, MATERIAL=SOFT
*RIGID BODY, NSET=RIGHT, REF NODE=900, ROT NODE=901
*BOUNDARY
LEFT, 1, 3
*STEP
*STATIC
*CLOAD
900, 1, 8.
*END STEP
*STEP
*STATIC
*CLOAD, OP=NEW
901, 2, 3.
*END STEP
"""


def test_a_deck_keeps_its_materials_its_rigid_body_and_its_steps(folder):
    text = meshes.deck(*meshes.box("hexahedron", [4, 2, 2]), DECK).replace("200., 0.25", "200., 0.")
    verified(folder, {"mesh": {"file": write(folder / "m.inp", text)}, "design": BAR["design"]})
    compliances, flexibility = read_result(folder / "verified").compliances, 2 / 50 + 2 / 200
    # The new cells do not follow the plane between the materials.
    assert compliances == pytest.approx(
        [64 / 4 * flexibility, 9 / (16 / 12) * flexibility], rel=0.06
    )
    if shutil.which("ccx"):
        subprocess.run(["ccx", "model"], cwd=folder / "verified", capture_output=True, check=True)
        parts = (folder / "verified/model.dat").read_text().split("total internal energy")[1:]
        energies = [float(part.splitlines()[2]) for part in parts]
        assert compliances == pytest.approx(2 * np.array(energies), rel=1e-5)


BLOCK = meshes.box("hexahedron20", [4, 2, 2])
END_CELLS = 1 + np.flatnonzero(BLOCK[0][BLOCK[1][0][1], 0].max(axis=1) == 4)


def coupled_bar(folder, rest):
    """Held through a kinematic coupling, and pulled and bent through a distributing one."""
    cards = "*NODE, NSET=BASE\n900, -1, 1, 1\n*NODE, NSET=TIP\n901, 5, 1, 1\n"
    cards += "*KINEMATIC COUPLING, REF NODE=900\nLEFT\n*BOUNDARY\n900, ENCASTRE\n"
    cards += "*SURFACE, NAME=END\n" + "".join(f"{cell}, S4\n" for cell in END_CELLS)
    cards += "*COUPLING, CONSTRAINT NAME=C, REF NODE=901, SURFACE=END\n*DISTRIBUTING\n" + rest
    cards += "*STEP\n*STATIC\n*CLOAD\n901, 1, 8.\n901, 5, 3.\n*END STEP\n"
    text = meshes.deck(*BLOCK, cards).replace("200., 0.25", "200., 0.")
    return {"mesh": {"file": write(folder / "m.inp", text)}, "design": BAR["design"]}


def test_couplings_that_are_rigid_or_only_load_are_carried_over(folder):
    summary = verified(folder, coupled_bar(folder, ""))
    assert summary["max"] == pytest.approx((64 / 4 + 9 / (16 / 12)) * 4 / 200, rel=0.02)


@pytest.mark.parametrize(
    ("rest", "problem", "reason"),
    [
        ("*BOUNDARY\n901, 2\n", {}, "a coupling that is held"),
        ("*ELEMENT,TYPE=SPRING1,ELSET=S\n90,901\n*SPRING,ELSET=S\n1\n2.\n", {}, "springs"),
        ("", {"displacements": [{"name": "a", "where": {"set": "TIP"}}]}, "coupled surface"),
    ],
)
def test_other_connections_are_refused_with_the_reason(folder, rest, problem, reason):
    with pytest.raises(InputError, match=reason):
        verified(folder, coupled_bar(folder, rest) | {"problem": problem})


def test_a_tube_on_the_grid_has_the_torsion_of_the_closed_form(folder):
    tube = (Manifold.cylinder(6, 4, -1, 48) - Manifold.cylinder(6, 2.5, -1, 48)).to_mesh64()
    write_stl(folder / "tube.stl", [np.array(tube.vert_properties)[np.array(tube.tri_verts)]])
    config = merged(
        BAR,
        mesh={"cells": None, "file": str(folder / "tube.stl"), "cell_size": 1.3},
        supports=[{"where": {"z": 0}}],
        loads=[{"where": {"z": 6}, "moment": [0, 0, 10]}],
    )
    polar = np.pi / 2 * (4**4 - 2.5**4)
    assert verified(folder, config)["max"] == pytest.approx(10**2 * 6 / (100 * polar), rel=0.02)


def test_a_flat_design_gets_quadratic_triangles_and_the_same_sampled_scenarios(folder):
    loads = [
        {"where": {"x": 16}, "pressure": -1, "amplitude": {"normal": [1, 1]}},
        {
            "where": {"y": 6, "x": [2, 14]},
            "random": {"scale": 0.02},
            "amplitude": {"normal": [0, 1]},
        },
    ]
    config = merged(BAR, mesh={"cells": [32, 12], "size": [16, 6], "thickness": 2}, loads=loads)
    config["scenarios"] = {"count": 30}
    verified(folder, config, lambda x, y: np.hypot(x - 8, y - 3) > 1.3)
    before, after = (read_result(path).compliances for path in (folder, folder / "verified"))
    assert after == pytest.approx(before, rel=0.05)
    assert len(meshio.gmsh.read(folder / "verified/mesh.msh").get_cells_type("triangle6"))


def test_what_cannot_be_verified_is_refused_with_the_reason(folder, monkeypatch):
    with pytest.raises(
        InputError, match=r"100% of loads\[0\] acts where the design has no material"
    ):
        verified(folder / "cut", BAR, lambda x, y, z: abs(x - 3) > 1)
    with pytest.raises(InputError, match=r"no density reaches 0\.5"):
        verified(folder / "grey", BAR, 0.3)
    evaluate(BAR, output=folder / "given", loads={"amplitudes": [[2.0]]})
    with pytest.raises(InputError, match="other loads than it was solved for"):
        verify(WORLD, folder / "given")
    monkeypatch.setattr(gmsh.importlib.util, "find_spec", lambda name: None)
    monkeypatch.setenv("PATH", "")
    with pytest.raises(InputError, match=r"hpc_rco\[verify\].* -m pip install gmsh"):
        verify(WORLD, folder / "cut")
