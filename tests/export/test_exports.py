import html.parser
import json

import h5py
import matplotlib.image
import meshes
import numpy as np
import pytest
import solids
from problems import cantilever, merged, on_root, write

from hpc_rco import evaluate, optimize, read_result
from hpc_rco.export.formats.vtkhdf import write_vtkhdf
from hpc_rco.export.pictures import design as picture
from hpc_rco.export.products import export
from hpc_rco.export.stored import grid, stored_mesh
from hpc_rco.reconstruction import cubes
from hpc_rco.storage.files import csv_text
from hpc_rco.storage.result import open_result


def read_stl(path):
    data = path.read_bytes()
    records = np.frombuffer(
        data, [("normal", "<f4", 3), ("corners", "<f4", (3, 3)), ("_", "<u2")], offset=84
    )
    assert len(records) == int.from_bytes(data[80:84], "little") > 0
    return records["normal"], records["corners"].astype(float)


def exported(folder, config, x):
    result = evaluate(merged(config, design={"filter": "none"}), x, output=folder)
    assert export(folder) == []
    return result


def write_volume(folder):
    with open_result(folder) as result:
        write_vtkhdf(folder / "design.vtkhdf", stored_mesh(result))


def assert_closed_and_outward(normals, triangles):
    """Every edge is used once in each direction, and the stored normals follow the winding."""
    ids = np.unique(triangles.reshape(-1, 3), axis=0, return_inverse=True)[1].reshape(-1, 3)
    edges = [
        tuple(edge) for turn in range(3) for edge in np.roll(ids, turn, axis=1)[:, :2].tolist()
    ]
    assert len(set(edges)) == len(edges)
    assert set(edges) == {edge[::-1] for edge in edges}
    wound = np.cross(triangles[:, 1] - triangles[:, 0], triangles[:, 2] - triangles[:, 0])
    assert (
        np.einsum("ni,ni->n", normals, wound / np.linalg.norm(wound, axis=1)[:, None]).min() > 0.9
    )


@pytest.mark.parametrize(
    "kind", ["grid", "flat grid", "tetra10", ["hexahedron", "wedge"], ["quad", "triangle"]], ids=str
)
def test_the_stl_of_an_asymmetric_part_is_closed_outward_and_in_place(folder, kind, monkeypatch):
    """An L in x and y, through part of z, with cells of 3 x 2 x 0.5 mm."""
    monkeypatch.setattr(cubes, "_SLAB", 400)
    flat = kind in ("flat grid", ["quad", "triangle"])
    counts, step = ([10, 8], [3e-3, 2e-3]) if flat else ([10, 8, 6], [3e-3, 2e-3, 5e-4])
    config = cantilever(
        counts, list(np.multiply(counts, step)), mesh={"thickness": 2e-3 if flat else None}
    )
    if "grid" not in kind:
        points, blocks = meshes.box(kind, counts)
        config = merged(
            config,
            mesh={
                "cells": None,
                "size": None,
                "file": write(folder / "m.inp", meshes.deck(points * step, blocks)),
            },
        )
    at = evaluate(config).centroids / step
    exported(
        folder,
        config,
        1.0 * ((at[:, 0] < 7) & ((at[:, 1] < 3) | (at[:, 0] < 3)) & (flat or at[:, 2] < 4)),
    )
    normals, triangles = read_stl(folder / "design.stl")
    assert_closed_and_outward(normals, triangles)
    volumes = np.linalg.det(triangles) / 6
    assert volumes.sum() == pytest.approx(36 * 6e-6 * 2e-3, rel=0.03)
    assert volumes @ triangles.sum(axis=1) / 4 / volumes.sum() == pytest.approx(
        [8e-3, 19e-3 / 3, 1e-3], rel=0.04
    )
    assert triangles.min(axis=(0, 1)) == pytest.approx(0, abs=1e-8)
    assert triangles.max(axis=(0, 1)) == pytest.approx([21e-3, 16e-3, 2e-3], rel=0.08)


