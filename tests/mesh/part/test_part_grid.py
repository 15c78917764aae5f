"""A closed surface on the grid: its cells, its regions, and the answers that it gives."""

import re

import h5py
import numpy as np
import pytest
from problems import merged, rough_design, whole, write
from scipy.spatial.transform import Rotation
from solids import binary_stl, brick, grid_of, stl, text_stl, tube, volume

import hpc_rco
from hpc_rco.config.regions import Region
from hpc_rco.design.chain import build_filter
from hpc_rco.errors import InputError
from hpc_rco.loads.patterns import build_pattern
from hpc_rco.mesh.conditions import Conditions
from hpc_rco.mesh.part.regions import point_weights
from hpc_rco.mesh.part.selection import Selection, subset_of
from hpc_rco.mesh.regions import select_cells, select_nodes
from hpc_rco.parallel.petsc import MPI
from hpc_rco.problem.model import Model

TILT = Rotation.from_rotvec([0.3, -0.5, 0.4]).as_matrix()
CLAMPED = {"supports": [{"where": {"x": 0}}], "run": {"pictures": False}}


def config_of(file, loads, cell_size=1.0, **tables):
    config = {"mesh": {"file": file, "cell_size": cell_size}, "loads": loads, **CLAMPED}
    return hpc_rco.make_config(merged(config, **tables))


def elbow():
    """An L, whose ends and sides lie off the grid's planes."""
    return brick([0, 0, 0], [9.4, 2.3, 2.6]), brick([7.2, 2.3, 0], [9.4, 7.5, 2.6])


@pytest.mark.mpi
def test_shares_keep_the_volume_and_the_centroid_of_a_tilted_brick_far_away(folder, comm):
    shift = np.array([1000.0, -2000, 500])
    grid = grid_of(stl(folder, brick([0, 0, 0], [7, 3, 2]) @ TILT.T + shift), 0.7)
    assert volume(grid) == pytest.approx(42, rel=1e-4)
    centroid = comm.allreduce(grid.volumes() @ grid.material_centroids()) / volume(grid)
    assert centroid == pytest.approx(TILT @ [3.5, 1.5, 1] + shift, abs=1e-4)
    assert (np.diff(whole(grid, grid.places())) > 0).all()
    nodes = np.concatenate(comm.allgather(grid.node_ids()[grid.owned]))
    assert sorted(nodes) == list(range(grid.node_count))
    assert grid.cell_count < 0.7 * np.prod(grid.cells)


@pytest.mark.mpi
def test_each_process_gets_an_equal_share_of_a_lopsided_part(folder, comm):
    shells = brick([0, 0, 0], [12, 12, 12]), brick([0, 0, 12], [2, 2, 30])
    counts = comm.allgather(len(grid_of(stl(folder, *shells)).cell_ids))
    assert max(counts) < 1.3 * np.mean(counts)


def test_a_brick_on_the_grids_lines_is_the_box_of_cells(folder):
    loads = [
        {"where": {"x": 8}, "force": [0, 1, 2], "at": [9, 0, 0]},
        {"where": {"x": 8}, "moment": [1, 2, 3]},
        {"where": {"y": 3, "x": [3, 6]}, "pressure": 2},
        {"where": {"x": 8, "y": 0}, "force": [0, 1, 0]},
        {"where": {"x": 8, "y": 0, "z": 2}, "force": [0, 1, 0]},
        {"where": {"x": 8}, "random": {}},
    ]
    box = hpc_rco.make_config({"mesh": {"cells": [8, 3, 2]}, "loads": loads, **CLAMPED})
    part = config_of(stl(folder, brick([0, 0, 0], [8, 3, 2])), loads)
    expected, found = (hpc_rco.evaluate(config, rough_design(48)) for config in (box, part))
    assert found.compliances == pytest.approx(expected.compliances, rel=1e-9)
    assert found.gradient == pytest.approx(expected.gradient, rel=1e-7)


