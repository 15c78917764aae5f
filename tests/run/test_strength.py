"""Whole optimizations under limits on stress and displacement."""

import re
import tomllib

import meshes
import numpy as np
import pytest
from problems import ROOT, cantilever, merged, write

from hpc_rco import evaluate, load_config, make_config, optimize
from hpc_rco.parallel.petsc import MPI

TIP = {"x": 18, "y": [2, 6]}
BEAM = {
    "mesh": {"cells": [18, 8]},
    "supports": [{"where": {"x": 0}}],
    "loads": [
        {"where": TIP, "force": [0, -1], "amplitude": {"normal": [1, 0.1]}},
        {"where": TIP, "force": [1, 0], "amplitude": {"uniform": [-1, 1]}},
    ],
    "scenarios": {"count": 200},
    "design": {"radius": 1.5},
    "run": {"pictures": False},
}
SHORT = {"beta": [0, 4], "max_iterations": 15, "last_iterations": 80}


@pytest.mark.parametrize(
    ("problem", "expected"),
    [
        ({"minimize": "volume", "limits": {"stress": 4}}, 4),
        ({"minimize": "stress", "volume_fraction": (0.25**0.4 + 0.5**0.4) / 2}, 4),
    ],
    ids=["least volume", "least stress"],
)
def test_two_bars_end_fully_stressed(problem, expected):
    """A force f gives a stress of f / density**2.5, so both bars' densities are known."""
    config = {
        "mesh": {"cells": [2, 1]},
        "material": {"poisson": 0},
        "supports": [{"where": {"x": 1}}],
        "loads": [{"where": {"x": 0}, "force": [1, 0]}, {"where": {"x": 2}, "force": [2, 0]}],
        "problem": problem,
        "design": {"filter": "none"},
        "continuation": {"beta": [0]},
    }
    result = optimize(config)
    assert result.summary["status"] == "converged"
    assert result.summary["stress"] == pytest.approx(expected, rel=5e-3)
    assert result.density == pytest.approx([0.25**0.4, 0.5**0.4], rel=5e-3)


def test_the_defaults_round_an_l_brackets_corner_and_meet_its_limit(caplog):
    config = load_config(ROOT / "configs/l_bracket/l_bracket.toml", {"mesh.cell_size": 1 / 60})
    solid, result = evaluate(config), optimize(config)
    assert solid.summary["stress"] > 110, "so material must go from the corner"
    assert 99 < result.summary["stress"] <= 100.5
    assert result.summary["volume_fraction"] < 0.33, "the published volume"
    assert result.summary["greyness"] < 0.08
    assert not [record for record in caplog.records if record.levelname == "WARNING"]


def test_stress_displacement_and_compliance_limits_hold_together():
    tip = {"name": "tip", "where": TIP, "direction": [0, 1]}
    problem = {"minimize": "volume", "limits": {"stress": 2.2}, "displacements": [tip]}
    alone = optimize(merged(BEAM, problem=problem, continuation=SHORT)).summary
    deflection = 0.8 * alone["displacements"]["tip"]
    problem["displacements"] = [{**tip, "limit": deflection}]
    problem["limits"]["mean"] = alone["mean"]
    summary = optimize(merged(BEAM, problem=problem, continuation=SHORT)).summary
    assert summary["status"] != "infeasible"
    assert set(summary["limits"]) == {"mean", "stress", "displacements.tip"}
    assert summary["displacements"]["tip"] == pytest.approx(deflection, rel=1e-3)
    assert summary["stress"] <= 2.2 * 1.005
    assert summary["mean"] <= alone["mean"] * 1.001
    assert summary["volume_fraction"] > alone["volume_fraction"]


@pytest.mark.mpi
def test_neither_units_nor_ranks_nor_a_resume_change_the_iterates(folder):
    def config(length, force, **tables):
        scaled = cantilever((12, 4), (12 * length, 4 * length), material={"young": force})
        for load in scaled["loads"]:
            load["force"] = [force * part for part in load["force"]]
        tip = {"name": "tip", "where": {"x": 12 * length}, "limit": 2000}
        limits = {"stress": 20 * force / length}
        problem = {"minimize": "volume", "limits": limits, "displacements": [tip]}
        stages = {"beta": [0, 4], "max_iterations": 12}
        return merged(scaled, problem=problem, continuation=stages, **tables)

    unbroken = optimize(config(1, 1), comm=MPI.COMM_SELF)
    optimize(config(1e-3, 1e9, run={"stop_after": 14}), output=folder)
    resumed = optimize(config(1e-3, 1e9), output=folder, resume=True)
    assert np.ptp(unbroken.x) > 0.3, "it has left the uniform start"
    assert resumed.x == pytest.approx(unbroken.x, abs=1e-6)


