import importlib.util
import json

import h5py
import meshes
import numpy as np
import pytest
from browser import seen_by_user
from problems import WORLD, merged, write
from reports import bar, rows_of

from hpc_rco import evaluate
from hpc_rco.export.pictures import stress_map
from hpc_rco.export.pictures.design import Picture
from hpc_rco.export.pictures.nodal_stress_map import NodalStressMap
from hpc_rco.export.products import export
from hpc_rco.export.report import tables as report_tables
from hpc_rco.export.report import verdict as report_verdict
from hpc_rco.export.report.basis import Basis, latest_basis
from hpc_rco.export.stored.verified import StoredVerified
from hpc_rco.storage.result import open_result
from hpc_rco.verdict import Check, record_verdict
from hpc_rco.verification.verifying import verify

needs_gmsh = pytest.mark.skipif(not importlib.util.find_spec("gmsh"), reason="needs Gmsh")
LIGHTEST = {"minimize": "volume", "volume_fraction": None, "limits": {"stress": 4}}


def top_of(folder):
    with open_result(folder) as result, latest_basis(folder, result) as basis:
        return report_verdict.verdict_section(basis)


def add_basis(folder, name, stress):
    """A later basis with this stress, against a limit of 4."""
    summary = evaluate(bar([4, 2]), 1.0, output=folder / name).summary | {"stress": stress}
    record_verdict(summary, [Check("stress", stress, 4, design="verified")], name)
    (folder / name / "summary.json").write_text(json.dumps(summary))
    return summary


def test_the_top_rests_on_the_latest_basis(folder):
    evaluate(bar([4, 2], problem=LIGHTEST), 1.0, output=folder)
    for name, stress, kind, row in [
        (None, 3, "unverified", ["3", "+25.0%", "met"]),
        ("verified", 5, "failed", ["5", "-25.0%", "broken"]),
        ("finished", 3.6, "passed", ["3.6", "+10.0%", "met"]),
    ]:
        if name:
            add_basis(folder, name, stress)
        top = top_of(folder)
        assert f'id="verdict" class="{kind}"' in top
        assert ("not verified" in top) == (name is None)
        assert [each[1:] for each in rows_of(top) if each[0] == "peak stress"] == [["4", *row]]


@pytest.mark.parametrize("name", ["verified", "finished"])
def test_an_unfinished_or_damaged_folder_never_reads_as_a_pass(folder, name):
    evaluate(bar([4, 2], problem=LIGHTEST), 1.0, output=folder)
    if name == "finished":
        add_basis(folder, "verified", 3)
    sound = add_basis(folder, name, 3)
    summaries = [
        [],
        {"verdict": sound["verdict"]},
        sound | {"verdict": sound["verdict"] | {"basis": "optimizer"}},  # as the solve leaves it
        sound | {"checks": [sound["checks"][0] | {"value": 5}]},
        sound | {"checks": None},
        sound | {"cells": 9},
    ]
    damages = [("summary.json", json.dumps(each).encode()) for each in summaries]
    damages += [(file, cut) for file in ("summary.json", "result.h5") for cut in (b"{", None)]
    for file, content in damages:
        whole = (path := folder / name / file).read_bytes()
        assert "Passed" in top_of(folder)
        path.unlink() if content is None else path.write_bytes(content)
        top = top_of(folder)
        assert f"{name}/ is unfinished or damaged" in top
        assert ('class="failed"' in top, "Passed" in top) == (True, False)
        path.write_bytes(whole)


def test_the_report_grants_each_limit_the_slack_that_the_run_does():
    for name, verdict in (("print_support", "met, within 2%"), ("stress", "broken")):
        limits = {name: {"limit": 1, "value": 1.01}}
        assert rows_of(report_verdict.limits_table({"limits": limits}))[1][-1] == verdict


def test_an_older_releases_verified_figures_stand_beside_the_optimizers():
    before = {"status": "converged", "stress": 90.0, "displacements": {"<a>": 2.0}, "limits": {}}
    before["thresholded"] = before | {"stress": 95.0}
    after = {"status": "evaluated", "stress": 108.0, "displacements": {"<a>": 1.5}, "cells": 1234}
    after["limits"] = {"stress": {"limit": 100.0, "value": 108.0}}
    after["comparison"] = {"share_over_stress_limit": 0.025, "warnings": ["<b>loose"]}
    rows = rows_of(report_tables.figures_section(before, after))
    assert rows[0] == ["verified", "optimizer", "as solid and void", "verified / optimizer"]
    assert ["peak stress", "108", "90", "95", "1.200"] in rows
    assert ["displacement of <a>", "1.5", "2", "2", "0.750"] in rows
    top = report_verdict.verdict_section(Basis({}, after))
    for words in ("Failed", "above its limit of 100", "2.5% of the volume", "&lt;b&gt;loose"):
        assert words in top