def test_a_tube_off_the_grids_lines_twists_as_theory_says_and_converges(folder):
    inner, outer, length = 2.13, 6.13, 6
    file = stl(folder, tube(inner, outer, length, 256) + [0.37, 0.21, 0])
    load = {"where": {"z": length}, "moment": [0, 0, 1]}
    exact = length * 2.6 / (np.pi / 2 * (outer**4 - inner**4))
    errors = []
    for size in (2, 1):  # a wall of two cells, and of four
        config = config_of(file, [load], size, supports=[{"where": {"z": 0}}])
        errors.append(abs(hpc_rco.evaluate(config).compliances[0] / exact - 1))
    assert errors[1] < 0.04
    assert errors[1] < errors[0] / 2.5


def pulled_bar(folder):
    """It is tilted, and its stress is 1 between the exempt ends."""
    axis = TILT[:, 2]
    file = stl(folder, brick([-2, -2, 0], [2, 2, 30]) @ TILT.T)
    load = {"where": {"z": [22, 99]}, "force": (16 * axis).tolist(), "at": [0, 0, 0]}
    ends = [{"z": [-99, 7]}, {"z": [17, 99]}]
    tables = {"supports": [{"where": {"z": [-9, 2]}}], "problem": {"stress_exempt": ends}}
    return config_of(file, [load], **tables)


@pytest.mark.mpi
@pytest.mark.parametrize(("solid", "heeded"), [([], True), ([{"z": [5, 19]}], False)])
def test_a_stress_limit_heeds_the_slivers_that_the_design_can_change(folder, solid, heeded):
    problem = {"minimize": "volume", "limits": {"stress": 1.2}}
    design = {"solid": solid, "radius": 1.5}
    config = merged(pulled_bar(folder).tables(), problem=problem, design=design)
    whole = hpc_rco.evaluate(config)
    assert whole.summary["stress"] < 1.2
    first = hpc_rco.optimize(config, design=whole, callback=lambda row: True).history
    assert (first["violation"][0] > 0) == heeded


@pytest.mark.mpi
def test_slivers_do_not_overstate_the_stress_of_a_tilted_bar(folder, comm):
    config = pulled_bar(folder)
    found = hpc_rco.evaluate(config)
    assert 1 < found.summary["stress"] < 1.15  # force over area is 1
    alone = hpc_rco.evaluate(config, comm=MPI.COMM_SELF)
    between = np.abs(alone.centroids[:, 2] - 12) < 4
    assert alone.peak_stress[between] == pytest.approx(1, abs=0.15)
    if comm.rank == 0:
        assert found.peak_stress == pytest.approx(alone.peak_stress, rel=1e-5, abs=1e-6)


def test_a_wall_much_thinner_than_a_cell_keeps_its_stress(folder):
    file = stl(folder, brick([0, 0, 0], [6, 3, 0.05]))
    config = config_of(file, [{"where": {"x": 6}, "pressure": -7}], material={"poisson": 0})
    assert hpc_rco.evaluate(config).summary["stress"] == pytest.approx(7)


@pytest.mark.parametrize("away, content, error", [(1e7, text_stl, 1e-4), (1e4, binary_stl, 5e-3)])
def test_a_part_far_from_the_origin_is_the_same_part(folder, away, content, error):
    found = []
    for shift in (0, away):
        file = write(folder / "a.stl", content(np.concatenate(elbow()) + shift))
        supports = [{"where": {"x": shift}}]
        loads = [{"where": {"y": 7.5 + shift}, "moment": [1, 2, 3]}]
        loads.append({"where": {"x": 9.4 + shift, "z": 2.6 + shift}, "force": [1, 2, 3]})
        found.append(hpc_rco.evaluate(config_of(file, loads, supports=supports)).compliances)
    assert found[1] == pytest.approx(found[0], rel=error)


@pytest.mark.parametrize("length", [6.001, 6.3, 6.9])
def test_a_bar_that_ends_within_a_cell_stretches_by_its_true_length(folder, length):
    load = {"where": {"x": -length}, "pressure": -1}
    file = stl(folder, brick([-length, 0, 0], [0, 2, 2]))
    found = hpc_rco.evaluate(config_of(file, [load], material={"poisson": 0}))
    assert found.compliances[0] == pytest.approx(4 * length, rel=1e-8)


