"""A run ends on one body that carries its loads, or says what would give one."""

import json
import shutil

import corpus
import h5py
import numpy as np
import pytest
import solids
from corpus_problems import make_problem
from problems import ROOT, WORLD, merged, on_root, rough_design, whole

from hpc_rco import evaluate, make_config, optimize
from hpc_rco.config.design import DesignConfig
from hpc_rco.design.chain import DesignChain
from hpc_rco.mesh.grid.box import Grid
from hpc_rco.parallel.collective import total
from hpc_rco.parallel.petsc import MPI
from hpc_rco.solvers.base import NotConverged
from hpc_rco.solvers.multigrid.cg import BlockCG

BEAM = {
    "mesh": {"cells": [40, 16]},
    "supports": [{"where": {"x": 0}}],
    "loads": [{"where": {"x": 40}, "force": [0, -1]}],
    "run": {"pictures": False},
}


@pytest.mark.parametrize("seed", [15, 30, 31])
def test_a_problem_of_the_corpus_passes_every_fact(tmp_path, seed):
    assert corpus.judge(make_problem(seed, tmp_path)).faults == []


def test_a_limit_thirty_times_too_loose_gives_one_light_body():
    """The solid beam's bending stress is 6 F L / h^2 = 0.94."""
    config = merged(BEAM, problem={"minimize": "volume", "limits": {"stress": 30}})
    result = optimize(config)
    assert corpus.unsound(config, result) == []
    assert result.summary["status"] == "converged" and result.summary["volume_fraction"] < 0.5


def test_a_volume_that_is_too_small_ends_as_a_near_miss_whose_limits_would_do(caplog):
    """Two flanges of 0.15 of the height would have a stress of F L / (1.2 * 14.8) = 2.25."""
    config = merged(BEAM, problem={"volume_fraction": 0.15, "limits": {"stress": 1.2}})
    result = optimize(config)
    enough = result.summary["would_pass"]
    assert result.summary["status"] == "infeasible" and "a near miss" in caplog.text
    assert 0.15 < enough["volume"] < 0.6
    eased = {"volume_fraction": enough["volume"], "limits": {"stress": enough.get("stress", 1.2)}}
    again = evaluate(merged(config, problem=eased, design=result.config["design"]), result)
    assert again.summary["verdict"]["passed"]


@pytest.mark.mpi
@pytest.mark.parametrize("design", [{"radius": 2.5}, {"min_size": 3, "void": [{"x": [4, 5]}]}])
def test_the_eroded_design_lies_within_the_design_and_has_the_right_adjoint(comm, design):
    grid = Grid(comm, [12, 8])
    chain = DesignChain(grid, DesignConfig(**design))
    x, change, weights = (rough_design(96, seed)[grid.cell_ids] for seed in range(3))
    x, change = chain.pinned(0.1 + x), change * chain.free

    def weighed(step):
        return total(comm, weights @ chain.forward(x + step * change, 3, 6).eroded().density)

    nominal = chain.forward(x, 3, 6)
    assert (nominal.eroded().density <= nominal.density).all()
    (gradient,) = chain.backward([(nominal.eroded(), weights)])
    slope = (weighed(1e-6) - weighed(-1e-6)) / 2e-6
    assert total(comm, gradient @ change) == pytest.approx(slope, rel=1e-6)


@pytest.mark.mpi
def test_a_member_that_passes_near_the_surface_grows_no_lump(comm):
    grid, x = Grid(comm, [10, 24]), np.zeros((24, 10))
    x[2:9] = 1
    chain = DesignChain(grid, DesignConfig(min_size=6.0))
    solid = whole(grid, chain.forward(x.ravel()[grid.cell_ids], 3, 64).density) >= 0.5
    assert not solid.reshape(x.shape)[0].any() and solid.reshape(x.shape)[2:9].all()


def test_a_wall_of_the_envelope_that_is_thinner_than_the_size_is_named(folder, caplog):
    file = solids.stl(
        folder, solids.brick([0, 0, 0], [6, 6, 6]), solids.brick([5, 0, 0], [18, 6, 2])
    )
    config = merged(
        BEAM,
        mesh={"cells": None, "file": file, "cell_size": 1},
        problem={"volume_fraction": 1},
        design={"min_size": 4},
        continuation={"max_iterations": 1},
    )
    summary = optimize(config | {"loads": [{"where": {"x": 18}, "force": [0, 1, 0]}]}).summary
    wall = 12 * 6 * 2 / (6**3 + 12 * 6 * 2)
    assert 0.7 * wall < summary["thin_envelope"] <= wall
    assert "the envelope itself is thinner" in caplog.text


@pytest.mark.mpi
def test_a_checkpoint_of_format_3_goes_on_as_the_unbroken_run_does(folder):
    """It was written between two solves of the eroded design."""
    fixture = ROOT / "tests/fixtures/format3/eroded/checkpoint.h5"
    on_root(lambda: shutil.copy(fixture, folder))
    with h5py.File(fixture, locking=False) as file:
        assert file.attrs["format_version"] == 3 and "eroded_stresses" in file
        config = merged(
            json.loads(file["record"][()])["fingerprint"]["config"], run={"stop_after": None}
        )
    unbroken = WORLD.bcast(optimize(make_config(config), comm=MPI.COMM_SELF))
    assert optimize(config, output=folder, resume=True).x == pytest.approx(unbroken.x, abs=1e-6)


def test_an_eroded_design_that_stalls_the_solver_does_not_replace_it(monkeypatch):
    solve, stalls = BlockCG.solve, []

    def stalling(self, loads, fields, tolerance):
        if tolerance == 2e-2:  # which only the eroded design is solved to
            stalls.append(tolerance)
            raise NotConverged("it had stalled")
        return solve(self, loads, fields, tolerance)

    monkeypatch.setattr(BlockCG, "solve", stalling)
    config = merged(
        BEAM,
        mesh={"cells": [100, 50], "size": [40, 20]},
        problem={"minimize": "volume", "limits": {"stress": 30}},
        continuation={"beta": [4, 8], "max_iterations": 4},
        solver={"method": "multigrid"},
    )
    assert optimize(config).summary["solver"] == "multigrid" and stalls
