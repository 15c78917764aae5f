"""Whole finishings of small parts."""

import importlib.util
import re

import jobs
import meshes
import numpy as np
import pytest
from problems import WORLD, merged, write

import hpc_rco
from hpc_rco import InputError, evaluate, finish, verify
from hpc_rco.finishing import finishing, loop, workpiece
from hpc_rco.geometry.corners import inner_edges
from hpc_rco.parallel.petsc import MPI
from hpc_rco.readers.surfaces.loading import read_solid
from hpc_rco.verdict import sentence
from hpc_rco.verification import verifying

pytestmark = pytest.mark.skipif(not importlib.util.find_spec("gmsh"), reason="needs Gmsh")

TIP = {"x": 24, "y": [3, 7]}
BEAM = {
    "units": "mm N t",
    "mesh": {"cells": [24, 10]},
    "material": {"young": 1000, "density": 1e-6},
    "supports": [{"where": {"x": 0}}],
    "loads": [{"name": "down", "where": TIP, "force": [0, -1]}],
    "problem": {
        "minimize": "volume",
        "limits": {"stress": 2.2},
        "stress_exempt": [{"x": [0, 2]}, {"x": [22, 24]}],
    },
}
PLAIN = merged(BEAM, design={"filter": "none"})


@pytest.fixture(autouse=True)
def undrawn(monkeypatch):
    for module in (finishing, verifying):
        monkeypatch.setattr(module, "export", lambda folder: [])


@pytest.fixture
def rounds(monkeypatch):
    """Set the most rounds, and allow one confirmation."""

    def allow(count):
        monkeypatch.setattr(loop, "_ROUNDS", {2: count, 3: count})
        monkeypatch.setattr(loop, "_GRACE", 0)
        monkeypatch.setattr(loop, "_MOST_CONFIRMATIONS", 1)

    return allow


def evaluated(folder, config, solid, **options):
    design = 1.0 * solid(*evaluate(config, **options).centroids.T)
    evaluate(config, design, output=folder, **options)
    return folder


def with_a_hole(x, y):
    return np.hypot(x - 12, y - 5) > 2.2


def test_one_command_gives_a_part_that_passes_with_one_verdict_everywhere(tmp_path):
    done = jobs.run(tmp_path, jobs.save(tmp_path, BEAM), "--finish", "--output", "out")
    folder = tmp_path / "out" / "finished"
    summary, run = jobs.summary(folder), jobs.summary(folder.parent)
    assert summary["verdict"] == {"passed": True, "basis": "finished", "broken": []}
    assert done.stdout.splitlines()[-1] == sentence(summary)
    assert 0.85 * 2.2 < summary["stress"] <= 2.2
    assert summary["mass"] < 1.05 * run["mass"]
    part = read_solid(str(folder / "part.stl"), "the part")
    assert (part.twins >= 0).all() and part.shells.max() == 0
    assert part.volume() == pytest.approx(240 * summary["volume_fraction"], rel=1e-5)
    names = {path.name for path in folder.iterdir()}
    assert names == {"part.stl", "part.3mf", "mesh.msh", "model.inp", "result.h5"} | {
        "summary.json",
        "history.csv",
    }
    assert jobs.table(folder / "history.csv")[-1]["mesh"] == "finer"
    page = (folder.parent / "report.html").read_text()
    assert re.search(r'id="verdict" class="passed".*?finished, and verified', page, re.DOTALL)
    assert "Finishing, by round" in page

    again = verify(folder, cell_size=0.25).summary
    assert again["cells"] > summary["cells"]
    assert again["volume_fraction"] == pytest.approx(summary["volume_fraction"])
    assert again["mean"] == pytest.approx(summary["mean"], rel=5e-3)
    assert again["comparison"]["share_over_stress_limit"] < 1e-3


def test_a_round_hole_under_two_to_one_tension_lengthens_at_the_same_area(folder, rounds):
    """It starts at 2.5, and a little more in a finite plate. The best is an ellipse, at 1.5."""
    rounds(14)
    sides = [{"x": 0}, {"x": 40}, {"y": 0}, {"y": 40}]
    config = {
        "mesh": {"cells": [40, 40]},
        "supports": [{"where": {"x": 0, "y": 0}}, {"where": {"x": 40, "y": 0}, "fix": "y"}],
        "loads": [{"where": at, "pressure": -1 if "x" in at else -0.5} for at in sides],
        "scenarios": {"count": 1},
        "problem": {"minimize": "stress"},
        "design": {"filter": "none"},
    }
    evaluated(folder, config, lambda x, y: np.hypot(x - 20, y - 20) > 4)
    summary, area = finish(folder, cell_size=1).summary, 52
    assert float(jobs.table(folder / "finished/history.csv")[0]["stress"]) > 2.5
    assert 1.5 < summary["stress"] < 1.95
    assert 1600 * (1 - summary["volume_fraction"]) == pytest.approx(area, rel=0.03)