def test_the_stl_of_a_flat_mesh_steps_with_its_thickness(folder):
    points, blocks = meshes.box(["quad", "triangle"], [6, 4])
    file = write(folder / "m.inp", meshes.deck(points, blocks))
    config = cantilever([6, 4], mesh={"cells": None, "size": None, "file": file})
    x, y = evaluate(config, output=folder).centroids.T
    with h5py.File(folder / "result.h5", "r+") as result:
        result["mesh/thicknesses"] = np.where(x > 4, 10.0, np.where(y > 3, 3, 1))
    assert export(folder) == []
    normals, triangles = read_stl(folder / "design.stl")
    assert_closed_and_outward(normals, triangles)
    assert np.linalg.det(triangles).sum() / 6 == pytest.approx(8 * 10 + 4 * 3 + 12 * 1)
    corners = triangles.reshape(-1, 3)
    assert set(corners[corners[:, 0] < 4, 2]) == {3.5, 4.5, 5.5, 6.5}
    assert set(corners[corners[:, 0] > 4, 2]) == {0, 10}


def test_the_stl_of_a_random_field_is_closed(folder):
    exported(folder, cantilever((7, 6, 5)), np.random.default_rng(0).choice([0, 0.5, 1, 0.3], 210))
    assert_closed_and_outward(*read_stl(folder / "design.stl"))


def test_separate_bodies_get_a_warning_and_a_cavity_is_none(folder, caplog):
    x = np.ones((3, 3, 7))
    x[1, 1, 1] = 0
    exported(folder / "hollow", cantilever((7, 3, 3)), x.ravel())
    assert not caplog.text
    x[:, :, [3, 5]] = 0
    exported(folder / "sliced", cantilever((7, 3, 3)), x.ravel())
    assert "is in 3 separate bodies" in caplog.text


def test_a_large_grid_is_averaged_down_for_its_picture(folder, monkeypatch):
    x = np.random.default_rng(0).random((3, 4, 6))
    exported(folder, cantilever((6, 4, 3)), x.ravel())
    monkeypatch.setitem(grid.MOST_CELLS, 3, 12)
    with h5py.File(folder / "result.h5") as result:
        reduced = stored_mesh(result).reduced("density")
    assert reduced.shape == (2, 2, 3)
    assert [reduced[0, 1, 2], reduced[1, 0, 0]] == pytest.approx(
        [x[:2, 2:, 4:].mean(), x[2, :2, :2].mean()]
    )
    assert matplotlib.image.imread(folder / "design.png")[..., :3].std() > 0.05


def test_a_failing_picture_costs_neither_the_result_nor_the_other_files(
    folder, monkeypatch, caplog
):
    monkeypatch.setattr(picture.Picture, "figure", lambda self: 1 / 0)
    optimize(cantilever(run={"pictures": True}), output=folder)
    assert "could not make" in caplog.text
    assert {"summary.json", "result.h5", "design.stl", "design.vtkhdf"} <= {
        path.name for path in folder.iterdir()
    }


def test_users_names_stay_text_in_the_report_and_in_tables(folder):
    name, tags, texts = '<script>alert("x")</script> $\\frac{$', set(), []
    optimize(
        cantilever(
            loads=[{"name": name, "where": {"x": 12}, "force": [0, 1]}],
            scenarios={"count": None},
            run={"pictures": True},
        ),
        output=folder,
    )

    class Reader(html.parser.HTMLParser):
        def handle_starttag(self, tag, attributes):
            tags.add(tag)
            assert all(
                value.startswith("data:") for key, value in attributes if key in ("src", "href")
            )

        def handle_data(self, data):
            texts.append(data)

    Reader().feed((folder / "report.html").read_text())
    assert "script" not in tags
    assert name in texts
    assert csv_text([["=1+1", -2.0, "a,b"]]) == '\'=1+1,-2.0,"a,b"\n'


@pytest.mark.mpi
def test_the_thresholded_figures_are_those_of_the_rounded_design(folder):
    result = optimize(cantilever((16, 8), continuation={"beta": [0, 8]}), output=folder)
    built = evaluate(cantilever((16, 8), design={"filter": "none"}), result.density >= 0.5).summary
    stored = json.loads((folder / "summary.json").read_text())["thresholded"]
    for key, figure in stored.items():
        assert figure == pytest.approx(built[key], rel=1e-8), key


