"""Every format that the manual names, sound and damaged."""

import gzip
import importlib
import re
from contextlib import suppress

import h5py
import meshes
import meshio
import numpy as np
import pytest
from exodus_files import write_exodus
from problems import ROOT, on_root

from hpc_rco import InputError, evaluate
from hpc_rco.mesh.shapes import shape
from hpc_rco.mesh.unstructured.checking import check
from hpc_rco.mesh.unstructured.connectivity import Connectivity
from hpc_rco.problem.meshing import read_and_distribute
from hpc_rco.readers import meshes as readers
from hpc_rco.readers.isolation import read_isolated
from hpc_rco.readers.meshes import read_mesh
from hpc_rco.readers.meshes.meshio_files import FORMATS

PLANE = (".obj", ".off", ".ply", ".stl")
SUFFIXES = [".med", ".exo", *(form.suffixes[0] for form in FORMATS)]
CELLS = ["triangle6", "quad", "quad9", "tetra", "tetra10", "wedge", "wedge15", "wedge18"]
CELLS += ["hexahedron", "hexahedron20", "hexahedron27"]


@pytest.fixture
def in_process(monkeypatch):
    """Starting Python for every file would be slow."""
    monkeypatch.setattr(readers, "read_isolated", lambda read, path: read(path))


def saved(folder, suffix, name=None):
    """A box of 2 x 1 (x 1)."""
    name = name or ("triangle" if suffix in PLANE else "tetra")
    points, [(_, cells)] = meshes.box(name, [2, 1, 1][: shape(name).dim])
    path = folder / f"m{suffix}"
    if suffix == ".exo":
        write_exodus(path, points, name, cells)
    else:
        points = np.pad(points, ((0, 0), (0, 3 - points.shape[1])))
        meshio.Mesh(points, [(name, cells)]).write(path)
    if suffix == ".ugrid":  # under NumPy 2, meshio writes 3 as np.int64(3)
        path.write_text(re.sub(r"np\.\w+\((.*?)\)", r"\1", path.read_text()))
    return path


def volume(mesh):
    """Also requires each further node to lie where a straight-sided cell has it."""
    check(mesh)
    total = 0
    for name, nodes in mesh.blocks:
        cell, points = shape(name), mesh.points[nodes]
        straight = shape(cell.family).values(cell.nodes) @ points[:, : cell.corners]
        assert points == pytest.approx(straight, abs=1e-9)
        total += (np.linalg.det(cell.jacobians(points, cell.points)) @ cell.weights).sum()
    return total


def test_the_manual_names_the_formats_that_are_tested():
    named = set(re.findall(r"`(\.[\w.]+)`", (ROOT / "docs/meshes.md").read_text()))
    assert {*SUFFIXES, *(suffix for form in FORMATS for suffix in form.suffixes)} <= named


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_each_format_gives_the_box_that_was_saved(folder, in_process, suffix):
    assert volume(read_mesh(saved(folder, suffix))) == pytest.approx(2)


@pytest.mark.parametrize("suffix", [".vtu", ".vtk", ".xdmf", ".bdf"])
@pytest.mark.parametrize("name", ["tetra10", "wedge15", "hexahedron20"])
def test_quadratic_solids_keep_their_node_order(folder, in_process, suffix, name):
    assert volume(read_mesh(saved(folder, suffix, name))) == pytest.approx(2)


@pytest.mark.parametrize("name", ["tetra10", "wedge15", "hexahedron27"])
def test_med_as_gmsh_writes_it_has_its_cells_and_groups(in_process, name):
    """Each fixture is a 1 x 1 x 2 box, written through the MED library."""
    mesh = read_mesh(ROOT / f"tests/fixtures/gmsh_{name}.med")
    assert volume(mesh) == pytest.approx(2)
    assert len(mesh.groups["body"].cells) == len(mesh.cell_labels)
    assert (mesh.points[mesh.groups["tôp"].parts[0][1], 2] == 2).all()


@pytest.mark.mpi
def test_med_in_salomes_node_order_stretches_like_a_bar(folder):
    points, [(name, cells)] = meshes.box("hexahedron", [4, 1, 1])
    families = {"point_tags": 1 * (points[:, 0] == 4)}
    mesh = meshio.Mesh(points, [(name, cells[:, [0, 3, 2, 1, 4, 7, 6, 5]])], families)
    mesh.point_tags = {1: ["end"]}
    on_root(lambda: mesh.write(folder / "m.med"))
    config = {
        "mesh": {"file": str(folder / "m.med")},
        "supports": [{"where": {axis: 0}, "fix": axis} for axis in "xyz"],
        "loads": [{"where": {"set": "end"}, "force": [1, 0, 0]}],
    }
    assert evaluate(config).compliances == pytest.approx([4], rel=1e-9)


@pytest.mark.parametrize("hdf5", [False, True])
@pytest.mark.parametrize("name", CELLS)
def test_exodus_has_its_cells_ids_and_sets(folder, in_process, name, hdf5):
    points, [(_, cells)] = meshes.box(name, [2, 1, 1][: shape(name).dim])
    for axis in range(points.shape[1]):  # so that different sides come to lie in the side set
        for sense in (1, -1):
            turned = np.roll(points, axis, axis=1) * sense
            turned -= turned.min(axis=0)
            write_exodus(folder / "m.e", turned, name, cells, hdf5)
            mesh = read_mesh(folder / "m.e")
            assert (mesh.blocks[0][1] == cells).all()
            end = Connectivity(mesh, check(mesh)).complete(mesh.groups["end"])
            assert [*end.nodes] == [*np.flatnonzero(turned[:, 0] == turned[:, 0].max())]
    assert [*mesh.groups["nodeset7"].nodes] == [*np.flatnonzero(turned[:, 0] == 0)]
    assert (len(mesh.groups["body"].cells), mesh.labels[1]) == (len(cells), 20)


