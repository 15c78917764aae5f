"""Incompatible modes and reduced integration, against theory and CalculiX's displacements."""

import meshes
import numpy as np
import pytest
from beam_decks import HELD, needs_calculix, read, run_calculix, step

from hpc_rco import evaluate
from hpc_rco.fem.elements import Material, stiffness
from hpc_rco.mesh.formulations import Formulation
from hpc_rco.mesh.shapes import shape
from hpc_rco.mesh.unstructured.digests import digests

KINDS = [
    ("quad", Formulation.INCOMPATIBLE),
    ("hexahedron", Formulation.INCOMPATIBLE),
    ("quad8", Formulation.REDUCED),
    ("hexahedron20", Formulation.REDUCED),
]


def matrix(name, points, formulation):
    material = Material(7.0, 0.3, plane_stress=points.shape[1] == 2, formulation=formulation)
    return stiffness(shape(name), points[None], material).reshape(points.size, points.size)


def distorted(name):
    corners = shape(shape(name).family)
    moved = corners.nodes + np.random.default_rng(0).uniform(-0.2, 0.2, corners.nodes.shape)
    return corners.values(shape(name).nodes) @ moved


@pytest.mark.parametrize(("name", "formulation"), KINDS)
def test_only_rigid_motions_are_free_of_energy(name, formulation):
    values = np.linalg.eigvalsh(matrix(name, distorted(name), formulation))
    rigid = 3 * (shape(name).dim - 1)
    assert np.abs(values[:rigid]).max() < 1e-13 * values[-1]
    assert values[rigid] > 1e-7 * values[-1]


@pytest.mark.parametrize(("name", "formulation"), KINDS)
def test_a_constant_strain_gives_a_distorted_cell_its_exact_forces(name, formulation):
    points, dim = distorted(name), shape(name).dim
    moves = (points @ np.random.default_rng(1).normal(size=(dim, dim))).ravel()
    exact = matrix(name, points, Formulation.FULL) @ moves
    assert matrix(name, points, formulation) @ moves == pytest.approx(exact, abs=1e-12)


@pytest.mark.parametrize("name", ["quad", "hexahedron"])
def test_one_slender_cell_has_the_energy_of_pure_bending(name):
    """u = x y bends it to a curvature of 1, with twice the energy E I L."""
    points = (shape(name).nodes - 0.5) * [20, 2, 3][: shape(name).dim]
    moves = np.outer(points[:, 0] * points[:, 1], np.eye(points.shape[1])[0])
    if name == "hexahedron":  # the section turns anticlastic
        moves[:, 2] = -0.3 * points[:, 1] * points[:, 2]
    found = moves.ravel() @ matrix(name, points, Formulation.INCOMPATIBLE) @ moves.ravel()
    width = 3 if name == "hexahedron" else 1
    assert found == pytest.approx(7 * width * 2**3 / 12 * 20)


def cantilever(kind, name, layers):
    points, blocks = meshes.box(kind, [10 * layers, layers, layers][: shape(kind).dim])
    loads = step("*CLOAD", "RIGHT, 2, 1", "*NODE PRINT, NSET=RIGHT", "U")
    text = meshes.deck(points / layers, blocks, "0.1\n" + HELD + loads)
    return text.replace("200., 0.25", "200., 0.3").replace(meshes.DECK_TYPES[kind], name)


@needs_calculix
@pytest.mark.parametrize(
    ("kind", "name", "layers", "ratio", "tolerance"),
    [
        ("hexahedron", "C3D8I", 1, 1, 1e-5),
        ("hexahedron20", "C3D20R", 1, 1, 1e-4),
        ("quad8", "CPE8R", 1, 1, 1e-4),
        ("hexahedron", "C3D8R", 2, 1.32, 0.01),
        ("quad", "CPE4R", 4, 1.06, 0.01),
    ],
)
def test_a_cantilever_bends_as_documented_against_calculix(
    tmp_path, kind, name, layers, ratio, tolerance
):
    printed = run_calculix(tmp_path, cantilever(kind, name, layers))
    deflections = np.loadtxt(printed.splitlines()[3:])[:, 2]
    (ours,) = evaluate({"mesh": {"file": str(tmp_path / "job.inp")}}).compliances
    assert deflections.sum() / ours == pytest.approx(ratio, rel=tolerance)


@pytest.mark.mpi
def test_each_cell_keeps_its_own_formulation_under_the_multigrid(folder, comm):
    """An end couple bends each cell alike, so the compliances of the halves add up."""
    points, blocks = meshes.box("quad", [6, 1])
    top, bottom = (points.tolist().index([6, y]) + 1 for y in (1, 0))
    halves = [("quad", blocks[0][1][:2]), ("quad", blocks[0][1][2:])]
    text = meshes.deck(points, halves, HELD + step("*CLOAD", f"{top},1,1", f"{bottom},1,-1"))
    if comm.rank == 0:
        (folder / "m.inp").write_text(text.replace("0.25", "0.").replace("CPS4", "CPS4I", 1))
    comm.Barrier()
    config = {"mesh": {"file": str(folder / "m.inp")}, "solver": {"method": "multigrid"}}
    # Per cell, M**2 / (E I). Parasitic shear makes a plain square 1.5 times as stiff.
    assert evaluate(config).compliances == pytest.approx([12 / 200 * (2 + 4 / 1.5)])


def test_the_formulation_has_a_digest_of_its_own_so_that_old_runs_resume(tmp_path):
    plain, reduced = (read(tmp_path, cantilever("hexahedron", t, 1)) for t in ("C3D8", "C3D8R"))
    assert set(reduced.properties) - set(plain.properties) == {"formulation"}
    changed = [name for name, each in digests(plain).items() if each != digests(reduced)[name]]
    assert changed == ["a material or an element type of the mesh"]


def test_a_deck_on_a_grid_gets_the_grids_own_cells(tmp_path):
    compliances = []
    for name in ("C3D8", "C3D8I"):
        (tmp_path / "m.inp").write_text(cantilever("hexahedron", name, 1))
        config = {"mesh": {"file": str(tmp_path / "m.inp"), "cell_size": 1}}
        compliances.append(evaluate(config).compliances)
    assert compliances[0] == compliances[1]
