"""Whole optimizations of small problems."""

import pytest
from problems import cantilever, merged
from scipy import ndimage

from hpc_rco import InputError, evaluate, optimize
from hpc_rco.parallel.petsc import MPI

CONVEX = {"penalty": [1], "max_iterations": 300, "tolerance": 1e-5}
MEASURES = ["mean", "mean_std", "cvar", "max"]


def figure(summary, name):
    return summary["mean"] + 2 * summary["std"] if name == "mean_std" else summary[name]


def test_each_measures_own_run_is_the_best_at_that_measure():
    config = cantilever(
        (16, 8), continuation=CONVEX, problem={"cvar_level": 0.7, "volume_fraction": 0.3}
    )
    runs = {name: optimize(merged(config, problem={"minimize": name})).summary for name in MEASURES}
    for name, own in runs.items():
        assert own["objective"] == pytest.approx(figure(own, name))
        assert min(runs, key=lambda other, name=name: figure(runs[other], name)) == name


@pytest.mark.parametrize(("level", "twin"), [(0, "mean"), (0.999, "max")])
def test_cvar_at_its_ends_optimizes_like_the_mean_and_the_max(level, twin):
    cvar, other = (
        optimize(cantilever(problem={"minimize": m, "cvar_level": level})) for m in ("cvar", twin)
    )
    assert cvar.x == pytest.approx(other.x, abs=1e-9)


@pytest.mark.mpi
@pytest.mark.parametrize("method", ["auglag", "mma"])
def test_the_worst_case_of_two_bars_is_their_known_optimum(method):
    """Loads of 1 and 2 on bars fixed at the middle: equal compliances need moduli 1 : 4."""
    config = {
        "mesh": {"cells": [2, 1]},
        "material": {"poisson": 0},
        "supports": [{"where": {"x": 1}}],
        "loads": [{"where": {"x": 0}, "force": [1, 0]}, {"where": {"x": 2}, "force": [2, 0]}],
        "problem": {"minimize": "max", "volume_fraction": 0.5},
        "design": {"filter": "none", "min_stiffness": 1e-9},
        "continuation": {**CONVEX, "beta": [0]},
        "optimizer": {"method": method},
    }
    result = optimize(config)
    assert result.summary["status"] == "converged"
    assert result.summary["max"] == pytest.approx(5, rel=1e-3)


@pytest.mark.parametrize("name", MEASURES)
def test_a_limit_is_met_and_active_at_the_least_volume(name):
    config = cantilever(
        (20, 8),
        continuation={"penalty": [1, 3], "beta": [0, 4], "max_iterations": 100, "tolerance": 1e-4},
        problem={"cvar_level": 0.7},
    )
    limit = 2.5 * figure(evaluate(config).summary, name)
    summary = optimize(
        merged(config, problem={"minimize": "volume", "limits": {name: limit}})
    ).summary
    assert 0.995 < figure(summary, name) / limit <= 1.001
    assert summary["volume_fraction"] < 0.7


def test_the_least_volume_under_a_max_is_the_inverse_of_the_least_max():
    config = cantilever(
        (16, 8), continuation=CONVEX, problem={"minimize": "max", "volume_fraction": 0.3}
    )
    least = optimize(config).summary["max"]
    volume = optimize(
        merged(config, problem={"minimize": "volume", "limits": {"max": least}})
    ).summary["objective"]
    assert volume == pytest.approx(0.3, rel=2e-3)


def test_a_limit_and_a_volume_hold_together():
    config = cantilever((16, 8), continuation=CONVEX, problem={"volume_fraction": 0.3})
    free, best = (
        optimize(merged(config, problem={"minimize": name})).summary for name in ("mean", "max")
    )
    limit = (free["max"] + best["max"]) / 2
    both = optimize(merged(config, problem={"limits": {"max": limit}})).summary
    assert both["max"] == pytest.approx(limit, rel=1e-3)
    assert free["mean"] < both["mean"] < best["mean"]


@pytest.mark.mpi
def test_a_limit_that_the_solid_breaks_is_refused_with_the_least_possible():
    solid = evaluate(cantilever()).summary["max"]
    with pytest.raises(InputError, match=f"solid part has {solid:.8g}"):
        optimize(cantilever(problem={"minimize": "volume", "limits": {"max": 0.9 * solid}}))
    clash = cantilever(problem={"volume_fraction": 0.2, "limits": {"max": 1.1 * solid}})
    assert optimize(clash).summary["status"] == "infeasible"


@pytest.mark.mpi
def test_the_iterates_do_not_depend_on_the_ranks_or_the_units():
    tables = {"problem": {"minimize": "cvar", "cvar_level": 0.6}, "continuation": {"beta": [0, 4]}}
    one = optimize(cantilever((13, 5), **tables), comm=MPI.COMM_SELF)
    many = optimize(cantilever((13, 5), (0.013, 0.005), material={"young": 7e10}, **tables))
    assert many.x == pytest.approx(one.x, abs=1e-7)


@pytest.mark.parametrize("volume", [0.45, 0.25])
def test_the_defaults_give_a_crisp_connected_design(volume):
    config = {
        "mesh": {"cells": [60, 20]},
        "supports": [{"where": {"x": 0}}],
        "loads": [{"where": {"x": 60, "y": 0}, "force": [0, -1]}],
        "problem": {"volume_fraction": volume},
    }
    result = optimize(config)
    pieces, count = ndimage.label(result.density.reshape(20, 60) > 0.5)
    assert (count, pieces[0, -1], pieces[:, 0].max()) == (1, 1, 1)
    assert result.summary["greyness"] < 0.1
    assert result.summary["thresholded"]["mean"] < 1.05 * result.summary["mean"]
