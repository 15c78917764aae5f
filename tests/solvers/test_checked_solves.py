"""Any loads in any order get right answers, and wrong answers are noticed."""

import meshes
import numpy as np
import pytest
from problems import cantilever, merged, rough_design, write

from hpc_rco import evaluate, make_config
from hpc_rco.fem.forces import Forces
from hpc_rco.helpers.arrays import aligned_zeros
from hpc_rco.loads import random
from hpc_rco.parallel.collective import largest, total
from hpc_rco.parallel.petsc import PETSc
from hpc_rco.problem.model import Model
from hpc_rco.solvers.base import BATCH, has_stalled
from hpc_rco.solvers.multigrid import cg_vectors
from hpc_rco.solvers.multigrid.geometric import hierarchy as geometric
from hpc_rco.solvers.selection import CheckedSolver


def block(folder, kind, counts, thickness=1.0):
    """A cantilever on a grid, or on a mesh of this `kind`, whose cells are `thickness` along z."""
    size = [*counts[:-1], counts[-1] * thickness]
    if kind == "grid":
        return cantilever(counts, size)
    points, blocks = meshes.box(kind, counts)
    points[:, -1] *= thickness
    file = write(folder / "m.inp", meshes.deck(points, blocks))
    return cantilever(counts, size, mesh={"cells": None, "size": None, "file": file})


@pytest.fixture
def solvers(comm):
    """Makes a mesh, and a solver of each method that expects one load."""
    made = []

    def make(config, moduli, *methods):
        model = Model(comm, make_config(config))
        for method in methods:
            settings = make_config(merged(config, solver={"method": method})).solver
            made.append(CheckedSolver(model.structure, settings, 1, model.watch))
            made[-1].update(moduli[model.mesh.cell_ids])
        model.close()
        return model.mesh, *made

    yield make
    for solver in made:
        solver.close()


def everywhere(mesh, sizes, seed=0):
    """Random loads on every owned dof, fixed ones too."""
    axes, slots = np.nonzero(np.tile(mesh.owned, (mesh.dim, 1)))
    ids = mesh.node_ids()[slots] * mesh.dim + axes
    values = [size * (random.uniform((seed, n), ids) - 0.5) for n, size in enumerate(sizes)]
    return Forces(axes * mesh.slots + slots, np.array(values).reshape(len(sizes), len(ids)))


def blank(mesh, count):
    return aligned_zeros((count, mesh.dim, mesh.slots))


def assert_same_fields(mesh, found, expected, tolerance):
    errors = largest(mesh.comm, np.abs(found - expected).max(axis=(1, 2), initial=0))
    sizes = largest(mesh.comm, np.abs(expected).max(axis=(1, 2), initial=0))
    assert np.all(errors <= tolerance * sizes)


@pytest.mark.mpi
@pytest.mark.parametrize(
    ("kind", "method"), [("grid", "multigrid"), ("tetra", "multigrid"), ("tetra", "gamg")]
)
def test_any_number_of_loads_of_any_size_may_follow_any_other(folder, solvers, kind, method):
    config = block(folder, kind, [7, 4, 4])
    mesh, solver, direct = solvers(config, rough_design(700), method, "direct")
    fields = blank(mesh, BATCH)
    batches = [[1], [1] * BATCH, [0, 1e-40, 1e30], [0, 0], [], [1, 0, 1, 1e-9]]
    for seed, sizes in enumerate(batches):
        loads, expected = everywhere(mesh, sizes, seed), blank(mesh, len(sizes))
        solver.solve(loads, fields[: len(sizes)], 1e-9)
        direct.solve(loads, expected, 1e-9)
        assert_same_fields(mesh, fields[: len(sizes)], expected, 1e-6)
    assert (solver.name, direct.name) == (method, "direct")


def test_a_cut_load_rank_is_checked_on_a_mesh_with_no_fallback(folder):
    config = merged(block(folder, "tetra", [7, 4, 4]), scenarios={"max_rank": 2})
    found = evaluate(merged(config, solver={"method": "multigrid"})).summary
    expected = evaluate(merged(config, solver={"method": "direct"})).summary
    assert found["solver"] == "multigrid"
    assert found["cut_error"] == pytest.approx(expected["cut_error"], rel=1e-6)


@pytest.mark.parametrize("method", ["multigrid", "gamg", "direct"])
@pytest.mark.parametrize("kind", ["grid", "tetra"])
def test_no_tolerance_raises_a_false_alarm_at_a_contrast_of_1e9(folder, solvers, kind, method):
    """The loads act on the void too. An island that floats in it is beyond multigrid's float32."""
    solid = np.ones((4, 4, 8), bool)
    solid[1:, 1:, 2:] = False
    solid[2:, 2:, 5:7] = method == "direct"
    moduli = np.repeat(np.where(solid, 1, 1e-9), 1 if kind == "grid" else 6)
    mesh, solver = solvers(block(folder, kind, [8, 4, 4]), moduli, method)
    fields = blank(mesh, 2)
    for seed, tolerance in enumerate([1e-1, 1e-2, 1e-5, 1e-9, 1e-14]):
        solver.solve(everywhere(mesh, [1, 1], seed), fields, tolerance)
    assert solver.name == method


