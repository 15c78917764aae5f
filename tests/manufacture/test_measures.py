"""Each measure, on shapes whose answer can be counted by hand."""

import meshes
import numpy as np
import pytest
from problems import whole, write

from hpc_rco.manufacture.cavities import cavity_volumes
from hpc_rco.manufacture.directions import off_section, overhanging, undercut
from hpc_rco.manufacture.thickness import too_thin
from hpc_rco.mesh.grid.box import Grid
from hpc_rco.problem.meshing import read_and_distribute

pytestmark = pytest.mark.mpi


def count(comm, measure, solid, rule):
    grid = Grid(comm, list(solid.shape[::-1]))
    return whole(grid, 1.0 * measure(grid, solid.ravel()[grid.cell_ids], rule)).sum()


@pytest.mark.parametrize("start", [0, 3])
@pytest.mark.parametrize(("thickness", "size"), [(3, 4), (4, 4), (2, 3), (3, 3), (1, 2), (2, 2)])
def test_a_plate_is_too_thin_just_below_the_size_at_the_edge_too(comm, start, thickness, size):
    solid = np.zeros((6, 9, 7), bool)
    solid[:, start : start + thickness] = True
    assert count(comm, too_thin, solid, size) == (solid.sum() if thickness < size else 0)


@pytest.mark.parametrize(("diagonals", "is_thin"), [(3, True), (4, False)])
def test_a_diagonal_bar_is_too_thin_if_it_is_most_of_a_cell_short(comm, diagonals, is_thin):
    grid = Grid(comm, [16, 16])
    x, y = grid.centroids().T
    solid = (x - y >= 0) & (x - y < diagonals)  # 2.1 or 2.8 thick
    middle = solid & (np.abs(x + y - 16) < 6)
    assert (too_thin(grid, solid, 3)[middle] == is_thin).all()


def test_a_table_has_a_top_that_overhangs_and_hides_what_is_under_it(comm):
    solid = np.zeros((6, 5, 7), bool)
    solid[1:4, 2, 3] = solid[4] = True  # one leg, which starts above the lowest layer
    assert count(comm, overhanging, solid, "+z") == 35 - 5
    assert count(comm, overhanging, solid, "-z") == 0
    assert count(comm, undercut, solid, ["+z"]) == 4 * 35 - 3
    assert count(comm, undercut, solid, ["+z", "-z"]) == 0
    assert count(comm, undercut, solid, ["+z", "+x"]) == 3 * 3  # behind the leg
    assert count(comm, off_section, solid, "x") == 3


@pytest.mark.parametrize("kind", ["grid", "tetra"])
def test_a_cavity_is_closed_unless_faces_lead_out_of_it(comm, folder, kind):
    solid = np.ones((3, 4, 9), bool)
    solid[1, 1, 1:6] = False
    solid[1, 2, 7] = solid[1, 3, 8] = False  # the second is open, and meets the first at an edge
    solid[0, 0, :] = False
    mesh = Grid(comm, [9, 4, 3])
    if kind != "grid":
        deck = meshes.deck(*meshes.box(kind, (9, 4, 3)))
        mesh = read_and_distribute(comm, write(folder / "m.inp", deck))
    cells = solid[tuple(mesh.centroids().astype(int).T[::-1])]
    assert sorted(cavity_volumes(mesh, cells)) == pytest.approx([1, 5])
