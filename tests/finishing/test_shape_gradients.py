"""What a move of the surface stands on, against closed forms."""

from contextlib import closing

import meshes
import numpy as np
import pytest
from problems import WORLD, whole, write

from hpc_rco import make_config
from hpc_rco.fem.membrane import Membrane
from hpc_rco.finishing.contouring import zero_surface
from hpc_rco.finishing.lattice import Lattice
from hpc_rco.geometry.filtering import SurfaceFilter
from hpc_rco.geometry.solids import Frame, outline_of
from hpc_rco.optimizers.optimality_criteria import Linear, optimality_step
from hpc_rco.problem.model import Model
from hpc_rco.response.compliance import compliances
from hpc_rco.response.nodal_stress import NodalPeakStress


def pulled_bar(folder, kind, counts):
    """Under an even stress of 3, with a modulus of 200, and free to contract."""
    dim = len(counts)
    deck = write(folder / "m.inp", meshes.deck(*meshes.box(kind, counts)))
    tables = {
        "mesh": {"file": deck},
        "supports": [{"where": {axis: 0}, "fix": axis} for axis in "xyz"[:dim]],
        "loads": [{"where": {"x": counts[0]}, "pressure": -3}],
        "design": {"filter": "none"},
    }
    return closing(Model(WORLD, make_config(tables)))


@pytest.mark.mpi
@pytest.mark.parametrize(("kind", "counts"), [("tetra10", [5, 3, 3]), ("triangle6", [6, 3])])
def test_material_on_a_bars_side_lowers_its_compliance_by_stress_times_strain(folder, kind, counts):
    with pulled_bar(folder, kind, counts) as model:
        mesh = model.mesh
        analysis = model.analyse(np.ones(len(mesh.cell_ids)), 1, 0)
        analysis.structure = Membrane(model.structure)
        slopes = compliances(analysis).gradient(np.ones(1)) / analysis.design.modulus_slope
        slopes, x = whole(mesh, slopes / mesh.volumes()), whole(mesh, mesh.centroids()[:, 0])
    on_sides = slopes[(np.abs(x - counts[0] / 2) < 1) & (slopes != 0)]
    assert len(on_sides)
    assert on_sides == pytest.approx(-(3**2) / 200)


@pytest.mark.mpi
@pytest.mark.parametrize(("kind", "counts"), [("tetra10", [3, 2, 2]), ("triangle6", [5, 3])])
def test_the_nodal_stresss_gradient_matches_finite_differences(folder, kind, counts):
    with pulled_bar(folder, kind, counts) as model:
        mesh, random = model.mesh, np.random.default_rng(0)
        stress = NodalPeakStress(model.structure, model.basis, np.zeros(mesh.slots, bool))
        x, direction = random.uniform(0.5, 1, (2, mesh.cell_count))[:, mesh.cell_ids]

        def log_norm(density):
            peaks = stress.peaks(model.solve(model.chain.of_density(density, 1))).values
            return np.log(WORLD.allreduce(np.sum(peaks**8))) / 8

        reading = stress.read(model.solve(model.chain.of_density(x, 1)))
        slope = WORLD.allreduce(stress.log_norm_gradient(reading, 8, reading.value) @ direction)
        difference = (log_norm(x + 1e-5 * direction) - log_norm(x - 1e-5 * direction)) / 2e-5
    assert slope == pytest.approx(difference, rel=1e-5)


def test_the_filter_scales_a_wave_on_a_circle_by_helmholtzs_factor():
    angles = np.linspace(0, 2 * np.pi, 400, endpoint=False)
    circle = outline_of([10 * np.column_stack([np.cos(angles), np.sin(angles)])])
    smooth = SurfaceFilter(circle, np.ones(400), {0.5: 0.25, 2.0: 0.75})
    factor = 0.25 / (1 + 0.5**2 * 0.6**2) + 0.75 / (1 + 2**2 * 0.6**2)
    assert smooth.apply(1 + np.cos(6 * angles)) == pytest.approx(
        1 + factor * np.cos(6 * angles), abs=1e-3
    )


def test_a_step_spends_its_volume_by_the_logarithm_of_the_gains():
    volumes, gains = np.array([1.0, 2, 1]), np.array([1, np.e, np.e**2])
    function = Linear(0, -gains * volumes, True)
    moves = optimality_step([function], volumes, 0.04, np.full(3, -1), 0.1)
    assert moves == pytest.approx([-0.04, 0.01, 0.06], abs=1e-6)
    held = optimality_step([function], volumes, 0.04, np.zeros(3), 0.1)
    assert held == pytest.approx([0, 0, 0.04], abs=1e-6)


def test_a_step_serves_the_larger_of_two_functions_until_they_are_equal():
    functions = [Linear(0.02, np.array([-1.0, 0]), True), Linear(0, np.array([0, -1.0]), True)]
    moves = optimality_step(functions, np.ones(2), 0, np.full(2, -1), 0.1)
    assert moves == pytest.approx([0.01, -0.01], abs=1e-5)


def test_a_balls_level_is_its_distance_and_gives_its_volume_back():
    frame, bounds = Frame(np.zeros(3), 0.2), np.array([[-3.0] * 3, [3.0] * 3])
    lattice = Lattice.around(bounds, 0.25, 1, reach=1.5)
    level = lattice.level_of(frame.surface(frame.sphere(np.zeros(3), 2)))
    exact = np.linalg.norm(lattice.points(np.ones(lattice.shape, bool)), axis=1) - 2
    assert level.ravel() == pytest.approx(exact.clip(-1.5, 1.5), abs=0.01)
    assert zero_surface(lattice, level).volume() == pytest.approx(32 / 3 * np.pi, rel=0.01)