@pytest.mark.mpi
@pytest.mark.parametrize("fault", ["no step", "a wrong step"])
def test_a_fault_that_cg_does_not_see_is_caught(solvers, monkeypatch, caplog, fault):
    mesh, solver, direct = solvers(cantilever((7, 4, 4)), np.ones(112), "multigrid", "direct")
    step = cg_vectors.step

    def spoil(fields, *others):
        step(fields, *others)
        fields *= 0.99

    if fault == "no step":
        monkeypatch.setattr(geometric.GeometricHierarchy, "cycle", lambda _, r: 0 * r)
    else:
        monkeypatch.setattr(cg_vectors, "step", spoil)
    loads, found, expected = everywhere(mesh, [1]), blank(mesh, 1), blank(mesh, 1)
    solver.solve(loads, found, 1e-1 if fault == "no step" else 1e-5)
    direct.solve(loads, expected, 1e-9)
    assert solver.name == "direct"
    assert_same_fields(mesh, found, expected, 1e-9)


@pytest.mark.mpi
def test_the_true_error_is_near_the_tolerance_down_to_far_below_float32s(solvers):
    mesh, solver, direct = solvers(cantilever((24, 5, 4)), rough_design(480), "multigrid", "direct")
    loads, exact = everywhere(mesh, [1, 1e-3, 1]), blank(mesh, 3)
    direct.solve(loads, exact, 1e-9)
    for tolerance in 1e-2, 1e-5, 1e-9:
        found = blank(mesh, 3)
        residuals, _ = solver.solve(loads, found, tolerance)
        errors = total(mesh.comm, np.einsum("nis,nis->n", exact - found, residuals))
        assert np.all(
            errors <= (3 * tolerance) ** 2 * total(mesh.comm, loads.work(exact)).diagonal()
        )
    assert solver.name == "multigrid"


@pytest.mark.mpi
def test_petsc_takes_the_coarsest_level_if_it_has_an_option_and_gives_the_same_steps(solvers):
    problem = cantilever((14, 7, 5)), rough_design(490), "multigrid"
    mesh, banded = solvers(*problem)
    PETSc.Options()["coarse_pc_type"] = "lu"
    try:
        by_petsc = solvers(*problem)[-1]
    finally:
        PETSc.Options().delValue("coarse_pc_type")
    assert by_petsc._solver.hierarchy._coarsest._solver._solver._ksp.getPC().getType() == "lu"
    loads, first, second = everywhere(mesh, [1] * 9), blank(mesh, 9), blank(mesh, 9)
    assert banded.solve(loads, first, 1e-1)[1] == by_petsc.solve(loads, second, 1e-1)[1]
    assert_same_fields(mesh, first, second, 1e-5)


def test_fields_of_the_wrong_shape_are_refused(solvers):
    mesh, solver = solvers(cantilever((7, 4, 4)), np.ones(112), "multigrid")
    with pytest.raises(ValueError, match="shape"):
        solver.solve(everywhere(mesh, [1, 1]), blank(mesh, 3), 1e-5)
    with pytest.raises(ValueError, match="shape"):
        solver._solver.hierarchy.multiply(blank(mesh, 3), blank(mesh, 2))


@pytest.mark.parametrize("kind", ["grid", "hexahedron"])
def test_a_thin_plate_goes_to_the_direct_solver_at_once(folder, caplog, kind):
    result = evaluate(block(folder, kind, [40, 14, 2], thickness=0.025))
    assert result.summary["solver"] == "direct"
    assert "did not converge" not in caplog.text


def test_a_plate_of_cubes_stays_with_multigrid(folder):
    assert evaluate(block(folder, "hexahedron", [40, 14, 2])).summary["solver"] == "multigrid"


@pytest.mark.mpi
@pytest.mark.parametrize("method", ["multigrid", "gamg"])
def test_a_solve_that_stalls_is_given_up_early(folder, caplog, method):
    config = merged(block(folder, "hexahedron", [24, 6, 2], 0.008), solver={"method": method})
    assert evaluate(config).summary["solver"] == "direct"
    if caplog.text:  # on the first process
        assert int(caplog.text.split(" after ")[1].split()[0]) <= 100


def test_slow_but_steady_progress_is_no_stall():
    history = list(0.9 ** np.arange(41))  # which reaches 1e-10 at step 219
    assert not has_stalled(history, 1e-10, limit=220)
    assert has_stalled(history, 1e-10, limit=70)
    assert has_stalled([*history[:10], *[1.0] * 31], 1e-10, limit=10**6)