@pytest.mark.parametrize(("kind", "cells"), [("tetra10", [6, 2, 1]), ("triangle6", [6, 2])])
def test_a_nodal_stress_that_is_linear_is_coloured_exactly_within_the_cells(folder, kind, cells):
    """The stress is x, against a limit of 5. Up to x = 1 it is exempt, and far higher."""
    file = write(folder / "m.inp", meshes.deck(*meshes.box(kind, cells)))
    config = bar(cells, problem={"limits": {"stress": 5}})
    evaluate(merged(config, mesh={"cells": None, "size": None, "file": file}), 1.0, output=folder)
    with h5py.File(folder / "result.h5", "r+") as result:
        x = result["mesh/points"][:, 0]
        for name, values in ("nodal_peak_stress", np.where(x > 1, x, 99)), ("nodal_exempt", x <= 1):
            result.pop(name, None)
            result[name] = values
        stress = Picture(StoredVerified(result)).stress
        assert isinstance(stress, NodalStressMap)
        points = np.array([[x, 0.7, 0.4] for x in (0.5, 1.6, 2.5, 3.75, 4.98, 5.1)])
        levels = np.rint(252 * np.array([0.4 * 5 + 0.6 * 2, 2.5, 3.75, 4.98]) / 5).astype(int)
        codes = [stress_map.EXEMPT, *(stress_map.LOWEST + levels), stress_map.OVER]
        assert np.array_equal(stress.colours(points), stress_map.PALETTE[codes])
        assert set(stress.overstressed[1][:, 0]) == {6}


def test_a_part_that_cannot_be_drawn_still_gets_its_verdict(folder):
    evaluate(bar([4, 2], problem=LIGHTEST), 1.0, output=folder)
    add_basis(folder, "verified", 5)  # on a grid, which has no skin of triangles
    (failure,) = export(folder)
    assert "could not draw the part" in failure
    assert "Failed (verified" in (folder / "report.html").read_text()


@needs_gmsh
def test_a_failed_verification_is_stated_at_the_top_and_marked_on_the_part(folder):
    """Bending by 4 gives 6 M / (b h^2) = 3 at the skin, and half of that in the cells' middles."""
    loads = [
        {"name": "pull", "where": {"x": 8}, "force": [1, 0, 0]},
        {"name": "<b>bend", "where": {"x": 8}, "moment": [0, 0, 4]},
    ]
    problem = LIGHTEST | {"limits": {"stress": 2}, "stress_exempt": [{"x": [7, 8]}]}
    config = bar([8, 2, 2], problem=problem, material={"density": 2e-6})
    evaluate(config | {"loads": loads, "units": "mm N t"}, 1.0, output=folder)
    assert 'class="unverified"' in top_of(folder)
    summary = verify(WORLD, folder)
    steps = """
      const top = ["#verdict", ".limits"].map(find);
      const colours = row().filter((colour) => Math.min(...colour) < 250);
      return {
        text: find("section").innerText.replace(/\\s+/g, " "),
        shown: top.every(isOnScreen),
        names: drawn(CanvasRenderingContext2D, "fillText").map(([text]) => text),
        rings: drawn(Path2D, "arc"),
        pink: colours.filter(([red, green]) => red > 5 * green).length / colours.length,
        scene: JSON.parse(find("#scene").textContent),
        reading: click(),
      };"""
    seen = seen_by_user(folder / "report.html", steps, (500, 700))
    assert seen["shown"]
    assert seen["text"].startswith("Failed (verified")
    assert summary["stress"] == pytest.approx(3, rel=0.02)
    peak = f"{summary['stress']:.5g} MPa"
    for words in (
        "Mass: 64 g",
        f"peak stress 2 MPa {peak} -5",
        "% broken",
        "in load case '<b>bend'",
    ):
        assert words in seen["text"]
    assert f"{peak} in load case '<b>bend'" in seen["names"]
    scene = seen["scene"]
    place = scene["middle"] + scene["size"] * np.array(scene["marks"][0]["anchor"])
    assert (len(seen["rings"]), abs(place[1] - 1)) == (1, pytest.approx(1, abs=1e-3))
    assert 0.1 < seen["pink"] < 0.9
    # The stress is 3 |y - 1| on the surface that is clicked, and not that of a cell or a voxel.
    point, reading = seen["reading"].removeprefix("At (").split("): peak stress about ")
    y = float(point.split(", ")[1])
    assert float(reading.removesuffix(" MPa")) == pytest.approx(3 * abs(y - 1), abs=0.15)