@pytest.mark.mpi
def test_a_clamped_face_is_held_to_its_rim_and_a_patch_no_further(folder, comm):
    grid = grid_of(stl(folder, brick([0, 0, 0], [3, 4.2, 2.1])))
    for region, count in ((Region(x=0), 6 * 4), (Region(x=0, y=[0.9, 2.2]), 2 * 4)):
        assert comm.allreduce(select_nodes(grid, region, "where")[grid.owned].sum()) == count


@pytest.mark.mpi
def test_loads_keep_their_force_and_their_moment(folder, comm):
    pad = stl(folder, brick([8, 6, 2], [12, 9, 4]), name="pad.stl")
    force = np.array([1.0, 2, 3])
    cases = [  # the load, its force, where that acts, and its own moment
        ({"where": {"y": 7.5}, "force": [1, 2, 3]}, force, [8.3, 7.5, 1.3], 0),
        ({"where": {"y": 7.5}, "force": [1, 2, 3], "at": [5, 9, 1]}, force, [5, 9, 1], 0),
        ({"where": {"y": 7.5}, "moment": [1, 2, 3]}, 0 * force, [0, 0, 0], force),
        ({"where": {"z": 2.6, "x": [3.1, 3.3]}, "pressure": 5}, [0, 0, -2.3], [3.2, 1.15, 2.6], 0),
        ({"where": {"x": 9.4, "z": 2.6}, "force": [1, 2, 3]}, force, [9.4, 3.75, 2.6], 0),
        ({"where": {"x": 4.4}, "force": [1, 2, 3]}, force, [4.4, 1.15, 1.3], 0),
        ({"where": {"x": 9.4, "y": 7.5, "z": 2.6}, "force": [1, 2, 3]}, force, [9.4, 7.5, 2.6], 0),
        ({"where": {"body": pad, "z": 2.6}, "force": [1, 2, 3]}, force, [8.7, 6.75, 2.6], 0),
    ]
    model = Model(comm, config_of(stl(folder, *elbow()), [case[0] for case in cases]))
    for load, (_, force, at, moment) in zip(model.config.loads, cases):
        pattern = build_pattern(model.structure, load, 0, 0)
        axes, slots = np.divmod(pattern.dofs, model.mesh.slots)
        forces = pattern.values[0, :, None] * np.eye(3)[axes]
        assert comm.allreduce(forces.sum(axis=0)) == pytest.approx(force, abs=1e-9)
        found = comm.allreduce(np.cross(model.mesh.points()[slots], forces).sum(axis=0))
        slack = 1e-3 if load.where.body else 1e-9
        assert found == pytest.approx(np.cross(at, force) + moment, abs=slack), load
    model.close()


@pytest.mark.mpi
def test_forces_at_any_points_of_the_part_keep_their_places(folder, comm):
    grid = grid_of(stl(folder, *elbow()), **CLAMPED)
    points = np.array([[9.4, 7.5, 2.6], [4.49, 1, 0.3], [7.2, 2.31, 1.5], [3, 0, 2]])
    rows, slots, weights = point_weights(grid, points, "loads.npz")
    found = (rows == np.arange(4)[:, None]) * weights @ grid.points_at(slots)
    assert comm.allreduce(found) == pytest.approx(points)
    with pytest.raises(InputError, match=r"points\[1\] = .* not in or on the part"):
        point_weights(grid, np.array([[1.0, 1, 1], [5, 3, 1]]), "loads.npz")


@pytest.mark.mpi
def test_a_scenario_files_force_acts_like_the_configs_at_that_point(folder):
    point, force = [7.2, 2.31, 1.5], [1.0, 2, 3]
    config = config_of(stl(folder, *elbow()), [{"where": dict(zip("xyz", point)), "force": force}])
    given = hpc_rco.evaluate(config, loads={"points": [point], "forces": [[force]]})
    assert given.compliances == pytest.approx(hpc_rco.evaluate(config).compliances)


