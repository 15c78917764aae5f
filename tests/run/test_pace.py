"""An adaptive run is shorter, obeys what is stated, and is the same run however it is split."""

import numpy as np
import pytest
from problems import WORLD, cantilever, merged

from hpc_rco import evaluate, make_config, optimize
from hpc_rco.parallel.petsc import MPI
from hpc_rco.problem.formulation import formulate
from hpc_rco.problem.model import Model
from hpc_rco.run.pace import Pace
from hpc_rco.run.stopping import seconds_to_stop

UNSTATED = {"penalty": None, "beta": None, "tolerance": None}
#: Just large enough for coarse stages, which are its first six iterations.
LARGE = cantilever((160, 100), continuation={**UNSTATED, "max_iterations": 2})
#: Just large enough for loose solves, of which a stress and a displacement need further ones.
STRESSED = cantilever(
    (100, 50),
    continuation={"beta": [0, 2], "max_iterations": 3},
    problem={
        "limits": {"stress": 8},
        "displacements": [{"name": "tip", "where": {"x": 100}, "limit": 400}],
    },
)


@pytest.mark.parametrize(
    ("tables", "schedule", "solver"),
    [
        ({}, True, True),
        ({"continuation": {"max_iterations": 5}}, True, True),
        ({"problem": {"limits": {"stress": 1}}}, True, True),
        ({"continuation": {"beta": [0, 4]}}, False, True),
        ({"continuation": {"beta": [0, 4], "adaptive": True}}, True, True),
        ({"continuation": {"tolerance": [1e-3, 1e-4]}}, False, True),
        ({"continuation": {"tolerance": 1e-5, "adaptive": True}}, False, True),
        ({"solver": {"tolerance": 1e-5}}, True, False),
        ({"solver": {"tolerance": 1e-8, "adaptive": True}}, True, False),
    ],
)
def test_what_a_config_states_is_obeyed(tables, schedule, solver):
    config = make_config({"mesh": {"cells": [4, 2]}, **tables})
    for each in (config, make_config(config.tables())):
        assert (each.continuation.is_adaptive, each.solver.is_adaptive) == (schedule, solver)


@pytest.mark.mpi
@pytest.mark.parametrize(
    ("config", "stops", "rounding"), [(LARGE, [3, 3, 3], 1e-4), (STRESSED, [2], 1e-5)]
)
def test_loose_solves_depend_on_neither_stops_nor_ranks(folder, config, stops, rounding):
    """A loose solve keeps the rounding of its preconditioner, which has single precision.

    So no bound of 1e-5 can hold in every cell of LARGE. On one rank, a modulus of 1 + 1e-15 in
    place of 1 moves its x by up to 6e-5, and other partitions move it by 4e-5.
    """
    alone = WORLD.bcast(optimize(config, comm=MPI.COMM_SELF) if WORLD.rank == 0 else None)
    for count in stops:
        optimize(merged(config, run={"stop_after": count}), output=folder, resume=True)
    resumed = optimize(config, output=folder, resume=True)
    assert alone.history["solver_iterations"][1] <= 4  # where 1e-5 takes about ten
    for column in ("solver_iterations", "objective", "volume_fraction"):
        assert resumed.history[column] == pytest.approx(alone.history[column], rel=1e-6)
    # A violation is a value over its limit, less 1.
    assert 1 + resumed.history["violation"] == pytest.approx(1 + alone.history["violation"], 1e-6)
    assert np.abs(resumed.x - alone.x).max() <= (rounding if WORLD.size > 1 else 0)
    assert np.sqrt(np.mean((resumed.x - alone.x) ** 2)) < 1e-5


def test_a_loose_run_reports_the_figures_of_an_exact_solve():
    result = optimize(LARGE)
    exact = evaluate(merged(LARGE, solver={"method": "direct"}), result)
    assert result.compliances == pytest.approx(exact.compliances, rel=1e-9)
    assert result.summary["stress"] == pytest.approx(exact.summary["stress"], rel=1e-5)


def test_an_adaptive_run_ends_as_well_in_under_half_the_iterations():
    config = cantilever((90, 45), continuation={**UNSTATED, "max_iterations": None})
    brisk = optimize(config).summary
    patient = optimize(merged(config, continuation={"adaptive": False})).summary
    assert brisk["status"] == "converged"
    assert brisk["iterations"] < patient["iterations"] / 2
    assert brisk["objective"] < 1.01 * patient["objective"]
    assert brisk["greyness"] < 0.02


def test_a_job_reserves_a_fine_solve_after_coarse_steps_but_not_for_its_slow_start():
    model = Model(MPI.COMM_SELF, make_config(LARGE))

    def reserve(stage, *seconds):
        return seconds_to_stop(
            Pace(model, formulate(model)), [{"stage": stage, "seconds": s} for s in seconds], 0
        )

    assert reserve(1, 1, 1, 1) > reserve(4, 1, 1, 1) > 10  # a solve to 1e-6 takes ten loose ones
    assert max(reserve(1, 40), reserve(1, 40, 1), reserve(1, 1, 1, 40)) < 300
    model.close()


def test_the_reserve_builds_no_coarse_grid_again():
    model = Model(MPI.COMM_SELF, make_config(LARGE))
    pace = Pace(model, formulate(model))
    assert pace.is_coarse(0)
    model.release_coarse()
    seconds_to_stop(pace, [{"stage": 1, "seconds": 1}] * 3, 0)
    assert "_coarse_structure" not in vars(model)
    model.close()


@pytest.mark.mpi
@pytest.mark.parametrize(("slot", "is_seen"), [([79, 81], False), ([78, 82], True)])
def test_no_stage_is_coarse_if_its_cells_would_weld_a_slot(slot, is_seen):
    model = Model(WORLD, make_config(merged(LARGE, design={"void": [{"x": slot, "y": [20, 70]}]})))
    assert Pace(model, formulate(model)).is_coarse(0) == is_seen
    model.close()
