import logging

import meshes
import numpy as np
import pytest
from problems import cantilever, merged, rough_design, write

from hpc_rco import InputError, SolverError, evaluate, make_config, optimize
from hpc_rco.fem import assembly
from hpc_rco.parallel.petsc import MPI, PETSc
from hpc_rco.problem.model import Model
from hpc_rco.solvers import selection

pytestmark = pytest.mark.mpi

GRIDS = {
    "one cell": ((1, 1, 1), None),
    "odd": ((13, 7, 5), None),
    "thin": ((17, 9, 1), None),
    "thin in x": ((1, 12, 15), None),
    "stretched": ((11, 9, 6), (44.0, 3.0, 6.0)),
    "odd 2D": ((67, 33), None),
    "stretched 2D": ((21, 40), (10.0, 4.0)),
    "strip": ((40, 1), None),
}


def assert_same(result, expected, factor=1.0):
    assert result.compliances == pytest.approx(factor * expected.compliances, rel=1e-8)
    assert (
        np.abs(result.gradient / factor - expected.gradient).max()
        <= 1e-6 * np.abs(expected.gradient).max()
    )


@pytest.mark.parametrize("name", GRIDS)
def test_every_solver_on_any_ranks_matches_one_rank_in_any_units(name):
    cells, size = GRIDS[name]
    config = cantilever(cells, size, problem={"minimize": "mean_std"})
    x = rough_design(np.prod(cells))
    expected = evaluate(merged(config, solver={"method": "direct"}), x, comm=MPI.COMM_SELF)
    metres = cantilever(
        cells,
        [1e-3 * n for n in size or cells],
        problem=config["problem"],
        material={"young": 2e11},
    )
    for method in ("direct", "gamg", "multigrid"):
        result = evaluate(merged(metres, solver={"method": method}), x)
        assert result.summary["solver"] == method
        assert_same(result, expected, 1 / 2e11 / 1e-3 ** (len(cells) - 2))


@pytest.mark.parametrize(
    ("kind", "counts"), [("tetra", [9, 5, 4]), ("triangle6", [14, 8]), ("hexahedron", [2, 1, 1])]
)
def test_every_solver_agrees_on_an_unstructured_mesh(kind, counts, folder):
    points, blocks = meshes.box(kind, counts, warp=0.2)
    mesh = {
        "cells": None,
        "size": None,
        "file": write(folder / "m.inp", meshes.deck(points, blocks)),
    }
    config, x = cantilever(counts, mesh=mesh), rough_design(len(blocks[0][1]))
    expected = evaluate(merged(config, solver={"method": "direct"}), x, comm=MPI.COMM_SELF)
    for method in ("direct", "gamg", "multigrid"):
        result = evaluate(merged(config, solver={"method": method}), x)
        assert result.summary["solver"] == method
        assert_same(result, expected)


@pytest.mark.parametrize(
    "supports",
    [
        [
            {"where": {"x": 1, "y": 1, "z": 1}},
            {"where": {"x": 13, "y": 1, "z": 3}, "fix": "yz"},
            {"where": {"x": 3, "y": 7, "z": 1}, "fix": "z"},
        ],
        [{"where": {"x": [0, 5]}}, {"where": {"x": 7}}],
    ],
    ids=["points off the coarse grid", "a block and a plane"],
)
def test_multigrid_handles_awkward_supports_at_a_contrast_of_1e9(supports):
    config = cantilever((14, 8, 7), supports=supports, design={"min_stiffness": 1e-9})
    x = np.ones((7, 8, 14))
    x[1:6, 1:7, 2:] = 0
    result = evaluate(merged(config, solver={"method": "multigrid"}), x.ravel())
    assert result.summary["solver"] == "multigrid"
    assert_same(result, evaluate(merged(config, solver={"method": "direct"}), x.ravel()))


@pytest.mark.parametrize("cells", [(23, 15, 9), (9, 27, 6), (70, 45)])
def test_multigrid_takes_the_same_steps_on_any_ranks(cells):
    config = cantilever(cells, solver={"method": "multigrid"}, continuation={"max_iterations": 4})
    many, one = optimize(config), optimize(config, comm=MPI.COMM_SELF)
    assert np.abs(many.history["solver_iterations"] - one.history["solver_iterations"]).max() <= 1
    assert many.history["solver_iterations"].max() < 20
    assert many.x == pytest.approx(one.x, abs=1e-4)


def test_multigrid_on_a_mesh_follows_a_changing_design(folder):
    """With coarse levels left over from the uniform start, the iterations would treble."""
    text = meshes.deck(*meshes.box("tetra", [14, 6, 5]))
    mesh = {"cells": None, "size": None, "file": write(folder / "m.inp", text)}
    config = cantilever(
        (14, 6, 5), mesh=mesh, solver={"method": "multigrid"}, problem={"volume_fraction": 0.3}
    )
    iterations = optimize(merged(config, continuation={"max_iterations": 3})).history[
        "solver_iterations"
    ]
    assert iterations.max() < 2 * iterations[0]


@pytest.mark.parametrize("method", ["gamg", "multigrid"])
def test_the_error_of_a_compliance_is_second_order_in_the_tolerance(comm, method):
    model = Model(comm, make_config(cantilever((16, 8, 6), solver={"method": method})))
    first, second = (rough_design(768, seed)[model.mesh.cell_ids] for seed in (1, 2))
    start = model.analyse(first, 3, 0, 1e-3).displacements.fields
    loose = model.analyse(second, 3, 0, 1e-3, start).compliances
    exact = model.analyse(second, 3, 0).compliances
    model.close()
    assert 1e-12 < np.abs(loose / exact - 1).max() < 2e-5


@pytest.mark.parametrize("method", ["gamg", "multigrid"])
def test_a_solve_that_does_not_converge_is_recovered_or_reported(method, caplog, monkeypatch):
    config = cantilever((16, 8, 6), solver={"method": method, "max_iterations": 1})
    with caplog.at_level(logging.WARNING):
        assert_same(evaluate(config), evaluate(merged(config, solver={"method": "direct"})))
    assert f"the {method} solver did not converge" in caplog.text
    monkeypatch.setitem(selection._MOST_FOR_DIRECT, 3, 0)
    with pytest.raises(SolverError, match="did not converge"):
        evaluate(config)


def test_a_matrix_beyond_petscs_indices_is_refused(monkeypatch):
    monkeypatch.setattr(assembly, "_LARGEST_INDEX", 500)
    with pytest.raises(InputError, match="64-bit-indices"):
        evaluate(cantilever((8, 4, 3), solver={"method": "gamg"}))


def test_petsc_options_are_honoured_and_a_wrong_answer_from_them_is_caught(caplog):
    config, options = cantilever((8, 4, 3), solver={"method": "gamg"}), PETSc.Options()
    usual = optimize(config)
    try:
        options["pc_type"] = "jacobi"
        assert (
            optimize(config).history["solver_iterations"][0]
            > 3 * usual.history["solver_iterations"][0]
        )
        options["ksp_type"] = "preonly"
        assert_same(evaluate(config, usual.x), usual)
    finally:
        del options["pc_type"], options["ksp_type"]
    assert "does not satisfy the equations" in caplog.text
    assert not options.getAll()
