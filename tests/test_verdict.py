"""A part that does not hold is never called a pass, wherever the verdict shows."""

import jobs
import meshes
import numpy as np
import pytest
from problems import WORLD, merged, write

from hpc_rco import InputError, evaluate, make_config, optimize, read_result
from hpc_rco.helpers.units import labelled
from hpc_rco.verdict import Check, exit_status, sentence, verdict_of

BAR = {
    "mesh": {"cells": [12, 4]},
    "material": {"poisson": 0},
    "supports": [{"where": {"x": 0}}],
    "loads": [{"name": "pull", "where": {"x": 12}, "force": [4, 0]}],
    "design": {"filter": "none"},
    "run": {"pictures": False},
}
#: A filter wider than the part keeps every design uniform, so the density is the volume fraction.
UNIFORM = merged(BAR, design={"filter": "cone", "radius": 1e4, "projection": "tanh"})


def verdict(config, solid, **options):
    design = 1.0 * solid(*evaluate(config, **options).centroids.T)
    return evaluate(config, design, **options).summary["verdict"]


@pytest.mark.mpi
@pytest.mark.parametrize("on_mesh", [False, True])
def test_a_load_path_is_lost_at_a_gap_and_not_at_a_corner(folder, on_mesh):
    config = BAR
    if on_mesh:
        deck = write(folder / "m.inp", meshes.deck(*meshes.box("quad", [12, 4])))
        config = merged(BAR, mesh={"cells": None, "file": deck})
    assert verdict(config, lambda x, y: x > 0) == {
        "passed": True,
        "basis": "optimizer",
        "broken": [],
    }
    assert verdict(config, lambda x, y: x != 5.5)["broken"] == ["load_path"]
    assert verdict(config, lambda x, y: x < 0)["broken"] == ["load_path"]
    assert verdict(config, lambda x, y: (x > 10) | ((x < 6) == (y < 2)))["passed"]


@pytest.mark.mpi
def test_a_load_reaches_the_supports_through_a_rigid_body(folder):
    cards = "*NODE\n900, 5., 1., 1.\n901, 5., 1., 1.\n"
    cards += "*RIGID BODY, NSET=RIGHT, REF NODE=900, ROT NODE=901\n*BOUNDARY\nLEFT, 1, 3\n"
    cards += "*STEP\n*STATIC\n*CLOAD\n900, 1, 8.\n*END STEP\n"
    deck = write(folder / "m.inp", meshes.deck(*meshes.box("hexahedron", [4, 2, 2]), cards))
    config = {"mesh": {"file": deck}, "design": {"filter": "none"}}
    assert verdict(config, lambda x, y, z: y > 1)["passed"]
    assert verdict(config, lambda x, y, z: x < 3)["broken"] == ["load_path"]


@pytest.mark.parametrize(("density", "passed"), [(0.9, True), (0.4, False)])
def test_limits_are_judged_on_the_rounded_design_too(density, passed):
    """Half of the bar is solid. With the rest it moves by 12 / (1/2 + density / 2), or else 24."""
    tip = {"name": "tip", "where": {"x": 12}, "direction": [1, 0], "limit": 22}
    config = merged(
        BAR,
        supports=[{"where": {"x": 0}}, {"where": {"x": [0, 12]}, "fix": "y"}],
        loads=[{"where": {"x": 12, "y": [1, 3]}, "force": [4, 0]}],
        problem={"displacements": [{**tip, "where": {"x": 12, "y": [1, 3]}}]},
        continuation={"stages": [[1, 0]]},
    )
    y = evaluate(config).centroids[:, 1]
    summary = evaluate(config, np.where(abs(y - 2) < 1, 1, density)).summary
    assert summary["displacements"]["tip"] < 22
    assert summary["verdict"]["broken"] == ([] if passed else ["displacements.tip"])
    if not passed:
        assert summary["thresholded"]["displacements"]["tip"] == pytest.approx(24, rel=2e-3)


def test_a_rule_that_is_broken_widely_fails():
    config = merged(BAR, mesh={"cells": [24, 8], "size": [12, 4]}, design={"filter": "cone"})
    config = merged(config, design={"min_size": 2, "solid": [{"x": [11, 12]}]})
    gaps = [{"x": [0, 11], "y": [0, 1]}, {"x": [0, 11], "y": [2.5, 4]}]
    summary = evaluate(merged(config, design={"void": gaps}, continuation={"beta": [0]})).summary
    assert summary["manufacture"]["min_size"] > 0.5
    assert summary["verdict"]["broken"] == ["manufacture.min_size"]


