import xml.etree.ElementTree as ElementTree
import zipfile

import numpy as np
import pytest
from scipy import ndimage
from stored import BORE, PLATE, area, assert_closed, on_box, on_mesh, on_outline, on_part, volume

from hpc_rco.export.formats.threemf import write_3mf
from hpc_rco.export.stored import grid
from hpc_rco.geometry.crossings import crossing
from hpc_rco.geometry.surface import FREE, Surface
from hpc_rco.reconstruction import cubes

ORIGIN = np.array([100, -50, 7])


def ball(x, y, z):
    return (x - 5.2) ** 2 + (y - 4.9) ** 2 + (z - 5) ** 2 < 16


def blobs(seed):
    noise = ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=(20, 20, 20)), 1.0)
    return lambda x, y, z: ndimage.map_coordinates(noise, [x + 2, y + 2, z + 2], order=1) > 0


def solid_volume(mesh):
    result = mesh.result
    sizes = next((result[k][()] for k in ("mesh/volumes", "mesh/shares") if k in result), 1)
    return np.sum(sizes * (result["density"][()] >= 0.5))


def surface(mesh):
    """Checked to be closed, to hold the design's volume, and not to cross itself."""
    triangles = np.concatenate(list(mesh.triangle_batches()))
    assert_closed(triangles)
    assert volume(triangles) == pytest.approx(solid_volume(mesh), rel=0.02)
    assert not crossing(mesh.surface).any()
    return triangles


@pytest.mark.parametrize("kind", ["box", "tetra"])
def test_a_ball_of_cells_has_the_area_of_a_sphere(kind):
    """The cells' own faces have half as much again."""
    mesh = on_box([10] * 3, ball) if kind == "box" else on_mesh(kind, [10] * 3, ball, warp=0.2)
    triangles = surface(mesh)
    assert area(triangles) < 1.025 * (36 * np.pi * volume(triangles) ** 2) ** (1 / 3)


@pytest.mark.parametrize("share", [0.2, 0.5, 0.8])
def test_any_pattern_of_cells_gives_a_sound_surface_with_its_bodies(share):
    solid = np.random.default_rng(1).random((9, 10, 11)) < share
    mesh = on_box([11, 10, 9], solid.ravel())
    points = surface(mesh).reshape(-1, 3)
    assert ((points >= 0) & (points <= [11, 10, 9])).all()
    assert (mesh.surface.sheets()[1] > 0).sum() == ndimage.label(solid, np.ones((3, 3, 3)))[1]


@pytest.mark.parametrize("kind", ["box", "hexahedron", "tetra"])
def test_a_member_of_one_cell_still_joins_two_blocks(kind):
    def design(x, y, z):
        return (abs(y - 2.5) < 0.5) & (abs(z - 1.5) < 0.5) | (abs(x - 4) > 2)

    mesh = on_box([8, 5, 3], design) if kind == "box" else on_mesh(kind, [8, 5, 3], design)
    surface(mesh)
    assert len(mesh.surface.points) - len(mesh.surface.facets) / 2 == 2  # one body, with no handle


def test_a_box_keeps_its_flat_faces_and_sharp_edges():
    triangles = surface(on_box([5, 4, 3], lambda x, y, z: x > 0))
    assert [volume(triangles), area(triangles)] == pytest.approx([60, 94], rel=1e-12)


def test_an_extruded_design_has_upright_walls():
    surface = on_box([12, 10, 4], lambda x, y, z: blobs(0)(x, y, 0 * z)).surface
    assert np.abs(surface.normals[surface.faces == FREE, 2]).max() < 1e-5


