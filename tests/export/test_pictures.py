import csv
import json
import shutil

import matplotlib.colors
import meshes
import numpy as np
import pytest
from problems import ROOT, merged, write
from reports import bar, rows_of

from hpc_rco import evaluate
from hpc_rco.export.pictures import stress_map, sweep_plots, voxels
from hpc_rco.export.pictures.design import Picture
from hpc_rco.export.pictures.raster import Raster
from hpc_rco.export.products import export
from hpc_rco.export.report import tables as report_tables
from hpc_rco.export.stored import stored_mesh
from hpc_rco.storage.result import open_result

WINDOW = np.array([[0.0, 0], [4, 4]])


def test_the_nearer_of_two_crossing_triangles_is_seen_at_each_pixel():
    rising = [[-9, -9, -9], [30, -9, 30], [-9, 30, -9]]  # z = x
    level = [[-9, -9, 2], [30, -9, 2], [-9, 30, 2]]
    raster = Raster(np.array([rising, level], float), WINDOW, 8)
    x, _, z = raster.points().T
    assert raster.covered.all()
    assert z == pytest.approx(np.maximum(x, 2))
    assert np.array_equal(raster.owners, x < 2)


def test_only_marks_well_behind_the_surface_count_as_hidden():
    wall = np.array([[[0.0, 0, 5], [1, 0, 5], [0, 1, 5]]])
    points = np.array([[0.3, 0.3, 0], [0.3, 0.3, 4.5], [0.3, 0.3, 9], [2, 2, 0]])
    assert Raster(wall, WINDOW, 40).hides(points, 1).tolist() == [True, False, False, False]


@pytest.mark.parametrize("kind", ["grid", "flat grid", "hexahedron", "quad"])
def test_the_overstressed_end_of_a_bar_stands_out_and_the_exempt_end_is_grey(folder, kind):
    """Two thirds of the bar carry a stress of 3, and the last, at density 1/2, carries 3 2^2.5."""
    cells = [6, 2] if kind in ("flat grid", "quad") else [6, 2, 1]
    config = bar(cells, problem={"limits": {"stress": 4}, "stress_exempt": [{"x": [0, 2]}]})
    if "grid" not in kind:
        file = write(folder / "m.inp", meshes.deck(*meshes.box(kind, cells)))
        config = merged(config, mesh={"cells": None, "size": None, "file": file})
    x = evaluate(config).centroids[:, 0]
    evaluate(config, np.where(x > 4, 0.5, 1), output=folder)
    with open_result(folder) as result:
        picture = Picture(stored_mesh(result))
        figure, stress = picture.figure(), picture.stress
        points = np.array([[1, 1, 0.5], [3, 1, 0.5], [5, 1, 0.5]])[:, : len(cells)]
        three_quarters = round(stress_map.LOWEST + 0.75 * (stress_map.HIGHEST - stress_map.LOWEST))
        codes = [stress_map.EXEMPT, three_quarters, stress_map.OVER]
        assert np.array_equal(stress.colours(points), stress_map.PALETTE[codes])
    *_, last, colour_bar = figure.axes
    assert colour_bar.get_xticklabels()[-1].get_text() == "limit 4"
    assert "cells over the limit: 4" in [text.get_text() for text in figure.legends[0].texts]
    hues = matplotlib.colors.rgb_to_hsv(last.images[0].get_array()[..., :3] / 255)[..., 0]
    columns = np.nonzero(np.abs(hues - 0.91) < 0.01)[1]
    assert columns.min() > 0.55 * hues.shape[1]


def test_a_coarse_lattice_keeps_the_one_hot_cell_and_forgives_what_the_run_does(
    folder, monkeypatch
):
    monkeypatch.setattr(voxels, "_MOST_VOXELS", 3)
    monkeypatch.setattr(stress_map, "_CHUNK", 5)
    x = np.ones(12)
    x[7] = 0.9
    evaluate(bar([12, 1], problem={"limits": {"stress": 6 / 1.004}}), x, output=folder)
    with open_result(folder) as result:
        stress = stress_map.StressMap(stored_mesh(result))
        assert stress.voxels.codes.tolist() == [
            [stress_map.HIGHEST, stress_map.OVER, stress_map.HIGHEST]
        ]
        assert stress.overstressed[1].tolist() == [[7.5, 0.5]]


def test_the_report_names_the_rows_that_govern_with_their_share_and_stress(folder):
    """Row 3 pulls on all of the bar with 6, and row 4 on its first quarter with 12."""
    name = "<i>end</i>"
    config = bar(
        [8, 2],
        material={"density": 0.25},
        scenarios={"table": write(folder / "t.csv", "pull,near\n0.5,0\n1,0\n0,1\n")},
        problem={
            "limits": {"stress": 5},
            "displacements": [{"name": name, "where": {"x": 8}, "limit": 30}],
        },
    )
    config["loads"].append({"name": "near", "where": {"x": 2}, "force": [12, 0]})
    evaluate(config, 1.0, output=folder)
    assert export(folder) == []
    rows = rows_of((folder / "report.html").read_text())
    first = rows.index(["row of the table", "share of the material", "largest stress"])
    assert rows[first + 1 : first + 3] == [["4", "25%", "6"], ["3", "75%", "3"]]
    assert ["peak stress", "5", "6", "-20.0%", "broken"] in rows
    assert [f"displacement of {name}", "30", "24", "+20.0%", "met"] in rows
    assert ["mass", "4"] in rows
    assert ["processes", "1"] in rows


def test_the_report_gives_the_share_that_breaks_each_manufacturing_rule():
    section = report_tables.manufacture_section({"manufacture": {"draw": 0.0125, "min_size": 0.0}})
    assert rows_of(section)[1:] == [["draw", "1.25%"], ["min_size", "0%"]]


def test_a_result_of_format_1_is_drawn_without_stress(folder):
    shutil.copy(ROOT / "tests/fixtures/format1/result.h5", folder)
    assert export(folder) == []
    page = (folder / "report.html").read_text()
    assert "Worst scenarios" in page
    assert "govern" not in page


def test_a_sweep_lists_stress_displacements_and_mass_and_takes_a_run_without_them(folder):
    for name, density in (("old", 1.0), ("new", 0.25)):
        config = bar(
            [4, 2],
            material={"density": density},
            problem={"displacements": [{"name": "$end", "where": {"x": 4}, "limit": 20}]},
        )
        summary = evaluate(config, 1.0, output=folder / name).summary
    older = {key: summary[key] for key in summary.keys() - {"stress", "displacements", "mass"}}
    (folder / "old/summary.json").write_text(json.dumps(older))
    sweep_plots.compare(folder, "material.density", [1.0, 0.25], ["old", "new"])
    old, new = csv.DictReader((folder / "sweep.csv").read_text().splitlines())
    names = "stress", "displacements.$end", "mass"
    assert [float(new[name]) for name in names] == pytest.approx([3, 12, 2])
    assert [old[name] for name in names] == ["", "", ""]
