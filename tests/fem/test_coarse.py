"""The coarse grid of a box carries the same loads on the same supports."""

import numpy as np
import pytest
from problems import WORLD, cantilever, rough_design, whole

from hpc_rco import evaluate, make_config
from hpc_rco.fem.coarse import CoarseStructure
from hpc_rco.mesh.motions import rigid_motions
from hpc_rco.parallel.collective import total
from hpc_rco.problem.coarse_model import CoarseModel
from hpc_rco.problem.model import Model
from hpc_rco.response.compliance import compliances

pytestmark = pytest.mark.mpi

every_box = pytest.mark.parametrize("cells", [(24, 12), (25, 13), (15, 12, 3)], ids=str)


def model_of(cells, **tables):
    return Model(WORLD, make_config(cantilever(cells, **tables)))


def resultants(mesh, forces):
    axes, slots = np.divmod(forces.dofs, mesh.slots)
    motions = rigid_motions(mesh.points_at(slots))[np.arange(len(slots)), axes]
    return total(WORLD, forces.values @ motions)


def fixed_points(structure):
    mesh = structure.mesh
    points = mesh.points()[structure.fixed.any(axis=0) & mesh.owned]
    return sorted(map(tuple, np.round(np.vstack(WORLD.allgather(points)), 9).tolist()))


@every_box
def test_forces_and_moments_are_kept(cells):
    model = model_of(cells)
    coarse, patterns = CoarseStructure(model.structure), model.scenarios.patterns
    expected = resultants(model.mesh, patterns)
    assert resultants(coarse.mesh, coarse.forces(patterns)) == pytest.approx(expected, abs=1e-12)


@every_box
def test_a_coarse_modulus_is_the_mean_over_its_cell(cells):
    model = model_of(cells)
    coarse, moduli = CoarseStructure(model.structure), rough_design(model.mesh.cell_count)
    expected = moduli.reshape(cells[::-1])
    for axis, count in enumerate(coarse.mesh.cells[::-1]):  # through a grid that refines both
        along = np.moveaxis(expected.repeat(count, axis), axis, 0)
        expected = np.moveaxis(along.reshape(count, -1, *along.shape[1:]).mean(axis=1), 0, axis)
    found = whole(coarse.mesh, coarse.mean_moduli(moduli[model.mesh.cell_ids]))
    assert found == pytest.approx(expected.ravel(), rel=1e-12)


def test_pins_stay_pins_and_keep_their_symmetry():
    pins = [{"where": {"x": x, "y": 0}} for x in (1, 23)]
    coarse = CoarseStructure(model_of((24, 12), supports=pins).structure)
    assert fixed_points(coarse) == [(2, 0), (22, 0)]
    assert coarse.is_held()


def test_pins_that_become_one_do_not_hold():
    pins = [{"where": {"x": x, "y": 0}} for x in (1, 2)]
    assert not CoarseStructure(model_of((24, 12), supports=pins).structure).is_held()


def coarse_model(model):
    return CoarseModel(CoarseStructure(model.structure), model.basis, model.config, model.watch)


def test_a_uniform_design_is_as_stiff_as_on_the_coarse_grid_itself():
    loads = [{"where": {"x": 24, "y": y}, "force": [1, y - 6]} for y in (0, 12)]
    tables = {"loads": loads, "scenarios": {"count": None}}
    model = model_of((24, 12), **tables)
    coarse = coarse_model(model)
    analysis = coarse.solve(model.chain.forward(np.full(len(model.chain.free), 0.5), 3, 0), 1e-9)
    expected = evaluate(cantilever((12, 6), (24, 12), design={"filter": "none"}, **tables), 0.5)
    assert analysis.compliances == pytest.approx(expected.compliances, rel=1e-9)
    coarse.solver.close()


@every_box
def test_the_gradient_by_the_fine_cells_is_exact(cells):
    model = model_of(cells)
    coarse, ids, weights = coarse_model(model), model.mesh.cell_ids, np.full(20, 0.05)
    density, direction = (rough_design(model.mesh.cell_count, seed)[ids] for seed in (0, 1))

    def solved(step):
        return coarse.solve(model.chain.of_density(density + step * direction, 3), 1e-10)

    slope = total(WORLD, compliances(solved(0)).gradient(weights) @ direction)
    difference = weights @ (solved(1e-5).compliances - solved(-1e-5).compliances) / 2e-5
    assert slope == pytest.approx(difference, rel=1e-6)
    coarse.solver.close()
