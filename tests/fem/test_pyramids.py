"""Pyramids between bricks and tetrahedra, from a file to the exports."""

import h5py
import meshio
import numpy as np
import pytest
import stored

import hpc_rco
from hpc_rco.mesh.shapes import shape
from hpc_rco.readers.meshes import gmsh

ORDERS = {
    "linear": ["hexahedron", "pyramid", "tetra"],
    "serendipity": ["hexahedron20", "pyramid13", "tetra10"],
    "complete": ["hexahedron27", "pyramid14", "tetra10"],
}


def bar(order):
    """A unit brick, and beside it a cube of a pyramid and ten tetrahedra around an inner point."""
    brick, apex = shape("hexahedron"), [1.4, 0.55, 0.4]
    corners = [[brick.nodes], [], []]
    for _, face in brick.faces:
        inward = brick.nodes[face[::-1]] + [1, 0, 0]
        if (inward[:, 0] == 1).all():
            corners[1].append([*inward, apex])
        else:
            corners[2] += [[*inward[:3], apex], [*inward[[0, 2, 3]], apex]]
    index, blocks = {}, []
    for name, cells in zip(ORDERS[order], corners):
        nodes = (shape(shape(name).family).values(shape(name).nodes) @ np.array(cells)).round(12)
        rows = [[index.setdefault(tuple(point), len(index)) for point in cell] for cell in nodes]
        blocks.append((name, np.array(rows)))
    return np.array(list(index)), blocks


def pressed(path, **tables):
    return {
        "mesh": {"file": str(path)},
        "supports": [{"where": {axis: 0}, "fix": axis} for axis in "xyz"],
        "loads": [{"where": {"x": 2}, "pressure": 3}],
        **tables,
    }


@pytest.mark.parametrize("suffix", [".vtu", ".vtk", ".bdf"])
@pytest.mark.parametrize("order", ["linear", "serendipity"])
def test_a_bar_of_all_three_has_a_uniform_stress(folder, order, suffix):
    meshio.write_points_cells(path := folder / f"m{suffix}", *bar(order))
    result = hpc_rco.evaluate(pressed(path))
    assert result.compliances == pytest.approx([3**2 * 2])
    assert result.von_mises == pytest.approx(np.full(12, 3))


def test_gmshs_nodes_lie_where_its_manual_puts_them():
    listed = ["0", "1", "2", "3", "4", "01", "03", "04", "12", "14", "23", "24", "34", "0123"]
    cell = shape("pyramid14")
    places = np.array([cell.nodes[list(map(int, corners))].mean(axis=0) for corners in listed])
    assert np.array_equal(places[gmsh._ORDERS["pyramid"]], cell.nodes)


@pytest.mark.parametrize("name", ["pyramid", "pyramid13", "pyramid14"])
def test_the_rule_gives_the_volume_and_the_centroid(name):
    cell = shape(name)
    assert cell.values(cell.nodes) == pytest.approx(np.eye(len(cell.nodes)), abs=1e-12)
    assert cell.weights.sum() == pytest.approx(1 / 3)
    assert 3 * cell.weights @ cell.points == pytest.approx([3 / 8, 3 / 8, -3 / 4])


@pytest.mark.parametrize(("order", "method"), [("linear", "helmholtz"), ("complete", "nodal")])
def test_a_mesh_with_pyramids_is_optimized_and_exported_whole(folder, order, method):
    points, blocks = bar(order)
    lines = ["$MeshFormat\n2.2 0 8\n$EndMeshFormat\n$Nodes", str(len(points))]
    lines += [f"{n} {x} {y} {z}" for n, (x, y, z) in enumerate(points, 1)]
    lines += ["$EndNodes\n$Elements\n12"]
    numbers = {name: number for number, name in gmsh._TYPES.items()}
    for n, (name, cell) in enumerate([(name, c) for name, cells in blocks for c in cells], 1):
        listed = cell[np.argsort(gmsh._ORDERS[shape(name).family][: len(cell)])] + 1
        lines.append(f"{n} {numbers[name]} 0 {' '.join(map(str, listed))}")
    (folder / "m.msh").write_text("\n".join([*lines, "$EndElements\n"]))
    config = pressed(folder / "m.msh", design={"filter": method, "radius": 0.8})
    config |= {"problem": {"volume_fraction": 0.9}, "continuation": {"max_iterations": 1}}
    result = hpc_rco.optimize(config, output=folder / "out")
    assert result.summary["thresholded"]["mean"] == pytest.approx(18)

    surface = meshio.read(folder / "out/design.stl")
    triangles = surface.points[surface.cells[0].data].astype(float)
    stored.assert_closed(triangles)
    assert stored.volume(triangles) == pytest.approx(2, rel=1e-3)
    with h5py.File(folder / "out/design.vtkhdf") as file:
        kind, size = file["VTKHDF/Types"][1], np.diff(file["VTKHDF/Offsets"])[1]
    assert (kind, size) == ((14, 5) if order == "linear" else (27, 13))
