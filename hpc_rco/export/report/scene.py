"""What the report's 3D view shows: the design, its peak stress, its supports and its loads."""

import numpy as np
from matplotlib.colors import to_hex

from hpc_rco.export.pages.viewer import Colouring, Scene, swatch
from hpc_rco.export.pictures.design import Picture
from hpc_rco.export.pictures.marks import Kind, Mark
from hpc_rco.export.pictures.stress_map import (
    EXEMPT_COLOUR,
    HIGHEST,
    LOWEST,
    OVER_COLOUR,
    PALETTE,
    StressMap,
)
from hpc_rco.verdict import verdict_of

_HOTTEST = Kind("peak stress", "#000000")


def _colouring(stress: StressMap, name: str) -> Colouring:
    levels = [
        stress.labelled(value, 3) for value in np.linspace(0, stress.top, HIGHEST - LOWEST + 1)
    ]
    if not stress.limit:
        levels[-1] += " or more"
    readings = [f"peak stress about {level}" for level in levels]
    ramp = ", ".join(to_hex(colour) for colour in PALETTE[LOWEST : HIGHEST + 1 : 21])
    top = f"limit {stress.labelled(stress.limit, 6)}" if stress.limit else levels[-1]
    bar = f'<i class="ramp" style="background: linear-gradient(90deg, {ramp})"></i>'
    key = f'<span>{name}: <span class="number">0 {bar}{top}</span></span>'
    if stress.limit:
        key += swatch(OVER_COLOUR, "over the limit")
    if stress.has_exempt:
        key += swatch(EXEMPT_COLOUR, "exempt")
    readings = ["", "exempt from the stress limit", *readings, "peak stress over the limit"]
    on_surface = None
    if stress.on_surface is not None:
        on_surface = stress.on_surface / [stress.top, 1]
    over = stress.allowed / stress.top if stress.limit else None
    return Colouring(name, stress.voxels, PALETTE, readings, key, on_surface, over)


def design_scene(picture: Picture) -> Scene:
    marks = list(picture.marks)
    if (stress := picture.stress) is None:
        return Scene(picture.camera, picture.sketch, marks)
    peak = f"{stress.labelled(stress.largest)} in {stress.scenario}"
    # The first mark's name has the first choice of room.
    marks.insert(0, Mark(_HOTTEST, np.zeros((0, 3)), peak, stress.hottest))
    if len(over := stress.overstressed[1]):
        marks.append(Mark(stress.over_kind, over))
    basis = verdict_of(picture.summary)["basis"]
    name = "the optimizer's stress" if basis == "optimizer" else "verified stress"
    return Scene(picture.camera, picture.sketch, marks, _colouring(stress, name))
