import json
import re

import numpy as np
import pytest
from browser import in_chromium, seen_by_user

from hpc_rco.export.pages import viewer
from hpc_rco.export.pages.page import in_pairs, paragraph, table, write_page
from hpc_rco.export.pictures.camera import Camera
from hpc_rco.export.pictures.marks import LOADS, SUPPORTS, Mark, shared_dots
from hpc_rco.export.pictures.voxels import Voxels
from hpc_rco.mesh.shapes import shape
from hpc_rco.reconstruction import cubes

NAME = "</script><script>document.title = 'run'</script><!--"
BOUNDS = np.array([[1000.0, 0, 0], [1006, 3, 3]])


def page_of_a_block(path, marks=None, before=""):
    """Red outside, with a green core. Its faces are -x, +x, -y, +y, -z and +z, from 1."""
    cube = shape("hexahedron")
    quads = (BOUNDS[0] + cube.nodes * np.ptp(BOUNDS, axis=0))[[face for _, face in cube.faces]]
    triangles = np.concatenate([quads[:, [0, 1, 2]], quads[:, [0, 2, 3]]])
    outward = (triangles.mean(axis=1) - BOUNDS.mean(axis=0)) / np.ptp(BOUNDS, axis=0)
    faces = 1 + 2 * np.abs(outward).argmax(axis=1) + (outward.max(axis=1) > 0.4)
    voxels = Voxels(BOUNDS, np.ones(3))
    voxels.codes[...] = 1
    voxels.codes[1, 1, 1:-1] = 2
    palette = np.array([[1, 1, 1], [1, 0, 0], [0, 1, 0]])
    scene = viewer.Scene(
        Camera(BOUNDS, from_cad=False),
        triangles,
        marks or [Mark(LOADS, BOUNDS, NAME, BOUNDS[1], np.array([0, 1.0, 0]))],
        viewer.Colouring("layer", voxels, palette, ["", "skin", "core"], ""),
        faces,
        dict.fromkeys(range(1, 7), NAME),
    )
    write_page(path, "block", [before, viewer.viewer_section(scene)])
    return path


def test_the_view_turns_fills_its_cut_and_names_the_face_that_is_picked(tmp_path):
    steps = """
      const look = () => ({
        colour: row()[canvas.width >> 1], text: click(), where: find(".where code").textContent
      });
      const seen = { front: look() };
      pointer("pointerdown", 0);
      pointer("pointermove", Math.PI / 0.008);
      pointer("pointerup", Math.PI / 0.008);
      seen.back = look();
      find("[name=reset]").click();
      choose("axis", "2");
      return { ...seen, cut: look() };"""
    seen = seen_by_user(page_of_a_block(tmp_path / "page.html"), steps)
    red, green, blue = seen["front"]["colour"]
    assert (red > 150, green, blue) == (True, 0, 0)
    assert seen["front"]["text"].startswith(f"Face 6: {NAME}\n")
    assert seen["front"]["where"] == "where = { faces = [6] }"
    assert seen["back"]["text"].startswith("Face 5:")
    assert seen["cut"]["where"] == "where = { faces = [5] }"
    assert seen["cut"]["colour"] == [0, 255, 0]
    place = re.fullmatch(r"At \((.*)\): core", seen["cut"]["text"])[1]
    assert json.loads(f"[{place}]") == pytest.approx([1003, 1.5, 1.5], abs=0.02)


def test_the_where_is_on_the_first_screen_and_is_copied_alone(tmp_path):
    steps = """
      let copied;
      navigator.clipboard.writeText = async (text) => (copied = text);
      find("[name=several]").click();
      click();
      click(row().findLastIndex(([, , blue]) => blue < 50) - 5 - canvas.width / 2);
      find("[name=copy]").click();
      return [copied, [".where code", "[name=copy]", "output"].map(find).every(isOnScreen)];"""
    page = page_of_a_block(tmp_path / "page.html", before=3 * paragraph("To do"))
    assert seen_by_user(page, steps, (900, 640)) == ["where = { faces = [2, 6] }", True]


def test_the_wheel_alone_is_the_pages_and_a_pinch_zooms_by_the_fingers_spread(tmp_path):
    steps = """
      const width = () => row().filter(([, green]) => green < 200).length;
      const seen = { first: width(), scrolls: send(WheelEvent, "wheel", 0, { deltaY: 100 }) };
      seen.scrolled = width();
      const second = { pointerId: 2, isPrimary: false };
      pointer("pointerdown", -100);
      pointer("pointerdown", 100, second);
      pointer("pointermove", -50);
      pointer("pointermove", 50, second);
      pointer("pointerup", -50);
      pointer("pointerup", 50, second);
      seen.pinched = width();
      seen.zoomsPage = send(WheelEvent, "wheel", 0, { deltaY: -100, ctrlKey: true });
      return { ...seen, zoomed: width(), text: find("output").textContent };"""
    seen = seen_by_user(page_of_a_block(tmp_path / "page.html"), steps)
    assert (seen["scrolls"], seen["scrolled"]) == (True, seen["first"])
    assert seen["pinched"] == pytest.approx(seen["first"] / 2, abs=2)
    assert (seen["zoomsPage"], seen["text"]) == (False, "")
    assert seen["zoomed"] > 1.1 * seen["pinched"]