VTK = """# vtk DataFile Version 2.0
pièce
ASCII
DATASET UNSTRUCTURED_GRID
POINTS 4 double
0 0 0 1 0 0 1 1 0 0 1 0
CELLS 2 8
3 0 1 2
3 0 2 3
CELL_TYPES 2
5 5
CELL_DATA 2
SCALARS zone int 1
LOOKUP_TABLE default
4 -3
"""


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_integer_scalars_of_legacy_vtk_are_sets_in_any_encoding(folder, encoding):
    (folder / "m.vtk").write_text(VTK, encoding, newline="\r\n")
    groups = read_mesh(folder / "m.vtk").groups
    assert {name: [*group.cells] for name, group in groups.items()} == {
        "zone=4": [0],
        "zone=-3": [1],
    }


def test_sets_from_scalars_leave_the_digest_that_old_checkpoints_hold(comm, folder):
    (folder / "with.vtk").write_text(VTK, "utf-8")
    (folder / "without.vtk").write_text(VTK.split("CELL_DATA")[0], "utf-8")
    digests = [read_and_distribute(comm, str(path)).digests for path in folder.iterdir()]
    assert len({each["the mesh, or a file that it includes,"] for each in digests}) == 1


def test_netgen_may_be_compressed(folder):
    (folder / "m.vol.gz").write_bytes(gzip.compress(saved(folder, ".vol").read_bytes()))
    assert volume(read_mesh(folder / "m.vol.gz")) == pytest.approx(2)


def vtu(*types):
    """One piece for each type, with one cell of four nodes."""
    array = '<DataArray type="{}" Name="{}" format="ascii" {}>{}</DataArray>'.format
    points = array("Float64", "p", 'NumberOfComponents="3"', "0 0 0 1 0 0 0 1 0 0 0 1")
    cells = array("Int64", "connectivity", "", "0 1 2 3") + array("Int64", "offsets", "", 4)
    pieces = "".join(
        f'<Piece NumberOfPoints="4" NumberOfCells="1"><Points>{points}</Points>'
        f"<Cells>{cells}{array('Int64', 'types', '', kind)}</Cells></Piece>"
        for kind in types
    )
    return (
        f'<VTKFile type="UnstructuredGrid"><UnstructuredGrid>{pieces}</UnstructuredGrid></VTKFile>'
    )


HUGE_GRID = VTK.split("DATASET")[0] + "DATASET STRUCTURED_POINTS\nDIMENSIONS 999 999 999\n"
REFUSALS = [
    ("m.cgns", "x", r"CGNS files \(.cgns\) are not supported; save the mesh as one of .msh"),
    ("m.xyz", "x", "no supported format has the suffix '.xyz'"),
    ("m.vtk", VTK.split(" 5\nCELL_DATA")[0], "only 1 of its 2 cells"),
    ("m.vtk", HUGE_GRID, "more than 50,000,000 points"),
    ("m.vtu", vtu(10, 10), "only 1 of its 2 cells.*several pieces"),
    ("m.vtu", vtu(6), "cells of type 6 in VTK's numbering"),
    ("m.node", "# nothing\n", "holds no numbers"),
    ("m.exo", "CDF\x05", "CDF-5"),
    ("m.exo", "hello", "not an Exodus file"),
]


@pytest.mark.parametrize(("name", "content", "cause"), REFUSALS, ids=range(len(REFUSALS)))
def test_what_would_be_misread_is_refused_by_name(folder, name, content, cause):
    (folder / name).write_text(content)
    with pytest.raises(InputError, match=cause):
        read_mesh(folder / name)


def test_an_array_that_unpacks_beyond_the_limit_is_refused(folder, in_process):
    with h5py.File(folder / "m.exo", "w") as file:
        file.create_dataset("coord", (3, 10**9), float, chunks=(1, 1000))
    with pytest.raises(InputError, match="24,000,000,000 bytes, and the limit"):
        read_mesh(folder / "m.exo")


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_an_empty_cut_or_altered_file_is_read_or_refused_and_nothing_hangs(
    folder, in_process, suffix
):
    path = saved(folder, suffix)
    content, random = path.read_bytes(), np.random.default_rng(0)
    damaged = [content[:end] for end in np.linspace(0, len(content), 8, False, dtype=int)]
    if suffix != ".med":  # altered HDF5 may crash, which the next test covers
        for at in random.integers(len(content), size=6):
            damaged.append(content[:at] + b"7 " + content[at + random.integers(9) :])
    refused = 0
    for each in damaged:
        path.write_bytes(each)
        try:
            mesh = read_mesh(path)
        except InputError as error:
            assert path.name in str(error)
            refused += 1
        else:
            with suppress(InputError):
                check(mesh)
    assert refused >= 4


def test_a_reader_that_crashes_does_not_take_the_run_with_it(folder, monkeypatch):
    (folder / "crashing.py").write_text("import os\ndef read(path): os.abort()\n")
    monkeypatch.syspath_prepend(folder)
    with pytest.raises(InputError, match="HDF5 library crashes"):
        read_isolated(importlib.import_module("crashing").read, folder / "crashing.py")
