"""The 3D view of a page: a scene of bounded size, its controls, and the scripts that draw it."""

import base64
import html
import json
import zlib
from dataclasses import dataclass, field
from importlib import resources
from typing import Any

import numpy as np
from matplotlib.colors import to_hex
from scipy.spatial import KDTree

from hpc_rco.export.pages.page import section
from hpc_rco.export.pictures.camera import MATERIAL, Camera
from hpc_rco.export.pictures.marks import Mark, face_colours
from hpc_rco.export.pictures.voxels import Voxels
from hpc_rco.geometry.surface import area_vectors, lengths
from hpc_rco.helpers.arrays import Array

_MOST_TRIANGLES = 200_000  # which keeps the page small, and quick to turn
_STEPS = 2**16  # along the longest side, to which coordinates are rounded
_SCRIPTS = ("viewer_geometry.js", "viewer_drawing.js", "viewer_names.js", "viewer.js")
_HELP = (
    "Drag to turn, and with Shift or the right button to move. Zoom with Ctrl and the wheel, or "
    "pinch. The arrow keys, + and - do so too. Click on the part to read that point."
)
_WHERE = """<div class="where"><code></code><button name="copy" disabled>Copy</button>
<label><input type="checkbox" name="several"> Several faces (or Shift)</label></div>"""


@dataclass
class Colouring:
    """What colours the part at each point, on its surface and in a cut."""

    name: str
    voxels: Voxels
    palette: Array  # (codes, 3)
    readings: list[str]  # what a click says of each code
    key: str  # markup that explains the colours
    #: (n, 3, 2) at the triangles' corners, in place of the voxels: the level, which is 1 at the
    #: top of the scale, and 1 if exempt. The palette is then that of `stress_map.py`.
    on_surface: Array | None = None
    over: float | None = None  # the level from which the limit is broken


@dataclass
class Scene:
    camera: Camera
    triangles: Array  # (n, 3, 3) of a closed surface
    marks: list[Mark]
    colouring: Colouring | None = None
    faces: Array | None = None  # (n,) the CAD face of each triangle
    face_notes: dict[int, str] = field(default_factory=dict)


def _merged(corners: Array, step: float) -> tuple[Array, Array, Array]:
    """Points and triangles once the corners in each cube of `step` are one, and which are left."""
    flat = corners.reshape(-1, 3)
    keys = np.floor(flat / step + 0.5).astype(np.int64) @ [1, 1 << 20, 1 << 40]
    vertices = np.unique(keys, return_inverse=True)[1]
    sums = np.column_stack([np.bincount(vertices, column) for column in flat.T])
    triangles = vertices.reshape(-1, 3)
    left = np.flatnonzero((triangles != np.roll(triangles, 1, axis=1)).all(axis=1))
    used, triangles = np.unique(triangles[left], return_inverse=True)
    return (sums / np.bincount(vertices)[:, None])[used], triangles.reshape(-1, 3), left


def simplified(corners: Array, most: int) -> tuple[Array, Array, Array]:
    """At most `most` triangles for corners (n, 3, 3) >= 0: points, triangles and their sources.

    Corners closer than 1 are merged, or as much further as it takes. Every edge keeps an even
    number of triangles, so the surface stays closed, which the filling of a cut relies on.
    """
    step = 1.0
    if len(corners) > most:
        step = max(step, np.sqrt(2 * lengths(area_vectors(corners)).sum() / most))
    while len((merged := _merged(corners, step))[1]) > most:
        step *= 1.05 * np.sqrt(len(merged[1]) / most)
    return merged


def _packed(values: Array) -> str:
    return base64.b64encode(zlib.compress(values.tobytes(), 4)).decode()


def _packed_differences(rows: Array) -> str:
    """Of each row from the last, which are small, and so compress well."""
    return _packed(np.diff(rows, axis=0, prepend=0).astype("<i4"))


def _largest_at(points: Array, corners: Array, values: Array) -> Array:
    """For each point that is left, the largest values of the corners that are nearest to it."""
    largest = np.zeros((len(points), values.shape[-1]))
    nearest = KDTree(points).query(corners.reshape(-1, 3))[1]
    np.maximum.at(largest, nearest, values.reshape(len(nearest), -1))
    return largest


