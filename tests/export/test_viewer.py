import html
import json
import os
import re
import shutil
import subprocess

import numpy as np
import pytest

from hpc_rco.export import viewer
from hpc_rco.export.camera import Camera
from hpc_rco.export.marks import LOADS, Mark
from hpc_rco.export.page import write_page
from hpc_rco.export.surface import cubes
from hpc_rco.export.voxels import Voxels
from hpc_rco.mesh.shapes import shape

NAME = "</script><script>document.title = 'run'</script><!--"
BOUNDS = np.array([[1000.0, 0, 0], [1006, 3, 3]])

#: What a user does, through the page's own controls. It reports in the page's title.
USER = """<script type="module">
const find = (selector) => document.querySelector(selector);
const [canvas, overlay] = document.querySelectorAll("canvas");
function pointer(type, right) {
  const box = overlay.getBoundingClientRect();
  const at = { clientX: box.left + box.width / 2 + right, clientY: box.top + box.height / 2 };
  overlay.dispatchEvent(new PointerEvent(type, { ...at, isPrimary: true, bubbles: true }));
}
function look() {
  const [gl, colour] = [canvas.getContext("webgl2"), new Uint8Array(4)];
  gl.readPixels(canvas.width / 2, canvas.height / 2, 1, 1, gl.RGBA, gl.UNSIGNED_BYTE, colour);
  pointer("pointerdown", 0);
  pointer("pointerup", 0);
  return { colour: [...colour.slice(0, 3)], text: find("output").textContent };
}
function use() {
  const seen = { front: look() };
  pointer("pointerdown", 0);
  pointer("pointermove", Math.PI / 0.008);
  pointer("pointerup", Math.PI / 0.008);
  seen.back = look();
  find("[name=reset]").click();
  find("[name=axis]").value = "2";
  find("[name=axis]").dispatchEvent(new Event("change"));
  seen.cut = look();
  document.title += JSON.stringify(seen);
}
const root = find("#viewer");
if (root.hidden) new MutationObserver(use).observe(root, { attributes: true });
else use();
</script>"""


def page_of_a_block(path):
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
        [Mark(LOADS, BOUNDS, NAME, BOUNDS[1], np.array([0, 1.0, 0]))],
        viewer.Colouring("layer", voxels, palette, ["", "skin", "core"], ""),
        faces,
        dict.fromkeys(range(1, 7), NAME),
    )
    write_page(path, "block", [viewer.viewer_section(scene), USER])
    return path


def in_chromium(path, *flags):
    """The page once its scripts have run."""
    if not (chromium := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("needs Chromium")
    command = [
        chromium,
        "--headless",
        f"--user-data-dir={path.parent / 'profile'}",
        "--no-first-run",
        "--disable-background-networking",
        "--disable-component-update",
        "--host-resolver-rules=MAP * ~NOTFOUND",
        "--virtual-time-budget=20000",
        *(["--no-sandbox"] if os.geteuid() == 0 else []),
        *flags,
        "--dump-dom",
        path.as_uri(),
    ]
    return subprocess.run(command, capture_output=True, text=True, timeout=200, check=True).stdout


def test_the_view_turns_fills_its_cut_and_names_the_face_that_is_picked(tmp_path):
    flags = "--use-angle=swiftshader", "--enable-unsafe-swiftshader"
    page = in_chromium(page_of_a_block(tmp_path / "page.html"), *flags)
    assert '<p id="no-viewer" class="note" hidden' in page
    seen = json.loads(html.unescape(re.search("<title>block - hpc_rco(.*)</title>", page)[1]))
    red, green, blue = seen["front"]["colour"]
    assert (red > 150, green, blue) == (True, 0, 0)
    assert seen["front"]["text"].startswith(f"Face 6: {NAME}\n")
    assert "where = { faces = [6] }" in seen["front"]["text"]
    assert seen["back"]["text"].startswith("Face 5:")
    assert seen["cut"]["colour"] == [0, 255, 0]
    place = re.fullmatch(r"At \((.*)\): core", seen["cut"]["text"])[1]
    assert json.loads(f"[{place}]") == pytest.approx([1003, 1.5, 1.5], abs=0.02)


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
