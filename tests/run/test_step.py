"""One step of the design, and the stress term that steers it, on bars with known answers."""

from contextlib import closing

import numpy as np
import pytest
from problems import WORLD, whole

from hpc_rco import make_config
from hpc_rco.parallel.collective import total
from hpc_rco.problem.formulation import formulate
from hpc_rco.problem.model import Model
from hpc_rco.run.pace import Pace
from hpc_rco.run.start import first_state
from hpc_rco.run.step import take_step


def bars(problem, forces=(1, 2)):
    """Two cells on either side of a support, each pulled by its own force."""
    tables = {
        "mesh": {"cells": [2, 1]},
        "material": {"poisson": 0},
        "supports": [{"where": {"x": 1}}],
        "loads": [{"where": {"x": x}, "force": [f, 0]} for x, f in zip((0, 2), forces)],
        "problem": problem,
        "design": {"filter": "none", "min_stiffness": 1e-12},
        "continuation": {"stages": [[3, 0]]},
    }
    return closing(Model(WORLD, make_config(tables)))


def step_from(model, x):
    problem = formulate(model)
    state = first_state(model, problem, np.array(x)[model.mesh.cell_ids])
    analysis = model.analyse(state.x, 3, 0)
    readings = problem.read(analysis)
    for term, reading in readings.items():
        term.update(reading, 1.0)
    moved, kkt = take_step(model, problem, Pace(model, problem), analysis, readings, state)
    return whole(model.mesh, moved), kkt


@pytest.mark.mpi
def test_a_step_stays_at_an_optimum_and_goes_towards_it_from_elsewhere():
    """The sum of f^2 / x^3 at a given volume is least where x is in proportion to sqrt(f)."""
    best = np.sqrt([1, 2]) / (1 + np.sqrt(2))
    with bars({"volume_fraction": 0.5}) as model:
        moved, kkt = step_from(model, best)
        assert moved == pytest.approx(best, abs=1e-6)
        assert kkt < 1e-6
        moved, kkt = step_from(model, [0.5, 0.5])
        assert np.abs(moved - best).max() < np.abs(0.5 - best).max()
        assert moved.mean() <= 0.5 + 1e-9
        assert kkt > 0.1


@pytest.mark.mpi
def test_a_step_feeds_an_overstressed_cell_and_starves_an_idle_one():
    """The stresses f / x^2.5 are 2.4 and 19.8."""
    with bars({"minimize": "volume", "limits": {"stress": 10}}) as model:
        moved, _ = step_from(model, [0.7, 0.4])
    assert moved[0] < 0.7
    assert moved[1] > 0.4


@pytest.mark.mpi
def test_the_stress_term_settles_on_the_largest_stress_and_its_gradient():
    with bars({"minimize": "volume", "limits": {"stress": 10}}) as model:
        term, x = formulate(model).limits[0].term, np.array([0.7, 0.5])
        analysis = model.analyse(x[model.mesh.cell_ids], 3, 0)
        for _ in range(60):
            term.update(reading := term.read(analysis), 1.0)
        (function,) = term.functions(reading)
        assert reading.value == pytest.approx(2 / 0.5**2.5)
        assert function.value == pytest.approx(reading.value, rel=1e-3)
        gradient = whole(model.mesh, function.gradient)
        assert gradient == pytest.approx([0, -2.5 * 2 / 0.5**3.5], rel=2e-3, abs=1e-9)

        restored = formulate(model).limits[0].term
        restored.restore(term.stored())
        (again,) = restored.functions(restored.read(analysis))
        assert again.value == function.value
        assert total(WORLD, np.abs(again.gradient - function.gradient).sum()) < 1e-9