def _described(scene: Scene) -> dict[str, Any]:
    """Places are measured from the middle of the part, in units of its longest side."""
    camera, middle = scene.camera, scene.camera.bounds.mean(axis=0)

    def scaled(points: Array | None) -> Any:
        return None if points is None else ((points - middle) / camera.size).round(5).tolist()

    corners = ((scene.triangles - middle) / camera.size + 1) * _STEPS
    points, triangles, sources = simplified(corners, _MOST_TRIANGLES)
    order = np.argsort(triangles[:, 0], kind="stable")
    described: dict[str, Any] = {
        "middle": middle.tolist(),
        "size": camera.size,
        "bounds": scaled(camera.bounds),
        "view": camera.view.tolist(),
        "upAxis": camera.up_axis,
        "material": MATERIAL,
        "steps": _STEPS,
        "points": _packed_differences(np.rint(points) - _STEPS),
        "triangles": _packed_differences(triangles[order]),
        "marks": [
            {
                "kind": mark.kind.name,
                "colour": mark.kind.colour,
                "size": mark.kind.size,
                "faint": mark.kind.faint,
                "reach": mark.kind.reach,
                "name": mark.name,
                "dots": scaled(mark.dots),
                "anchor": scaled(mark.anchor),
                "arrow": None if mark.arrow is None else mark.arrow.tolist(),
                "isMoment": mark.is_moment,
                "faces": mark.faces,
            }
            for mark in scene.marks
        ],
    }
    if scene.faces is not None:
        numbers = np.unique(scene.faces)
        colours = face_colours(numbers).round(3).tolist()
        described["faces"] = _packed_differences(scene.faces[sources][order])
        described["faceColours"] = dict(zip(numbers.tolist(), colours))
        described["faceNotes"] = scene.face_notes
    if colouring := scene.colouring:
        described["voxels"] = {
            "counts": colouring.voxels.counts.tolist(),
            "bounds": scaled(colouring.voxels.bounds),
            "codes": _packed(colouring.voxels.filled),
            "palette": np.rint(255 * colouring.palette).astype(int).tolist(),
            "readings": colouring.readings,
        }
        if colouring.on_surface is not None:
            levels = _largest_at(points, corners, colouring.on_surface).clip(0, 1000)
            described["levels"] = _packed_differences(np.rint(levels * _STEPS))
            described["over"] = colouring.over or 1e30
    return described


def swatch(colour: Any, text: str) -> str:
    return f'<span><i style="background: {to_hex(colour)}"></i>{html.escape(text)}</span>'


def _controls(scene: Scene) -> str:
    colours = {"voxels": scene.colouring.name} if scene.colouring else {}
    if scene.faces is not None:
        # With nothing else to show yet, the user has come for the faces.
        colours = colours | {"faces": "faces"} if scene.marks else {"faces": "faces"} | colours
    colours["plain"] = "nothing"
    options = "".join(f'<option value="{key}">{name}</option>' for key, name in colours.items())
    switches = "".join(
        f'<label class="kind"><input type="checkbox" name="kind" value="{kind.name}" checked>'
        f"{swatch(kind.colour, kind.name)}</label>"
        for kind in dict.fromkeys(mark.kind for mark in scene.marks)
    )
    return f"""<div class="controls">
<label>Colour by <select name="colour">{options}</select></label>
<label>Cut <select name="axis"><option value="-1">none</option><option value="0">x</option>
<option value="1">y</option><option value="2">z</option></select></label>
<input type="range" name="place" min="0" max="1" step="0.002" value="0.5" aria-label="Cut at">
<span class="cut number"></span>
<button name="flip">Other side</button><button name="reset">Reset view</button>{switches}</div>"""


def viewer_section(scene: Scene) -> str:
    """The script shows the view once it works. Until then, the page says why there is none."""
    # With no "<" in it, users' text cannot end the element.
    data = json.dumps(_described(scene), separators=(",", ":")).replace("<", "\\u003c")
    folder = resources.files(__package__)
    script = "\n".join(folder.joinpath(name).read_text("utf-8") for name in _SCRIPTS)
    body = f"""<p id="no-viewer" class="note">The 3D view needs JavaScript and WebGL 2, which this
browser does not offer here. The picture on this page shows the same part.</p>
<div id="viewer" hidden>{_controls(scene)}{"" if scene.faces is None else _WHERE}
<div class="stage"><canvas></canvas><canvas tabindex="0" aria-label="3D view"></canvas>
<output></output></div>
<div class="key">{scene.colouring.key if scene.colouring else ""}</div>
<p class="note help">{_HELP}</p></div>
<script type="application/json" id="scene">{data}</script>
<script type="module">{script}</script>"""
    return section("3D view", body)
