import json
import re
from argparse import Namespace

import matplotlib.image
import meshes
import numpy as np
import pytest
from problems import cantilever, merged, write

from hpc_rco import InputError, make_config
from hpc_rco.cli import check, showing
from hpc_rco.config.writing import config_text
from hpc_rco.export.set_up import record
from hpc_rco.export.set_up.gathering import gather_set_up
from hpc_rco.export.set_up.picture import set_up_figure
from hpc_rco.geometry.surface import area_vectors, lengths
from hpc_rco.problem.meshing import build_mesh

NAME = "</script><b>$\\frac{"


def checked(folder, comm, tables):
    """Runs `check --output`. Returns its error, if any, and the page."""
    write(folder / "job.toml", config_text(tables))
    arguments = Namespace(config=folder / "job.toml", output=folder / "out/new", set=[])
    try:
        error = check.main(arguments, comm, None)
    except InputError as refusal:
        error = str(refusal)
    assert matplotlib.image.imread(folder / "out/new/setup.png")[..., :3].std() > 0.02
    return error, (folder / "out/new/setup.html").read_text()


def scene_of(page):
    return json.loads(re.search('id="scene">(.*?)</script>', page)[1])


@pytest.mark.mpi
@pytest.mark.parametrize("kind", ["grid", "wedge"])
def test_every_region_is_found_where_the_config_puts_it(folder, comm, kind):
    tables = cantilever(
        (6, 3, 2),
        loads=[
            {"name": "push", "where": {"x": 6}, "force": [0, -2, 0]},
            {"where": {"y": 3}, "moment": [0, 0, 5]},
            {"name": "lost", "where": {"x": 60}, "force": [1, 0, 0]},
        ],
        design={"solid": [{"x": [0, 2]}], "void": [{"x": [4, 5], "y": [0, 1]}]},
        problem={
            "stress_exempt": [{"x": [1, 3]}],
            "displacements": [{"name": "corner", "where": {"x": 6, "y": 0, "z": 2}}],
        },
    )
    if kind != "grid":
        file = write(folder / "m.inp", meshes.deck(*meshes.box(kind, [6, 3, 2])))
        tables = merged(tables, mesh={"cells": None, "size": None, "file": file})
    config = make_config(tables)
    set_up = comm.bcast(gather_set_up(build_mesh(comm, config)[0], config))
    held, push, turn, lost, corner, *_ = set_up.entries
    assert (held.takes, len(held.mark.dots), held.mark.dots[:, 0].max()) == ("12 nodes", 12, 0)
    assert [*push.mark.anchor, *push.mark.arrow] == pytest.approx([6, 1.5, 1, 0, -1, 0])
    assert (turn.name, turn.mark.is_moment, turn.mark.arrow.tolist()) == ("load2", True, [0, 0, 1])
    assert (lost.mark, "holds no node" in lost.takes) == (None, True)
    assert corner.mark.anchor == pytest.approx([6, 0, 2])
    codes = set_up.voxels.at(np.array([[x + 0.5, 0.5, 0.5] for x in range(6)]))
    names = [record.REGIONS.get(code, [""])[0] for code in codes]
    assert names == ["kept solid", "kept solid and exempt", "exempt from stress", "", "void", ""]
    assert lengths(area_vectors(set_up.triangles)).sum() == pytest.approx(2 * (18 + 12 + 6))
    assert np.linalg.det(set_up.triangles).sum() / 6 == pytest.approx(36)


def test_an_acceleration_starts_at_the_middle_and_a_mass_stands_at_its_centre(comm):
    tables = cantilever(
        (6, 2),
        loads=[{"name": "g", "acceleration": [0, -9.81]}],
        masses=[{"where": {"x": 6}, "mass": 0.5, "at": [8, 1]}],
    )
    config = make_config(merged(tables, material={"density": 1.0}))
    _, weight, mass = gather_set_up(build_mesh(comm, config)[0], config).marks
    assert (weight.name, [*weight.anchor, *weight.arrow]) == ("g", [3, 1, 0, -1, 0])
    assert (mass.name, mass.anchor.tolist(), len(mass.dots)) == ("mass 0.5", [8, 1], 3)


@pytest.mark.mpi
def test_a_config_with_only_a_mesh_is_drawn_and_told_what_it_lacks(folder, comm):
    error, page = checked(folder, comm, {"mesh": {"cells": [6, 3]}})
    assert "add [[supports]]" in error
    for lack in ("add [[supports]]", "add [[loads]]", "problem.volume_fraction is missing"):
        assert page.count(lack) == 1


def test_a_grid_too_large_to_build_is_drawn_coarser_and_names_stay_text(folder, comm, monkeypatch):
    monkeypatch.setattr(showing, "_MOST_IN_BOX", 100)
    tables = cantilever((4096, 2048, 1024), scenarios={"count": None})
    tables["loads"] = [{"name": NAME, "where": {"x": 4096}, "force": [0, 1, 0]}]
    error, page = checked(folder, comm, tables)
    assert (error, "one with cells of 512" in page, "To do" in page) == (0, True, False)
    assert "<b>" not in page
    load = scene_of(page)["marks"][1]
    assert (load["name"], load["anchor"]) == (NAME, [0.5, 0, 0])


def test_a_steps_faces_are_numbered_even_if_a_support_names_a_wrong_one(folder, comm):
    pytest.importorskip("cascadio")
    gmsh = pytest.importorskip("gmsh")
    gmsh.initialize(interruptible=False)
    gmsh.option.setNumber("General.Terminal", 0)
    gmsh.model.occ.addBox(0, 0, 0, 6, 4, 3)
    gmsh.model.occ.synchronize()
    gmsh.write(str(folder / "block.step"))
    gmsh.finalize()
    tables = {"mesh": {"file": str(folder / "block.step"), "cell_size": 1}}
    supports = [{"where": {"faces": [99]}}, {"where": {"faces": [2]}}]
    error, page = checked(folder, comm, tables | {"supports": supports})
    assert "there is no face 99" in error
    scene = scene_of(page)
    assert [mark["faces"] for mark in scene["marks"]] == [[2]]
    assert sorted(note.split()[-1] for note in scene["faceNotes"].values()) == sorted(
        2 * ["24", "18", "12"]
    )
    config = make_config(tables)
    figure = set_up_figure(gather_set_up(build_mesh(comm, config)[0], config))
    numbers = [text.get_text() for axes in figure.axes for text in axes.texts]
    assert sorted(filter(str.isdigit, numbers)) == list("123456")
