"""A verified part's stress at its nodes, and the whole model in its deck."""

import importlib.util
import re
import shutil
import subprocess

import h5py
import meshes
import numpy as np
import pytest
from problems import WORLD, merged, write

from hpc_rco import InputError, evaluate, read_result
from hpc_rco.verification import verifying

pytestmark = pytest.mark.skipif(not importlib.util.find_spec("gmsh"), reason="needs Gmsh")

BAR = {
    "mesh": {"cells": [8, 2, 2]},
    "material": {"young": 200.0, "poisson": 0.0},
    "supports": [{"where": {"x": 0}}],
    "design": {"filter": "none"},
}
FLAT = merged(BAR, mesh={"cells": [8, 2], "thickness": 2})


@pytest.fixture(autouse=True)
def undrawn(monkeypatch):
    monkeypatch.setattr(verifying, "export", lambda folder: [])


def verified(folder, config):
    evaluate(config, output=folder)
    return verifying.verify(WORLD, folder)


def calculix(folder, deck):
    (folder / "job.inp").write_text(deck)
    subprocess.run(["ccx", "job"], cwd=folder, capture_output=True, check=True)
    return (folder / "job.dat").read_text()


@pytest.mark.mpi
@pytest.mark.parametrize(("bar", "moment"), [(BAR, [0, 0, 4 / 3]), (FLAT, 4 / 3)], ids=["3D", "2D"])
def test_a_bar_in_pure_bending_has_its_outer_fibres_stress(folder, bar, moment):
    """M / W = 1. The end, where the moment is spread in another way, is exempt."""
    loads = [
        {"name": "light", "where": {"x": 8}, "moment": (0.5 * np.array(moment)).tolist()},
        {"name": "heavy", "where": {"x": 8}, "moment": moment},
    ]
    problem = {"limits": {"stress": 0.95}, "stress_exempt": [{"x": [5.5, 8]}]}
    summary = verified(folder, merged(bar, loads=loads, problem=problem, design={"radius": 1}))
    assert summary["stress"] == pytest.approx(1, rel=5e-3)
    assert summary["exempt_stress"] >= 0.99
    assert summary["stress_point"][1] in (pytest.approx(0), pytest.approx(2))
    assert summary["scenario_labels"]["stress_scenario"] == "load case 'heavy'"
    assert summary["verdict"] == {"passed": False, "basis": "verified", "broken": ["stress"]}
    with h5py.File(folder / "verified/result.h5", "r", locking=False) as result:
        points, stresses = result["mesh/points"][()], result["nodal_peak_stress"][()]
        exempt = result["nodal_exempt"][()]
    assert np.array_equal(exempt, points[:, 0] >= 5.5 - 1e-6)
    outer = (points[:, 0] < 5) & (np.abs(points[:, 1] - 1) > 1 - 1e-9)
    assert stresses[outer] == pytest.approx(1, rel=5e-3)


@pytest.mark.mpi
def test_stresses_are_not_averaged_across_materials(folder):
    """Side by side under one strain, the stiff half has 4 times the soft one's stress."""
    points, blocks = meshes.box("hexahedron", [4, 2, 2])
    soft = 1 + np.flatnonzero(points[blocks[0][1], 1].max(axis=1) <= 1)
    cards = "*ELSET, ELSET=SOFT\n" + "".join(f"{cell}\n" for cell in soft)
    cards += "*MATERIAL, NAME=SOFT\n*ELASTIC\n50., 0.\n*SOLID SECTION, ELSET=SOFT, MATERIAL=SOFT\n"
    cards += "*NODE\n900, 5., 1., 1.\n901, 5., 1., 1.\n"
    cards += "*RIGID BODY, NSET=RIGHT, REF NODE=900, ROT NODE=901\n"
    cards += "*BOUNDARY\nLEFT, 1, 3\n900, 2, 3\n901, 1, 3\n"
    cards += "*STEP\n*STATIC\n*CLOAD\n900, 1, 8.\n*END STEP\n"
    text = meshes.deck(points, blocks, cards).replace("200., 0.25", "200., 0.")
    verified(folder, {"mesh": {"file": write(folder / "m.inp", text)}, "design": BAR["design"]})
    with h5py.File(folder / "verified/result.h5", "r", locking=False) as result:
        corners = np.unique(result["mesh/cells"][:, :4])
        stresses = result["nodal_peak_stress"][()][corners]
    # The new cells do not follow the plane between the materials, which disturbs both a little.
    assert not ((stresses > 1.6) & (stresses < 2.4)).any()


@pytest.mark.skipif(not shutil.which("ccx"), reason="needs CalculiX")
@pytest.mark.parametrize("bar", [BAR, FLAT], ids=["3D", "2D"])
def test_the_deck_has_the_springs_the_masses_and_named_steps(folder, bar):
    """A light, stiff bar on a spring, with a heavy mass: omega^2 = 1 / (m (1 / k + L / E A))."""
    dim = len(bar["mesh"]["cells"])
    config = merged(
        bar,
        material={"density": 1e-4},
        supports=[{"where": {"x": 0}, "stiffness": [40, 0, 0][:dim], "fix": "yz"[: dim - 1]}],
        loads=[
            {"name": "Brake, hard", "acceleration": [2, 0, 0][:dim]},
            {"name": "push", "where": {"x": 8}, "force": [1, 0, 0][:dim]},
        ],
        masses=[{"where": {"x": 8}, "mass": 5, "at": [9, 1, 1][:dim]}],
    )
    verified(folder, config)
    compliances, flexibility = read_result(folder / "verified").compliances, 1 / 40 + 8 / 800
    assert compliances == pytest.approx([100 * flexibility, flexibility], rel=2e-3)
    deck = (folder / "verified/model.inp").read_text()
    assert re.findall(r"\*STEP, NAME=(.*)", deck) == ["Brake_hard", "push"]
    again = evaluate(
        {"mesh": {"file": str(folder / "verified/model.inp")}, "design": BAR["design"]}
    )
    assert again.compliances == pytest.approx(compliances, rel=1e-6)

    printed = calculix(folder, deck.replace("*NODE FILE\nU", "*NODE PRINT, NSET=nodes\nU"))
    rows = printed.split("displacements")[-1].split("total internal")[0].splitlines()[1:]
    assert np.loadtxt(rows)[:, 1].max() == pytest.approx(flexibility, rel=1e-3)
    printed = calculix(folder, deck.partition("*STEP")[0] + "*STEP\n*FREQUENCY\n3\n*END STEP\n")
    squares = [float(row) for row in re.findall(r"^ +\d +(\S+) +\S+ +\S+ +\S+$", printed, re.M)[:3]]
    assert pytest.approx(1 / (5 * flexibility), rel=2e-3) in squares


def test_a_changed_included_file_is_refused(folder):
    cards = "*BOUNDARY\nLEFT, 1, 3\n*STEP\n*STATIC\n*CLOAD\nRIGHT, 1, 8.\n*END STEP\n"
    text = meshes.deck(*meshes.box("hexahedron", [4, 2, 2]), cards)
    write(folder / "rest.inp", text)
    deck = write(folder / "m.inp", "*INCLUDE, INPUT=rest.inp\n")
    evaluate({"mesh": {"file": deck}, "design": BAR["design"]}, output=folder / "out")
    write(folder / "rest.inp", text.replace("200., 0.25", "100., 0.25"))
    with pytest.raises(InputError, match="a file that it includes, has changed"):
        verifying.verify(WORLD, folder / "out")