def test_a_run_whose_rounded_design_is_empty_fails_unless_it_was_to_be_grey(tmp_path):
    config = merged(BAR, problem={"volume_fraction": 0.05}, design=UNIFORM["design"])
    config["design"] |= {"radius": 100}
    done = jobs.run(tmp_path, jobs.save(tmp_path, config), "--output", "a", status=3)
    summary = jobs.summary(tmp_path / "a")
    assert (summary["status"], summary["verdict"]["broken"]) == ("infeasible", ["load_path"])
    assert done.stdout.splitlines()[-1] == sentence(summary)
    assert sentence(summary).startswith("Failed (on the optimizer's cells, not verified)")
    assert "the design is empty" in sentence(summary)

    grey = merged(config, continuation={"beta": [0]})
    done = jobs.run(tmp_path, jobs.save(tmp_path, grey), "--output", "b")
    assert not jobs.summary(tmp_path / "b")["verdict"]["passed"]
    assert "asks for a grey or a short run" in done.stderr


def test_a_longer_schedule_is_no_excuse():
    config = merged(
        BAR, problem={"volume_fraction": 0.05}, design={"filter": "cone", "radius": 100}
    )
    summary = optimize(merged(config, continuation={"max_iterations": 120})).summary
    assert exit_status(summary) == 3
    assert exit_status(optimize(merged(config, continuation={"max_iterations": 2})).summary) == 0


def test_a_value_that_is_no_number_meets_no_limit():
    assert not Check("stress", float("nan"), 1).met


def test_a_summary_of_a_release_gets_the_verdict_that_its_run_had():
    limits = {"stress": {"limit": 100, "value": 100.4}, "max": {"limit": 10, "value": 10.04}}
    summary = {"status": "infeasible", "limits": limits}
    assert verdict_of(summary) == {"passed": False, "basis": "optimizer", "broken": ["max"]}
    assert verdict_of(summary | {"comparison": {}})["broken"] == ["stress", "max"]


def test_units_label_the_figures_and_the_payload_is_apart(tmp_path):
    config = merged(
        BAR,
        material={"density": 1e-6},
        masses=[{"where": {"x": 12}, "mass": 2e-3}],
        problem={"stress_exempt": [{"x": [0, 1]}]},
    )
    done = jobs.run(tmp_path, "evaluate", jobs.save(tmp_path, config | {"units": "mm N t"}))
    for line in (
        "mass of the part: 48 g",
        "mass of the payload: 2 kg",
        "mass: 2.048 kg",
        "peak stress: 1 MPa at (1.5, 0.5), in load case 'pull'",
        "peak stress where exempt: 1 MPa",
    ):
        assert line in done.stdout.splitlines()
    assert labelled(903e6, "stress", "m N kg") == "903 MPa"
    assert labelled(1, "mass", "in lbf", 5) == "386.09 lb"


def test_a_users_risk_function_takes_no_defaults_from_the_objective_that_it_replaces(folder):
    def run(minimize, **options):
        problem = {"minimize": minimize, "volume_fraction": 0.6}
        config = merged(BAR, problem=problem, run={"stop_after": 2})
        return optimize(config, risk=lambda c: (c.sum(), np.ones(len(c))), **options)

    plain, replaced = run("mean"), run("stress")
    assert replaced.config["continuation"] == plain.config["continuation"]
    assert replaced.config["design"] == plain.config["design"]
    assert np.array_equal(replaced.x, plain.x)


def test_a_run_resumes_with_the_defaults_of_the_release_that_began_it(folder):
    """The release gave the defaults of a stress to this problem."""
    config = merged(BAR, problem={"minimize": "stress", "volume_fraction": 0.6})
    config, options = merged(config, run={"stop_after": 2}), {"output": folder}
    options["risk"] = lambda c: (c.sum(), np.ones(len(c)))
    betas = [0.0, 2.0, 4.0, 6.0, 8.0, 12.0, 16.0, 24.0]
    then = merged(
        config, continuation={"penalty": 3, "beta": betas}, design={"min_stiffness": 1e-6}
    )
    optimize(then, **options)
    assert optimize(config, resume=True, **options).summary["iterations"] == 4
    assert read_result(folder).config["continuation"]["beta"] == betas


@pytest.mark.parametrize("cell_size", [None, 1.0], ids=["mesh", "grid"])
@pytest.mark.parametrize(
    ("old", "new"), [("2.5", "2.6"), ("8.", "9."), ("C3D8,", "C3D8I,")], ids=lambda text: text
)
def test_a_changed_included_file_stops_a_resume(folder, old, new, cell_size):
    cards = "*BOUNDARY\nLEFT, 1, 3\n*STEP\n*STATIC\n*CLOAD\nRIGHT, 1, 8.\n*END STEP\n"
    text = meshes.deck(*meshes.box("hexahedron", [4, 2, 2]), cards)
    text = text.replace("200., 0.25\n", "200., 0.25\n*DENSITY\n2.5\n")
    write(folder / "rest.inp", text)
    mesh = {"file": write(folder / "m.inp", "*INCLUDE, INPUT=rest.inp\n"), "cell_size": cell_size}
    tables = {"problem": {"volume_fraction": 0.5}, "run": {"stop_after": 1}}
    config = make_config(merged({}, mesh=mesh, **tables))
    optimize(config, output=folder / "out", comm=WORLD)
    write(folder / "rest.inp", text.replace(old, new))
    with pytest.raises(InputError, match="has changed"):
        optimize(config, output=folder / "out", resume=True)