def test_a_face_and_a_node_with_two_roles_show_both(tmp_path):
    node = np.array([[1003, 1.5, 1.5]]) + 5 * Camera(BOUNDS, from_cad=False).view[2] / 2
    marks = [Mark(SUPPORTS, node, faces=[6]), Mark(LOADS, node, "push", faces=[6])]
    steps = 'choose("colour", "plain"); return [row(), click(-40)];'
    row, text = seen_by_user(page_of_a_block(tmp_path / "page.html", marks), steps)
    red, _, blue = np.array(row).T
    assert min((red > 2 * blue).sum(), (blue > 2 * red).sum()) > 80
    dot = row[len(row) // 2 - 7 : len(row) // 2 + 7]
    for kind in (SUPPORTS, LOADS):  # a dot has no shading
        assert list(bytes.fromhex(kind.colour[1:])) in dot
    assert "\nsupports\nloads: push\n" in text


def test_in_a_picture_only_the_dots_that_kinds_share_are_divided():
    places = np.eye(3)
    marks = [Mark(SUPPORTS, places[:2]), Mark(LOADS, places[1:]), Mark(LOADS, places[1:])]
    groups = {(kind, *dots.argmax(axis=1), n, of) for kind, dots, n, of in shared_dots(marks)}
    assert groups == {(SUPPORTS, 0, 0, 1), (SUPPORTS, 1, 0, 2), (LOADS, 1, 1, 2), (LOADS, 2, 0, 1)}


def test_200_loads_all_have_an_arrow_and_names_from_end_to_end(tmp_path):
    marks = [
        Mark(LOADS, BOUNDS[:0], f"axle{n}", np.array([x, 3, 3]), np.array([0, 1.0, 0]))
        for n, x in enumerate(np.linspace(1000, 1006, 200), 1)
    ]
    steps = """return ["fill", "fillText"].map((name) => drawn(CanvasRenderingContext2D, name));"""
    heads, texts = seen_by_user(page_of_a_block(tmp_path / "page.html", marks), steps)
    names = [text for text, *_ in texts if text.startswith("axle")]
    assert (len(heads), names[0], names[-1], len(names)) == (200, "axle1", "axle200", 8)


def test_no_number_breaks_in_a_narrow_page_and_print_keeps_the_view_whole(tmp_path):
    """Columns of a sheet's height stand in for sheets, since both break by the same rules."""
    numbers = table(list("abcdef"), [["x" * 60, 1234.56, 1.23456e-05, "99.2%", "177 g", -0.123456]])
    before = in_pairs([numbers, paragraph(30 * "by 1.5e-05 ")]) + '<p style="height: 14cm"></p>'
    steps = r"""
      document.body.style.width = "280px";
      const [texts, lines] = [document.createTreeWalker(find(".pair"), NodeFilter.SHOW_TEXT), []];
      while (texts.nextNode()) {
        for (const { index, 0: text } of texts.currentNode.data.matchAll(/-?\d[-\d.e%]*( g)?/g)) {
          const range = new Range();
          range.setStart(texts.currentNode, index);
          range.setEnd(texts.currentNode, index + text.length);
          lines.push(range.getClientRects().length);
        }
      }
      const width = find(".pair").scrollWidth;
      for (const rule of document.styleSheets[0].cssRules) {
        if (rule.media?.mediaText === "print") rule.media.mediaText = "all";
      }
      document.body.style = "width: 18cm; height: 25cm; columns: 18cm; column-fill: auto";
      return [lines, width, find("#viewer").closest("section").getClientRects().length];"""
    page = page_of_a_block(tmp_path / "page.html", before=before)
    assert seen_by_user(page, steps) == [35 * [1], 280, 1]


def test_without_webgl_the_page_says_so_and_shows_no_dead_controls(tmp_path):
    page = in_chromium(page_of_a_block(tmp_path / "page.html"), "--disable-3d-apis")
    assert '<p id="no-viewer" class="note">' in page
    assert '<div id="viewer" hidden' in page
    assert "<title>block - hpc_rco</title>" in page


def test_a_surface_is_simplified_to_its_budget_and_stays_closed_and_in_place():
    counts, box = np.full(3, 30), np.array([[0.0] * 3, [3000.0] * 3])
    ball = 1.0 * (np.linalg.norm(np.indices(counts) - 14.5, axis=0) < 13)
    corners = cubes.joined(list(cubes.slabs(lambda a, b: ball[a:b], counts, box, box))).corners(0)
    points, triangles, sources = viewer.simplified(corners, 1500)
    assert 700 < len(triangles) <= 1500 < len(corners) / 4
    edges = np.sort(np.stack([triangles, np.roll(triangles, 1, axis=1)], axis=2).reshape(-1, 2))
    assert not (np.unique(edges, axis=0, return_counts=True)[1] % 2).any()
    assert np.linalg.det(points[triangles]).sum() / 6 == pytest.approx(
        4 / 3 * np.pi * 1300**3, rel=0.05
    )
    assert np.abs(points[triangles] - corners[sources]).max() < 250
