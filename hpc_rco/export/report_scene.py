"""What the report's 3D view shows: the design, its peak stress, its supports and its loads."""

import numpy as np
from matplotlib.colors import to_hex

from hpc_rco.export.marks import Kind, Mark
from hpc_rco.export.picture import Picture
from hpc_rco.export.stress_map import (
    EXEMPT_COLOUR,
    HIGHEST,
    LOWEST,
    OVER_COLOUR,
    OVERSTRESSED,
    PALETTE,
    StressMap,
)
from hpc_rco.export.viewer import Colouring, Scene, swatch

_HOTTEST = Kind("largest stress", "#000000")


def _colouring(stress: StressMap) -> Colouring:
    levels = [f"{value:.3g}" for value in np.linspace(0, stress.top, HIGHEST - LOWEST + 1)]
    if not stress.limit:
        levels[-1] += " or more"
    readings = [f"peak stress about {level}" for level in levels]
    ramp = ", ".join(to_hex(colour) for colour in PALETTE[LOWEST : HIGHEST + 1 : 21])
    top = f"limit {stress.limit:.6g}" if stress.limit else levels[-1]
    bar = f'<i class="ramp" style="background: linear-gradient(90deg, {ramp})"></i>'
    key = f"<span>0 {bar}{top}</span>"
    if stress.limit:
        key += swatch(OVER_COLOUR, "over the limit")
    if stress.has_exempt:
        key += swatch(EXEMPT_COLOUR, "exempt")
    readings = ["", "exempt from the stress limit", *readings, "peak stress over the limit"]
    return Colouring("peak stress", stress.voxels, PALETTE, readings, key)


def design_scene(picture: Picture) -> Scene:
    marks = list(picture.marks)
    if (stress := picture.stress) is None:
        return Scene(picture.camera, picture.sketch, marks)
    marks.append(Mark(_HOTTEST, np.zeros((0, 3)), f"{stress.largest:.5g}", stress.hottest))
    if len(over := stress.overstressed[1]):
        marks.append(Mark(OVERSTRESSED, over))
    return Scene(picture.camera, picture.sketch, marks, _colouring(stress))