@pytest.mark.mpi
def test_neither_a_stop_nor_the_ranks_change_the_part(folder, tmp_path, rounds):
    rounds(3)
    tip = {"name": "tip", "where": TIP, "limit": 0.2}
    config, alone = merged(PLAIN, problem={"displacements": [tip]}), {"comm": MPI.COMM_SELF}
    own = tmp_path / f"alone{WORLD.rank}"
    unbroken = finish(evaluated(own, config, with_a_hole, **alone), **alone).summary
    stopped = finish(evaluated(folder, config, with_a_hole), overrides={"run.stop_after": 2})
    assert stopped.summary == {"status": "stopped"}
    assert (folder / "finished/part.stl").exists(), "the best part so far"
    assert not (folder / "finished/summary.json").exists()
    with pytest.raises(InputError, match="begun with another --cell-size"):
        finish(folder, cell_size=0.6, resume=True)
    resumed = finish(folder, resume=True).summary
    for name in ("cells", "volume_fraction", "mean", "stress"):
        assert resumed[name] == pytest.approx(unbroken[name], rel=1e-7)


def test_a_stiffest_mesh_keeps_its_volume_and_gets_stiffer(folder, rounds):
    rounds(5)
    deck = write(folder / "m.inp", meshes.deck(*meshes.box("triangle", [24, 10])))
    config = merged(PLAIN, mesh={"cells": None, "file": deck}) | {"problem": {}}
    evaluated(folder / "out", config, with_a_hole)
    before, after = verify(folder / "out").summary, finish(folder / "out").summary
    assert after["verdict"]["passed"]
    volume = jobs.summary(folder / "out")["volume_fraction"]
    assert after["volume_fraction"] == pytest.approx(volume, rel=3e-3)
    assert after["mean"] < 0.99 * before["mean"]


@pytest.mark.parametrize(
    "rule", [{"draw": ["+y", "-y"]}, {"extrude": "y"}], ids=["draw", "extrude"]
)
def test_regions_faces_and_rules_are_kept_on_the_surface(folder, rounds, rule):
    rounds(3)
    bore = {"cylinder": {"center": [6, 0, 5], "radius": 1.6, "axis": "y"}}
    config = {
        "mesh": {"cells": [16, 5, 10]},
        "supports": [{"where": {"x": 0}}],
        "loads": [{"where": {"x": 16, "z": [3, 7]}, "force": [0, 0.2, 1]}],
        "problem": {"minimize": "volume", "limits": {"mean": 150}},
        "design": {"radius": 1.1, "symmetry": ["z"], **rule},
    }
    config["design"] |= {"void": [bore], "solid": [{"x": [13, 16], "z": [2, 8]}]}
    evaluated(folder, config, lambda x, y, z: np.abs(z - 5) < 5.5 - x / 6)
    summary = finish(folder).summary
    assert summary["verdict"]["passed"]
    assert max(summary["manufacture"].values()) < 0.01
    assert summary["volume_fraction"] < jobs.summary(folder)["volume_fraction"] - 0.02
    part = read_solid(str(folder / "finished/part.stl"), "the part")
    assert part.shells.max() == 0
    assert np.allclose(part.bounds[:, :2], [[0, 0], [16, 5]])
    assert np.hypot(part.points[:, 0] - 6, part.points[:, 2] - 5).min() > 1.6 - 0.03
    random = np.random.default_rng(0)
    assert part.contains(random.uniform([13, 0, 2], [16, 5, 8], (2000, 3)), 0.03).all()
    gaps = part.nearest(images := part.points * [1, 1, -1] + [0, 0, 10])[0] - images
    assert np.percentile(np.linalg.norm(gaps, axis=1), 99) < 0.1


def test_a_singular_peak_is_named_and_fails(tmp_path):
    config = merged(
        PLAIN,
        loads=[{"where": {"x": 24, "y": 5}, "force": [1, 0]}],
        problem={"limits": {"stress": 0.3}, "stress_exempt": []},
    )
    evaluate(config, output=tmp_path / "out")
    program = "import sys; from hpc_rco.cli.main import main; from hpc_rco.finishing import loop;"
    program += "loop._ROUNDS[2], loop._GRACE = 2, 0; sys.exit(main())"
    done = jobs.run(tmp_path, "finish", "out", program=["-c", program], status=3)
    summary = jobs.summary(tmp_path / "out/finished")
    assert summary["verdict"]["broken"] == ["stress", "singular_peak"]
    assert summary["stress_point"] == pytest.approx([24, 5], abs=1)
    assert "singular, at loads[0], which has no area" in done.stdout.splitlines()[-1]
    assert "problem.stress_exempt" in done.stderr


