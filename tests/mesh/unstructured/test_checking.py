import meshes
import meshio
import numpy as np
import pytest
from problems import write

from hpc_rco import InputError, evaluate
from hpc_rco.mesh.shapes import shape
from hpc_rco.mesh.unstructured.checking import check
from hpc_rco.mesh.unstructured.whole import Group
from hpc_rco.problem.meshing import read_and_distribute
from hpc_rco.readers.meshes import read_mesh


def backward(name, cells, rows):
    cells = cells.copy()
    cells[rows] = cells[rows][:, shape(name).mirrored()]
    return cells


@pytest.mark.mpi
@pytest.mark.parametrize("name", ["triangle", "quad8"])
def test_pressures_and_surfaces_stay_on_their_edges_in_a_deck_of_mixed_winding(comm, folder, name):
    """A bar of 3 x 4 under an end pressure of 5 has the compliance p**2 V / E."""
    points, [(_, cells)] = meshes.box(name, [3, 4])
    blocks = [(name, backward(name, cells, np.arange(len(cells)) % 4 < 2))]
    ends = [face[:2] for face in meshes.faces_at(points, blocks, 0, 3)]
    assert len({number for _, number in ends}) == 2 or name == "triangle"
    lines = ["*SURFACE, NAME=END", *(f"{element}, S{number}" for element, number in ends)]
    lines += ["*BOUNDARY", "LEFT, 1", "1, 2", "*STEP", "*STATIC", "*DLOAD"]
    lines += [*(f"{element}, P{number}, 5." for element, number in ends), "*END STEP", ""]
    path = write(folder / "m.inp", meshes.deck(points, blocks, "\n".join(lines)))
    assert evaluate({"mesh": {"file": path}}).compliances == pytest.approx([25 * 12 / 200])
    mesh = read_and_distribute(comm, path)
    assert all((mesh.points()[faces.nodes, 0] == 3).all() for faces in mesh.sets["END"].faces)


@pytest.mark.parametrize("name", ["triangle", "triangle6", "quad", "quad9", "tetra", "tetra10"])
def test_cells_that_are_numbered_backward_are_turned_with_their_sides(name):
    points, [(_, cells)] = meshes.box(name, [2, 2, 1][: shape(name).dim], warp=0.1)
    mixed = backward(name, cells, slice(None, None, 3))
    mesh, faces = meshes.whole_mesh((points, [(name, mixed)])), shape(name).faces
    mesh.groups["all"] = Group(sides=np.array([[0, n] for n in range(len(faces))]))
    check(mesh)
    assert (mesh.blocks[0][1] == cells).all()
    for before, (_, after) in enumerate(mesh.groups["all"].sides):
        assert set(cells[0, faces[after][1]]) == set(mixed[0, faces[before][1]])


@pytest.mark.parametrize("name", ["triangle", "tetra"])
def test_a_mesh_that_folds_over_is_refused(name):
    dim = shape(name).dim
    points, blocks = meshes.box(name, [2] * dim)
    points[(points == 1).all(axis=1)] = [2.3, 1.1, 0.8][:dim]
    with pytest.raises(InputError, match=r"elements \d+ and \d+ overlap.*folds over"):
        check(meshes.whole_mesh((points, blocks)))


def test_a_quadrilateral_that_crosses_itself_is_refused():
    points, [(name, cells)] = meshes.box("quad", [2, 1])
    cells[1] = cells[1, [0, 1, 3, 2]]
    with pytest.raises(InputError, match="element 2 is inverted"):
        check(meshes.whole_mesh((points, [(name, cells)])))


def test_a_solid_that_a_deck_numbers_backward_is_refused(folder):
    points, [(name, cells)] = meshes.box("tetra", [1, 1, 1])
    path = folder / "m.inp"
    path.write_text(meshes.deck(points, [(name, backward(name, cells, [2]))]))
    with pytest.raises(InputError, match="element 3 is inverted"):
        check(read_mesh(path))


def test_solids_need_three_coordinates(folder):
    points, blocks = meshes.box("tetra", [1, 1, 1])
    meshio.Mesh(points[:, :2], blocks).write(folder / "m.mesh")
    with pytest.raises(InputError, match="its nodes have 2 coordinates"):
        check(read_mesh(folder / "m.mesh"))