@pytest.mark.mpi
def test_a_point_load_is_named_early_with_an_exemption_that_covers_it(comm, caplog):
    config = merged(
        BEAM,
        mesh={"cells": [36, 16], "size": [18, 8]},
        loads=[{"where": {"x": 18, "y": 4}, "force": [1, 0]}],
        problem={"minimize": "volume", "limits": {"stress": 0.6}},
        continuation={"beta": [0], "max_iterations": 1},
    )
    early = []
    result = optimize(config, callback=lambda _: early.append(caplog.text))
    assert result.summary["status"] == "infeasible"
    assert "the solid part has a stress of up to" in early[0]
    regions = tomllib.loads("regions = " + re.search(r"stress_exempt: (.*)", early[0])[1])
    exempt = merged(config, problem={"stress_exempt": regions["regions"]})
    assert evaluate(exempt).summary["stress"] < 0.6 < evaluate(config).summary["stress"]
    assert regions["regions"][0]["x"][0] > 15


def test_limits_that_the_solid_part_breaks_widely_get_a_warning(caplog):
    tip = {"name": "tip", "where": TIP, "limit": 1}
    problem = {"minimize": "volume", "limits": {"stress": 0.3}, "displacements": [tip]}
    optimize(merged(BEAM, problem=problem, continuation={"beta": [0], "max_iterations": 1}))
    assert "of the solid part is over problem.limits.stress" in caplog.text
    assert "even the solid part moves by" in caplog.text


def test_the_defaults_for_stress_yield_to_whatever_is_stated():
    stated = {"continuation": {"stages": [[2, 1]], "max_iterations": 7}}
    problem = {"minimize": "stress", "volume_fraction": 0.3}
    config = make_config(merged(BEAM, problem=problem, design={"min_stiffness": 0.01}, **stated))
    assert [stage[:2] for stage in config.continuation.schedule()] == [(2, 1)]
    assert (config.continuation.iterations_of(-1), config.design.min_stiffness) == (7, 0.01)
    defaults = make_config(merged(BEAM, problem=problem))
    assert make_config(defaults.tables()) == defaults


def test_a_stress_limit_brings_a_member_size_unless_a_length_is_stated():
    def size(design, cells=(36, 24)):
        problem = {"minimize": "volume", "limits": {"stress": 9}}
        result = evaluate(cantilever(cells, problem=problem, design=design))
        assert result.density == pytest.approx(1)
        assert ("manufacture" in result.summary) == ("min_size" in design)
        return result.config["design"].get("min_size")

    assert size({}) == 4
    assert size({}, (36, 18)) == 3, "half of the part holds three members"
    assert size({}, (18, 2)) == 2, "no thicker than the part"
    assert size({"min_size": 2.5}) == 2.5
    assert size({"radius": 3}) is size({"filter": "helmholtz"}) is size({}, (18, 1)) is None


def test_a_part_that_is_too_weak_everywhere_is_not_advised_to_be_exempt(caplog):
    problem = {"minimize": "volume", "limits": {"stress": 0.05}}
    optimize(merged(BEAM, problem=problem, continuation={"beta": [0], "max_iterations": 2}))
    assert "even the solid part is too weak" in caplog.text
    assert "stress_exempt" not in caplog.text


def test_an_equation_is_not_taken_for_a_clamp(folder, caplog):
    """Two nodes in the middle must move alike, so that their cells are the most stressed."""
    cards = "*BOUNDARY\nLEFT, 1, 2\n*EQUATION\n2\n{}, 1, 1., {}, 1, -1.\n"
    cards += "*STEP\n*STATIC\n*CLOAD\nRIGHT, 1, 0.1\n*END STEP\n"
    points, blocks = meshes.box("quad", [40, 20])
    pair = [1 + np.abs(points[:, :2] - [x, 10]).sum(axis=1).argmin() for x in (15, 25)]
    deck = write(folder / "m.inp", meshes.deck(points, blocks, cards.format(*pair)))
    problem = {"minimize": "volume", "limits": {"stress": 0.2}}
    config = {"mesh": {"file": deck}, "problem": problem, "run": {"stop_after": 1}}
    assert evaluate(config).summary["stress"] > 0.2
    optimize(config)
    assert "stress_exempt" not in caplog.text