@pytest.mark.mpi
@pytest.mark.parametrize("method", ["multigrid", "gamg"])
def test_the_answer_is_that_of_one_process_with_a_direct_solver(folder, comm, method):
    loads = [{"where": {"y": 7.5}, "force": [1, 0, 1]}]
    file, found = stl(folder, *elbow()), []
    for group, solver in ((MPI.COMM_SELF, "direct"), (comm, method)):
        config = config_of(file, loads, solver={"method": solver}, design={"symmetry": ["z"]})
        count = grid_of(file, comm=MPI.COMM_SELF, design={"symmetry": ["z"]}, **CLAMPED).cell_count
        found.append(hpc_rco.evaluate(config, rough_design(count), comm=group))
    assert found[1].compliances == pytest.approx(found[0].compliances, rel=1e-8)
    if comm.rank == 0:
        assert found[1].gradient == pytest.approx(found[0].gradient, rel=1e-5, abs=1e-6)
        layers = found[1].density.reshape(3, -1)
        assert layers == pytest.approx(layers[::-1])


def test_the_gradient_is_that_of_finite_differences(folder):
    file = stl(folder, *elbow())
    stage = {"stages": [[3, 2]]}
    config = config_of(file, [{"where": {"y": 7.5}, "force": [1, 0, 1]}], continuation=stage)
    x = rough_design(grid_of(file, **CLAMPED).cell_count)
    step = 1e-4 * (rough_design(len(x), 1) - 0.5)
    ahead, behind = (hpc_rco.evaluate(config, x + s).summary["objective"] for s in (step, -step))
    assert hpc_rco.evaluate(config, x).gradient @ step == pytest.approx((ahead - behind) / 2, 1e-5)


@pytest.mark.mpi
def test_filters_weigh_cells_by_their_shares(folder):
    grid = grid_of(stl(folder, *elbow()))
    x = rough_design(grid.cell_count)
    centroids, shares = whole(grid, grid.centroids()), whole(grid, grid.shares)
    weights = (2.5 - np.linalg.norm(centroids[:, None] - centroids, axis=2)).clip(0) * shares
    weights /= weights.sum(axis=1, keepdims=True)
    cone = build_filter(grid, "cone", 2.5)
    assert whole(grid, cone.apply(x[grid.cell_ids])) == pytest.approx(weights @ x)
    assert whole(grid, cone.adjoint(x[grid.cell_ids])) == pytest.approx(x @ weights)
    helmholtz = build_filter(grid, "helmholtz", 2.5)
    assert shares @ whole(grid, helmholtz.apply(x[grid.cell_ids])) == pytest.approx(shares @ x)
    helmholtz.close()


@pytest.mark.mpi
@pytest.mark.parametrize(
    "start, message",
    [([6, 0, 0], r"cell at \(6.5, 0.5, 0.5\) free to slide"), ([3, 2, 0], "free to rotate")],
)
def test_each_body_needs_supports_also_one_that_hangs_by_an_edge(folder, comm, start, message):
    file = stl(folder, brick([0, 0, 0], [3, 2, 2]), brick(start, np.add(start, 2)))
    loads = [{"where": {"z": 2}, "pressure": 1}]
    with pytest.raises(InputError, match=message):
        Model(comm, config_of(file, loads))
    Model(comm, config_of(file, loads, supports=[{"where": {"z": 0}}])).close()


@pytest.mark.parametrize(
    "load, message",
    [
        ({"where": {"x": 3, "y": [4, 6]}, "force": [1, 0, 0]}, "holds none of the part"),
        ({"where": {"x": 3, "y": 5, "z": 1}, "force": [1, 0, 0]}, "more than a cell"),
        ({"where": {"x": 4.4}, "pressure": 1}, "no area of the surface"),
        ({"where": {"x": 9.4, "z": 2.6}, "moment": [0, 1, 0]}, "cannot carry the moment"),
        ({"where": {"faces": [1]}, "pressure": 1}, "CAD faces of a STEP file"),
        ({"where": {"body": "none.stl"}, "pressure": 1}, r"loads\[0\].where.body: cannot read"),
    ],
)
def test_a_load_that_the_true_shape_cannot_take_is_refused(folder, comm, load, message):
    with pytest.raises(InputError, match=message):
        Model(comm, config_of(stl(folder, *elbow()), [load]))


def test_a_part_that_is_not_symmetric_is_refused_symmetry(folder, comm):
    loads = [{"where": {"y": 7.5}, "pressure": 1}]
    with pytest.raises(InputError, match="not symmetric about its mid-plane in x"):
        Model(comm, config_of(stl(folder, *elbow()), loads, design={"symmetry": ["x"]}))


