import meshes
import meshio
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from problems import ROOT, on_root, rough_design, write

from hpc_rco import InputError, evaluate
from hpc_rco.mesh.unstructured import partitioning
from hpc_rco.problem.meshing import read_and_distribute
from hpc_rco.readers.meshes import read_mesh

COUNTS = [4, 2, 2]
POINTS, BLOCKS = meshes.box("hexahedron", COUNTS)
CELLS = BLOCKS[0][1]
LEFT, RIGHT = ([face[3] for face in meshes.faces_at(POINTS, BLOCKS, 0, x)] for x in (0, 4))
FORMATS = [(version, binary) for version in ("2.2", "4.1") for binary in (False, True)]
X = rough_design(16)


def compliance(mesh, held, loaded, force=(0, 1, 0.5), x=X):
    config = {
        "mesh": mesh,
        "supports": [{"where": held}],
        "loads": [{"where": loaded, "force": force}],
    }
    return evaluate({**config, "design": {"radius": 1.5}}, x).compliances[0]


@pytest.mark.mpi
@pytest.mark.parametrize(("version", "binary"), FORMATS)
@pytest.mark.parametrize(
    "body", [["part", "steel"], []], ids=["cells in two groups", "cells in none"]
)
def test_gmsh_groups_survive_overlap_untagged_elements_and_shuffled_ids(
    folder, version, binary, body
):
    entities = [
        ("quad", LEFT, ["fixed", "ends"]),
        ("quad", RIGHT, ["ends", "loaded"]),
        ("line", [CELLS[0, :2]], []),
        ("hexahedron", CELLS, body),
    ]
    labels = 3 * np.random.default_rng(0).permutation(len(POINTS)) + 5
    mesh = {"file": write(folder / "m.msh", meshes.gmsh(POINTS, entities, version, binary, labels))}
    expected = compliance({"cells": COUNTS}, {"x": 0}, {"x": 4})
    assert compliance(mesh, {"set": "fixed"}, {"set": "Loaded"}) == pytest.approx(
        expected, rel=1e-9
    )
    assert compliance(mesh, {"set": "ends", "x": 0}, {"set": "ends"}) == pytest.approx(
        expected / 4, rel=1e-9
    )


@pytest.mark.mpi
def test_a_named_face_or_curve_is_loaded_and_not_what_lies_between_its_nodes(folder):
    """The set is two parallel edges of the end face, whose nodes also span faces."""
    edges = [[POINTS.tolist().index([4, y, z]) for z in (n, n + 1)] for y in (0, 1) for n in (0, 1)]
    mesh = {
        "file": write(
            folder / "m.msh",
            meshes.gmsh(POINTS, [("line", edges, ["rails"]), ("hexahedron", CELLS, [])]),
        )
    }
    config = {
        "mesh": {"cells": COUNTS},
        "supports": [{"where": {"x": 0}}],
        "loads": [{"where": {"x": 4, "y": y}, "force": [0, 1, 0.5]} for y in (0, 1)],
    }
    expected = evaluate(config, loads={"amplitudes": [[0.5, 0.5]]}).compliances[0]
    assert compliance(mesh, {"x": 0}, {"set": "rails"}, x=1) == pytest.approx(expected, rel=1e-9)


@pytest.mark.mpi
@pytest.mark.parametrize("suffix", ["vtu", "mesh"])
def test_other_formats_come_through_meshio_with_tags_as_sets(folder, suffix):
    field = "medit:ref" if suffix == "mesh" else "zone"
    mesh = meshio.Mesh(
        POINTS, [("quad", LEFT), *BLOCKS], cell_data={field: [np.full(4, 7), np.full(16, 1)]}
    )
    on_root(lambda: mesh.write(folder / f"m.{suffix}"))
    found = compliance({"file": str(folder / f"m.{suffix}")}, {"set": f"{field}=7"}, {"x": 4})
    assert found == pytest.approx(compliance({"cells": COUNTS}, {"x": 0}, {"x": 4}), rel=1e-9)