def test_a_sharp_inner_corner_of_the_envelope_is_undercut(folder, rounds):
    rounds(1)
    notch = {"x": [12, 24], "y": [7, 10]}
    evaluate(merged(PLAIN, design={"void": [notch]}), output=folder)
    finish(folder)
    part = read_solid(str(folder / "finished/part.stl"), "the part")
    assert not len(inner_edges(part))
    assert part.contains(np.array([[12, 7, 0.5], [11.3, 6.3, 0.5]]), 0).tolist() == [False, True]


def test_an_undercut_leaves_the_far_side_of_a_thin_wall(folder, rounds):
    rounds(1)
    pocket = {"x": [8, 16], "y": [2, 10]}
    evaluate(merged(PLAIN, design={"void": [pocket]}), output=folder)
    finish(folder, cell_size=1)
    part = read_solid(str(folder / "finished/part.stl"), "the part")
    wall = np.array([[x, y, 0.5] for x in range(6, 19) for y in (0.05, 1)])
    assert part.contains(wall, 0).all()
    assert not part.contains(np.array([[7.95, 1.95, 0.5], [16.05, 1.95, 0.5]]), 0).any()


def test_a_lighter_round_that_breaks_the_member_size_is_not_the_best(folder, rounds, monkeypatch):
    rounds(3)
    config = merged(BEAM, design={"min_size": 2}, problem={"limits": {"stress": 50}})
    evaluate(config, output=folder)
    shares = iter([0, 0.2, 0.2, 0])
    monkeypatch.setattr(workpiece.Workpiece, "broken_shares", lambda *_: {"min_size": next(shares)})
    part = finish(folder).summary
    volumes = [float(row["objective"]) for row in jobs.table(folder / "finished/history.csv")]
    assert volumes[2] < 0.99 * volumes[0]
    assert part["objective"] == pytest.approx(volumes[0], rel=0.005)


def test_a_round_that_cannot_be_meshed_steps_back(folder, rounds, monkeypatch, caplog):
    rounds(3)
    calls, filled = [], workpiece.filled

    def fails_in_round_two(*arguments):
        calls.append(None)
        if 2 <= len(calls) <= 4:
            raise hpc_rco.Error("Gmsh could not mesh the design")
        return filled(*arguments)

    monkeypatch.setattr(workpiece, "filled", fails_in_round_two)
    config = merged(PLAIN, problem={"limits": {"stress": 5}})
    assert finish(evaluated(folder, config, with_a_hole)).summary["verdict"]["passed"]
    rows = jobs.table(folder / "finished/history.csv")
    assert [row["mesh"] for row in rows] == ["loop", "failed", "loop", "finer"]
    assert "round 2 steps back" in caplog.text


def test_what_cannot_be_finished_is_refused_with_the_reason(folder):
    evaluate(PLAIN, 0.2, output=folder / "grey")
    with pytest.raises(InputError, match=r"cannot be finished.*leaves 100% of a load to the void"):
        finish(folder / "grey")
    evaluate(PLAIN, output=folder / "own", risk=lambda c: (c.sum(), np.ones(len(c))))
    with pytest.raises(InputError, match="Python function"):
        finish(folder / "own")
    evaluate(PLAIN, output=folder / "solid")
    verify(folder / "solid")
    with pytest.raises(InputError, match="the run's own folder"):
        finish(folder / "solid/verified")


def test_a_pass_is_not_repeated_for_other_options_nor_lost_to_bad_ones(folder, rounds):
    rounds(1)
    evaluate(PLAIN, output=folder)
    part = finish(folder).summary
    assert finish(folder, resume=True).summary == part
    with pytest.raises(InputError, match="made with other options"):
        finish(folder, resume=True, overrides={"problem.limits.stress": 0.1})
    with pytest.raises(InputError, match="covers every"):
        finish(folder, overrides={"problem.stress_exempt": [{"x": [-1, 25]}]})
    assert jobs.summary(folder / "finished") == part


def test_a_kept_region_that_nothing_joins_fails_the_part_on_any_mesh(folder, rounds):
    rounds(1)
    island = {"x": [11, 13], "y": [8, 10]}
    config = merged(PLAIN, design={"solid": [island]}, problem={"limits": {"stress": 50}})
    evaluated(folder, config, lambda x, y: (y < 4) | (x > 20) | (x < 4))
    assert finish(folder).summary["verdict"]["broken"] == ["lost_solid"]
    assert verify(folder / "finished").summary["verdict"]["broken"] == ["lost_solid"]