def test_slabs_that_are_not_held_join_into_the_same_surface_and_3mf(monkeypatch, tmp_path):
    whole = surface(on_box([7, 6, 15], blobs(2)))
    monkeypatch.setattr(cubes, "_SLAB", 1)
    monkeypatch.setattr(cubes, "_FEWEST_LAYERS", 2)
    monkeypatch.setattr(grid, "MOST_HELD", 10)
    mesh = on_box([7, 6, 15], blobs(2))
    assert surface(mesh) == pytest.approx(whole, abs=1e-9)
    write_3mf(tmp_path / "d.3mf", mesh.triangle_batches(), "millimeter")
    with zipfile.ZipFile(tmp_path / "d.3mf") as package:
        target = ElementTree.fromstring(package.read("_rels/.rels"))[0].get("Target")
        model = ElementTree.fromstring(package.read(target[1:]))
    points = np.array([[v.get(k) for k in "xyz"] for v in model.iterfind(".//{*}vertex")], float)
    rows = [[t.get(k) for k in ("v1", "v2", "v3")] for t in model.iterfind(".//{*}triangle")]
    assert len(points) == len(mesh.surface.points)
    assert points[np.array(rows, int)] == pytest.approx(whole, abs=1e-9)


def test_a_part_stays_in_its_envelope_and_keeps_the_whole_of_a_kept_bore():
    x0, y0, radius = BORE
    mesh = on_part(blobs(3), kept=lambda x, y, z: np.hypot(x - x0, y - y0) < radius + 0.8)
    triangles = surface(mesh) - ORIGIN
    radii = np.linalg.norm(triangles[..., :2] - (x0, y0), axis=2)
    assert ((triangles > -1e-9) & (triangles < PLATE + 1e-9)).all()
    assert radii.min() > 0.998 * radius  # the envelope's 64 sides come that close
    bore = triangles[radii.max(axis=1) < 1.0001 * radius]
    assert area(bore) == pytest.approx(2 * np.pi * radius * PLATE[2], rel=5e-3)


def test_trimming_leaves_no_crumb_of_under_half_a_cell():
    assert np.abs(on_part(blobs(0)).surface.sheets()[1]).min() > 0.5


def test_an_envelope_with_a_hole_still_gives_a_closed_surface(caplog):
    points = surface(on_part(lambda x, y, z: x > 3, dropped=1)).reshape(-1, 3) - ORIGIN
    assert ((points > -1e-9) & (points < PLATE + 1e-9)).all()
    assert "only to within a cell" in caplog.text


def test_a_flat_part_is_trimmed_to_its_outline():
    corners = np.array([[0.2, 0.1], [7.8, 0.1], [0.2, 5.8]])
    mesh = on_outline(corners, lambda x, y: x < 4)
    x, y, z = surface(mesh).reshape(-1, 3).T
    assert [x.min(), y.min(), (0.75 * x + y).max()] == pytest.approx([0.2, 0.1, 5.95])
    assert set(z) == {0, 1}


def test_a_mesh_keeps_its_curved_kept_face_and_the_design_stays_inside():
    def quarter_ring(points):
        radius, angle = 2 + points[:, 0] / 2, points[:, 1] * np.pi / 8
        return np.column_stack([radius * np.cos(angle), radius * np.sin(angle), points[:, 2]])

    def design(x, y, z):
        return (x < 1) | (x + z < 4)

    mesh = on_mesh("hexahedron20", [5, 4, 3], design, lambda x, y, z: x < 1, mapping=quarter_ring)
    triangles = surface(mesh)
    radii = np.linalg.norm(triangles[..., :2], axis=2)
    assert radii.min() > 1.995  # the middle of a straight face would be at 1.96
    assert area(triangles[radii.max(axis=1) < 2.0001]) == pytest.approx(3 * np.pi, rel=0.002)


def test_crossing_triangles_are_found():
    cube = on_box([2, 2, 2], np.ones(8)).surface

    def beside(shift):
        triangles = np.concatenate([cube.facets, cube.facets + len(cube.points)])
        return Surface(np.concatenate([cube.points, cube.points + shift]), triangles, None)

    assert crossing(beside([1.9, 0.23, 0.37])).any()
    assert not crossing(beside([2.01, 0.23, 0.37])).any()