def test_a_surface_that_faces_down_is_turned_over(folder):
    points, [(_, cells)] = meshes.box("quad", [4, 4])
    mesh = {
        "file": write(
            folder / "m.msh",
            meshes.gmsh(points, [("quad", cells[:8], []), ("quad", cells[8:, ::-1], [])]),
        )
    }
    assert compliance(mesh, {"x": 0}, {"x": 4}, [1, 1]) == pytest.approx(
        compliance({"cells": [4, 4]}, {"x": 0}, {"x": 4}, [1, 1])
    )


@pytest.mark.mpi
@pytest.mark.parametrize(
    ("content", "message"),
    [
        (
            meshes.gmsh(POINTS, [("hexahedron", [*CELLS[:5], np.roll(CELLS[5], 4)], [])]),
            "element 6 is inverted",
        ),
        (
            meshes.gmsh(POINTS, [("hexahedron", [CELLS[0], np.tile(CELLS[1, :4], 2)], [])]),
            "element 2 is flat",
        ),
        (meshes.gmsh(POINTS, [("hexahedron", [*CELLS, CELLS[3]], [])]), "overlap"),
        (meshes.gmsh(POINTS, [("quad", LEFT + RIGHT, ["skin"])]), "Shells are not supported"),
        (meshes.gmsh(POINTS, [("hexahedron", CELLS, ["part"])]), r"no set 'fixed'.*known: part"),
        (meshes.gmsh(POINTS, [("hexahedron", CELLS, [])])[:-40], "cut short"),
        (b"hello", "not in Gmsh's format"),
    ],
    ids=range(7),
)
def test_a_bad_mesh_is_refused_with_the_cause(folder, content, message):
    with pytest.raises(InputError, match=message):
        compliance({"file": write(folder / "m.msh", content)}, {"set": "fixed"}, {"x": 4})


@given(st.sampled_from(FORMATS), st.floats(0, 0.98), st.binary(max_size=3), st.integers(0, 40))
def test_a_damaged_gmsh_file_is_read_or_refused_and_never_crashes(
    tmp_path_factory, form, place, inserted, removed
):
    content = meshes.gmsh(POINTS, [("quad", LEFT, ["a"]), ("hexahedron", CELLS, ["b"])], *form)
    at, path = int(place * len(content)), tmp_path_factory.mktemp("mesh") / "m.msh"
    path.write_bytes(content[:at] + inserted + content[at + removed :])
    try:
        assert sum(len(cells) for _, cells in read_mesh(path).blocks) == 16
    except InputError as error:
        assert "m.msh" in str(error)


@pytest.mark.mpi
@pytest.mark.parametrize("has_partitioner", [True, False])
def test_the_partition_is_balanced_with_petsc_or_without(
    comm, folder, monkeypatch, has_partitioner
):
    if not has_partitioner:
        monkeypatch.setattr(partitioning, "graph_partitioner", lambda: None)
    mesh = read_and_distribute(
        comm, write(folder / "m.inp", meshes.deck(*meshes.box("tetra", [12, 3, 3])))
    )
    assert sorted(np.concatenate(comm.allgather(mesh.cell_ids))) == list(range(648))
    assert len(mesh.cell_ids) == pytest.approx(648 / comm.size, rel=0.1)
    assert sum(len(block.cells) for block in mesh.blocks()) <= len(mesh.cell_ids) + 200


@pytest.mark.parametrize("kind", ["tet", "wedge", "hex"])
def test_quadratic_cells_as_gmsh_itself_writes_them_stretch_like_a_bar(kind):
    """Each fixture is a 1 x 1 x 2 box, whose compliance is F**2 L / (E A)."""
    config = {
        "mesh": {"file": ROOT / f"tests/fixtures/gmsh_{kind}.msh"},
        "supports": [{"where": {axis: 0}, "fix": axis} for axis in "xyz"],
        "loads": [{"where": {"set": "top"}, "force": [0, 0, 1]}],
    }
    assert evaluate(config).compliances == pytest.approx([2], rel=1e-9)