@pytest.mark.mpi
@pytest.mark.parametrize("snapshots", [0, 3])
@pytest.mark.parametrize(
    "kind", ["grid", "flat grid", "tetra10", "wedge", "hexahedron20", ["quad", "triangle"]], ids=str
)
def test_vtk_reads_the_design_with_its_geometry_fields_and_time_steps(
    folder, kind, snapshots, comm
):
    vtk_hdf = pytest.importorskip("vtkmodules.vtkIOHDF")
    from vtkmodules.util.numpy_support import vtk_to_numpy
    from vtkmodules.vtkFiltersVerdict import vtkCellSizeFilter

    counts = [5, 3] if kind in ("flat grid", ["quad", "triangle"]) else [4, 3, 2]
    config = cantilever(counts, run={"snapshot_every": snapshots}, scenarios={"count": None})
    config["loads"] = [{"where": dict(zip("xyz", counts)), "force": [0, 2, 0]}]
    if "grid" not in kind:
        config = merged(
            config,
            mesh={
                "cells": None,
                "size": None,
                "file": write(folder / "m.inp", meshes.deck(*meshes.box(kind, counts))),
            },
        )
    optimize(config, output=folder)
    on_root(lambda: write_volume(folder))
    result, reader = read_result(folder), vtk_hdf.vtkHDFReader()
    reader.SetFileName(str(folder / "design.vtkhdf"))
    reader.UpdateInformation()
    assert reader.GetNumberOfSteps() == (3 if snapshots else 1)
    for step, iteration in enumerate([3, 6, 8] if snapshots else [8]):
        reader.UpdateTimeStep(iteration) if step or snapshots else reader.Update()
        data = reader.GetOutputDataObject(0)
        density = vtk_to_numpy(data.GetCellData().GetArray("density"))
        volumes = 1 - 0.5 * (result.centroids[:, 0].astype(int) % 2) * (
            kind == ["quad", "triangle"]
        )
        assert np.average(density, weights=volumes) == pytest.approx(
            result.history["volume_fraction"][iteration - 1], rel=1e-6
        )
    for name in ("x", "density", "von_mises", "peak_stress", "peak_scenario"):
        assert np.array_equal(
            vtk_to_numpy(data.GetCellData().GetArray(name)), getattr(result, name)
        )
    cells = [
        vtk_to_numpy(data.GetCell(n).GetPoints().GetData()).mean(axis=0)
        for n in range(len(density))
    ]
    assert np.array(cells)[:, : len(counts)] == pytest.approx(result.centroids)
    sizes = vtkCellSizeFilter()
    sizes.SetInputData(data)
    sizes.Update()
    measure = vtk_to_numpy(
        sizes.GetOutput().GetCellData().GetArray("Volume" if len(counts) == 3 else "Area")
    )
    assert measure.sum() == pytest.approx(np.prod(counts))
    tip = vtk_to_numpy(data.GetPointData().GetArray("displacement"))[
        data.FindPoint([*counts, 0][:3])
    ]
    assert 2 * tip[1] == pytest.approx(result.summary["max"])


def test_a_part_of_two_overlapping_bodies_exports_as_their_union(folder):
    vtk_hdf = pytest.importorskip("vtkmodules.vtkIOHDF")
    bodies = solids.brick([0, 1, 5], [6, 3.3, 7]), solids.brick([4.2, 2, 5], [6, 6, 7])
    config = {
        "mesh": {"file": solids.stl(folder, *bodies), "cell_size": 1},
        "supports": [{"where": {"x": 0}}],
        "loads": [{"where": {"y": 6}, "force": [1, 0, 0]}],
    }
    result = exported(folder, config, 1.0)
    normals, triangles = read_stl(folder / "design.stl")
    assert_closed_and_outward(normals, triangles)
    assert np.linalg.det(triangles).sum() / 6 == pytest.approx(2 * (6 * 2.3 + 1.8 * 2.7), rel=1e-4)
    reader = vtk_hdf.vtkHDFReader()
    reader.SetFileName(str(folder / "design.vtkhdf"))
    reader.Update()
    data = reader.GetOutput()
    bounds = np.array([data.GetCell(n).GetBounds() for n in range(data.GetNumberOfCells())])
    assert bounds.reshape(-1, 3, 2).mean(axis=2) == pytest.approx(result.centroids)
