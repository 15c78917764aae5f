import meshes
import numpy as np
import pytest
from problems import write
from scipy.spatial.transform import Rotation

from hpc_rco.mesh.unstructured.checking import check
from hpc_rco.mesh.unstructured.connectivity import Connectivity
from hpc_rco.mesh.unstructured.cracks import find_cracks
from hpc_rco.problem.meshing import read_and_distribute

TILT = Rotation.from_rotvec([0.3, 0.5, 0.7]).as_matrix()


def cracks(mesh):
    return find_cracks(Connectivity(mesh, check(mesh)))


def block(name, counts, low, high):
    points, blocks = meshes.box(name, counts)
    return low + points / counts * np.subtract(high, low), blocks


def tube(name, counts, inner, outer, turn=0.0):
    """Half of one, of length 3."""
    dim = len(counts)
    points, blocks = block(name, counts, [inner, turn, 0][:dim], [outer, turn + np.pi, 3][:dim])
    radius, angle = points[:, 0].copy(), points[:, 1].copy()
    points[:, 0], points[:, 1] = radius * np.cos(angle), radius * np.sin(angle)
    return points, blocks


def slit(name, counts, opening=0.0):
    """A box that is cut along y = 1 from x = 0 to x = 2, and opened there by that angle."""
    points, [(_, cells)] = meshes.box(name, counts)
    on_cut = np.flatnonzero((points[:, 1] == 1) & (points[:, 0] < 2))
    twins = np.arange(len(points))
    twins[on_cut] = len(points) + np.arange(len(on_cut))
    above = points[cells, 1].mean(axis=1) > 1
    cells[above] = twins[cells[above]]
    copies = points[on_cut]
    copies[:, 1] += opening * (2 - copies[:, 0])
    return meshes.whole_mesh((np.vstack([points, copies]), [(name, cells)]))


@pytest.mark.parametrize(
    ("lower", "upper"),
    [("hexahedron", "hexahedron"), ("tetra", "wedge"), ("hexahedron27", "tetra10")],
)
def test_a_block_on_a_larger_one_touches_over_its_footprint_in_rounded_coordinates(lower, upper):
    base = block(lower, [2, 1, 1], [0, 0, -1], [9, 7, 0])
    mesh = meshes.whole_mesh(base, block(upper, [3, 2, 1], [3, 1, 0], [5, 4, 1]))
    mesh.points = (mesh.points @ TILT + 20).round(4)
    [crack] = cracks(mesh)
    assert crack.area == pytest.approx(6, rel=1e-3)
    assert crack.centre == pytest.approx([4, 2.5, 0] @ TILT + 20, abs=1e-3)
    assert crack.joins_bodies


@pytest.mark.parametrize("name", ["quad", "triangle6"])
def test_plane_bodies_touch_over_the_length_that_they_have_in_common(name):
    bodies = block(name, [3, 1], [0, 0], [4, 1]), block(name, [5, 2], [1.5, 1], [7, 2])
    [crack] = cracks(meshes.whole_mesh(*bodies))
    assert (crack.area, *crack.centre) == pytest.approx((2.5, 2.75, 1))


@pytest.mark.parametrize("name", ["quad", "triangle6", "tetra", "hexahedron20"])
def test_a_closed_slit_is_a_crack_and_a_notch_of_half_a_degree_is_none(name):
    counts = [3, 2, 2][: meshes.shape(name).dim]
    [crack] = cracks(slit(name, counts))
    assert crack.area == pytest.approx(2 * np.prod(counts[2:]))
    assert crack.centre == pytest.approx([1, 1, 1][: len(counts)])
    assert not crack.joins_bodies
    assert not cracks(slit(name, counts, np.radians(0.5)))


@pytest.mark.parametrize(("inner", "outer"), [(7, 12), (12, 7), (6, 12), (12, 6), (9, 9)])
@pytest.mark.parametrize("name", ["quad", "tetra", "hexahedron20"])
def test_tubes_in_each_other_touch_over_their_curved_face_however_each_is_divided(
    name, inner, outer
):
    dim = meshes.shape(name).dim
    bodies = tube(name, [1, inner, 2][:dim], 1, 2), tube(name, [1, outer, 1][:dim], 2, 3)
    found = cracks(meshes.whole_mesh(*bodies))
    # Six chords are 1.1% shorter than the half circle.
    assert [crack.area for crack in found] == pytest.approx([2 * np.pi * 3 ** (dim - 2)], rel=0.03)


@pytest.mark.parametrize("name", ["quad", "tetra", "hexahedron", "tetra10"])
def test_thin_slots_and_thin_walls_are_no_cracks(name):
    dim = meshes.shape(name).dim
    below = block(name, [3, 1, 2][:dim], [0, -1, 0][:dim], [5, 0, 2][:dim])
    above = block(name, [4, 1, 3][:dim], [0, 0.001, 0][:dim], [5, 1, 2][:dim])
    counts = [1, 8, 2][:dim]
    for bodies in (
        [below, above],
        [tube(name, counts, 1, 2), tube(name, counts, 2.002, 3)],
        [block(name, [4, 1, 3][:dim], [0] * dim, [5, 1e-5, 2][:dim])],
        [tube(name, counts, 2, 2.005)],
    ):
        assert not cracks(meshes.whole_mesh(*bodies))


def test_slender_cells_touch_over_their_whole_face():
    lower = block("hexahedron", [2, 20, 1], [0, 0, -1], [200, 20, 0])
    upper = block("hexahedron", [3, 17, 1], [0, 0, 0], [200, 20, 1])
    assert [crack.area for crack in cracks(meshes.whole_mesh(lower, upper))] == pytest.approx(
        [4000]
    )


def test_faces_that_one_rigid_body_holds_are_joined():
    mesh = slit("hexahedron", [3, 2, 1])
    count, members = len(mesh.points), np.flatnonzero(mesh.points[:, 1] == 1)
    mesh.points = np.vstack([mesh.points, np.zeros((2, 3))])
    mesh.rigid_bodies = [(members, count, count + 1)]
    assert not cracks(mesh)


@pytest.mark.mpi
def test_the_warning_comes_once_and_says_where_and_how_much(comm, folder, caplog):
    mesh = slit("hexahedron", [3, 2, 4])
    read_and_distribute(comm, write(folder / "m.inp", meshes.deck(mesh.points, mesh.blocks)))
    [message] = comm.allreduce(caplog.messages)
    assert "m.inp: surfaces touch without sharing nodes over an area of 8," in message
    assert "8 around (1, 1, 2), as a crack within one body" in message


def test_the_two_sides_of_a_sliver_are_no_crack():
    points = np.array([[0.6, 0.3, 0], [0, 0.8, 0.09], [0.6, 0.7, 0.05], [0.9, 0.8, 0]])
    assert not cracks(meshes.whole_mesh((points, [("tetra", np.arange(4)[None])])))