def test_a_bore_takes_the_nodes_nearest_to_it_and_a_layer_of_cells(folder):
    grid = grid_of(stl(folder, tube(3.2, 7, 2)))
    bore = Region(cylinder={"center": [0, 0, 0], "radius": 3.2}, surface=True)
    radii = np.linalg.norm(grid.points()[select_nodes(grid, bore, "where"), :2], axis=1)
    assert np.abs(radii - 3.2).max() < 1
    assert radii.mean() == pytest.approx(3.2, abs=0.3)
    ring = select_cells(grid, Region(cylinder={"center": [0, 0, 0], "radius": 5}), "where")
    assert grid.volumes()[ring].sum() == pytest.approx(2 * np.pi * (25 - 3.2**2), rel=0.05)
    points = np.array([[3.19, 0, 1], [3.5, 0, 1], [1, 0, 1], [0, 3.21, 2]])
    conditions = Conditions(bore, "where", np.full(3, 0.05))
    nearest = Selection(subset_of(grid.envelope, bore, "where")).nearest(points, 0.05)
    assert (conditions.meet(points) & np.isfinite(nearest[:, 0])).tolist() == [
        True,
        False,
        False,
        True,
    ]


@pytest.mark.parametrize(
    "extra, warning",
    [
        (brick([2, 0, 4], [2.3, 8, 9]), "loses walls .* 0.3 thick at .2"),
        (brick([0, 0, 4.6], [8, 8, 8]), "closes slots.* 0.6 wide"),
        (brick([0, 0, 5.1], [8, 8, 8]), None),
        (brick([1.5, 1.5, 3.7], [6.3, 6.3, 8]), None),
    ],
)
def test_a_wall_or_a_slot_that_the_grid_loses_is_told(folder, caplog, extra, warning):
    grid_of(stl(folder, brick([0, 0, 0], [8, 8, 4]), extra))
    if warning:
        assert len(caplog.messages) == 1
        assert re.search(warning, caplog.messages[0])
    else:
        assert not caplog.messages


def test_a_cell_size_in_another_unit_is_refused_and_none_gets_a_round_one(folder):
    file = stl(folder, brick([0, 0, 0], [0.1, 0.05, 0.02]))
    with pytest.raises(InputError, match=r"file's own unit, and 0.001 would do"):
        grid_of(file, 1.5)
    with pytest.raises(InputError, match="not enough memory"):
        grid_of(file, 1e-6)
    assert grid_of(file, None).cells == [100, 50, 20]


@pytest.mark.mpi
def test_a_stopped_run_resumes_and_its_result_holds_the_part(folder, comm):
    pad = stl(folder, brick([7, 6, 0], [10, 8, 3]), name="pad.stl")
    tables = {
        "problem": {"volume_fraction": 0.6},
        "design": {"solid": [{"body": pad}]},
        "continuation": {"stages": [[3, 0]], "max_iterations": 4, "tolerance": 0},
    }
    file, loads = stl(folder, *elbow()), [{"where": {"y": 7.5}, "force": [1, 0, 1]}]
    config = config_of(file, loads, **tables)
    unbroken = hpc_rco.optimize(config)
    hpc_rco.optimize(config_of(file, loads, **tables, run={"stop_after": 2}), output=folder / "out")
    resumed = hpc_rco.optimize(config, output=folder / "out", resume=True)
    assert resumed.compliances == pytest.approx(unbroken.compliances, rel=1e-6)
    with h5py.File(folder / "out/result.h5", locking=False) as stored:
        mesh, counts = stored["mesh"], stored["mesh"].attrs["grid"]
        assert mesh["shares"][()].sum() == pytest.approx(2.6 * (9.4 * 2.3 + 2.2 * 5.2))
        mean = np.average(stored["density"], weights=mesh["shares"])
        assert mean == pytest.approx(resumed.summary["volume_fraction"])
        indices = np.column_stack(np.unravel_index(mesh["places"][()], counts, order="F"))
        assert stored["centroids"][()] == pytest.approx(mesh.attrs["bounds"][0] + indices + 0.5)
        clamped = mesh["node_places"][()] % (counts[0] + 1) == 0
        assert (stored["displacement"][()].any(axis=1) == ~clamped).all()
