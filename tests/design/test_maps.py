import meshes
import numpy as np
import pytest
from problems import cantilever, rough_design, whole, write
from scipy.spatial.distance import cdist

from hpc_rco import InputError, evaluate, optimize
from hpc_rco.design.filters import adjoints, build_filter
from hpc_rco.design.projection import project
from hpc_rco.mesh.grid.box import Grid
from hpc_rco.problem.meshing import read_and_distribute

pytestmark = pytest.mark.mpi


def graded(folder, kind="triangle", counts=(6, 3)):
    points, blocks = meshes.box(kind, counts)
    points[:, 0] = points[:, 0] ** 2 / counts[0]
    return write(folder / "m.inp", meshes.deck(points, blocks)), points, blocks[0][1]


def by_definition(name, radius, points, cells, volumes):
    centroids = points[cells].mean(axis=1)
    if name == "cone":
        weights = np.maximum(radius - cdist(centroids, centroids), 0) * volumes
    else:
        touches = (np.arange(len(points))[:, None, None] == cells).any(axis=2) * volumes
        weights = np.maximum(radius - cdist(centroids, points), 0) @ touches
    return weights / weights.sum(axis=1, keepdims=True)


def filtered(mesh, name, radius, x):
    linear = build_filter(mesh, name, radius)
    results = [whole(mesh, way(x[mesh.cell_ids])) for way in (linear.apply, linear.adjoint)]
    linear.close()
    return results


@pytest.mark.parametrize("name", ["cone", "nodal"])
@pytest.mark.parametrize(
    ("cells", "size", "radius"),
    [([19, 5], [19, 5], 2), ([7, 4, 3], [7, 2, 4], 2.2), ([9, 3], [9, 3], 30), ([2, 1], [2, 1], 2)],
)
def test_a_grid_filter_is_its_definition_even_when_wider_than_a_partition(
    comm, name, cells, size, radius
):
    points, [(_, corners)] = meshes.box("quad" if len(cells) == 2 else "hexahedron", cells)
    matrix = by_definition(name, radius, points * size / cells, corners, 1)
    x = rough_design(len(corners))
    assert np.allclose(
        filtered(Grid(comm, cells, size), name, radius, x), [matrix @ x, x @ matrix], 1e-12, 0
    )


def test_the_nodal_filter_has_the_papers_weights(comm):
    response = filtered(Grid(comm, [11, 11]), "nodal", 2, np.eye(121)[60])[0]
    assert response[[60, 61, 72, 62, 73]] == pytest.approx(
        [0.15170, 0.10043, 0.06250, 0.02457, 0.01229], abs=5e-6
    )


@pytest.mark.parametrize("name", ["cone", "nodal"])
def test_filters_respect_cell_volumes_on_a_graded_mesh(comm, folder, name):
    path, points, cells = graded(folder)
    volumes = np.linalg.det(points[cells[:, 1:]] - points[cells[:, :1]]) / 2
    matrix, x = by_definition(name, 2.5, points, cells, volumes), rough_design(len(cells))
    assert np.allclose(
        filtered(read_and_distribute(comm, path), name, 2.5, x), [matrix @ x, x @ matrix], 1e-12, 0
    )


@pytest.mark.parametrize(("name", "radius"), [("cone", 1.3), ("cone", 9), ("nodal", 2.5)])
def test_a_stack_of_gradients_goes_back_through_a_mesh_filter_at_once(comm, folder, name, radius):
    """The wide radius gives a cluster more tiles than the first search has room for."""
    path, points, cells = graded(folder, "tetra", (9, 6, 4))
    volumes = np.abs(np.linalg.det(points[cells[:, 1:]] - points[cells[:, :1]]))
    mesh, stack = read_and_distribute(comm, path), [rough_design(len(cells), n) for n in range(7)]
    found = adjoints(build_filter(mesh, name, radius), [row[mesh.cell_ids] for row in stack])
    expected = stack @ by_definition(name, radius, points, cells, volumes)
    assert np.allclose(found, expected[:, mesh.cell_ids], 1e-12, 0)


def test_helmholtz_damps_a_wave_as_theory_says_and_keeps_volume(comm, folder):
    wave, number = np.tile(np.cos(np.pi * (np.arange(64) + 0.5) / 32), 2), np.pi / 32
    smooth = filtered(Grid(comm, [64, 2]), "helmholtz", 30, wave)[0]
    assert smooth == pytest.approx(wave / (1 + number**2 * 30**2 / 12), rel=5e-3)
    mesh = read_and_distribute(comm, graded(folder, "tetra10", (4, 2, 1))[0])
    x, volumes = rough_design(48), whole(mesh, mesh.volumes())
    assert filtered(mesh, "helmholtz", 2, x)[0] @ volumes == pytest.approx(x @ volumes)
    assert filtered(mesh, "helmholtz", 2, np.ones(48))[0] == pytest.approx(1)


def test_a_radius_that_reaches_no_neighbour_gets_a_suggestion(comm, folder, caplog):
    for mesh in (Grid(comm, [5, 5]), read_and_distribute(comm, graded(folder)[0])):
        caplog.clear()
        assert build_filter(mesh, "cone", 0.05) is None
        assert f"try radius = {3 if isinstance(mesh, Grid) else 2}" in caplog.text


def test_the_projections_follow_their_formulas():
    t = np.linspace(0, 1, 7)
    assert project("exponential", t, 3)[0] == pytest.approx(1 - np.exp(-3 * t) + t * np.exp(-3))
    assert project("tanh", t, 3)[0] == pytest.approx(
        (np.tanh(1.5) + np.tanh(3 * (t - 0.5))) / (2 * np.tanh(1.5))
    )
    assert project("tanh", t, 0)[0] == pytest.approx(t)


def test_a_results_gradient_is_that_of_its_objective():
    config = cantilever((6, 3), problem={"minimize": "mean_std"}, continuation={"beta": [3]})
    x, direction = rough_design(18), rough_design(18, 1) - 0.4
    above = evaluate(config, x + 1e-5 * direction).summary["objective"]
    below = evaluate(config, x - 1e-5 * direction).summary["objective"]
    slope = evaluate(config, x).gradient @ direction
    assert slope == pytest.approx((above - below) / 2e-5, rel=1e-6)


def test_solid_and_void_are_exact_and_symmetry_holds_under_lopsided_loads():
    design = {
        "solid": [{"x": [10, 12], "y": [0, 1]}],
        "void": [{"sphere": {"center": [5, 3], "radius": 1}}],
        "symmetry": ["y"],
    }
    density = optimize(
        cantilever((12, 6), design=design, continuation={"beta": [0, 4]})
    ).density.reshape(6, 12)
    assert (density[0, 10:] == 1).all()
    assert (density[2:4, 4:6] == 0).all()
    assert density == pytest.approx(density[::-1], abs=1e-12)


@pytest.mark.parametrize(
    ("design", "message"),
    [
        ({"solid": [{"x": [0, 3]}], "void": [{"y": [0, 1]}]}, "share 3 cells"),
        ({"solid": [{"x": [0, 9]}], "filter": "none"}, "alone takes 0.75"),
        ({"solid": [{"x": 1}]}, "holds no cell's centroid"),
        ({"symmetry": ["z"]}, "mesh is 2D"),
    ],
)
def test_impossible_controls_are_refused(design, message):
    with pytest.raises(InputError, match=message):
        optimize(cantilever(design=design))
