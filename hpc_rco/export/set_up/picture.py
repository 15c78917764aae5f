"""setup.png: the part from two opposite corners, with what acts on it and its faces' numbers."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from scipy import ndimage

from hpc_rco.export.pictures.camera import Camera, Sight
from hpc_rco.export.pictures.labels import Labels, draw_arrows
from hpc_rco.export.pictures.marks import Mark, face_colours
from hpc_rco.export.pictures.plotting import GREY, new_figure
from hpc_rco.export.set_up.record import FREE, PALETTE, SetUp
from hpc_rco.helpers.arrays import Array

_STRIPE = 9  # pixels


def _face_borders(sight: Sight, faces: Array) -> Array:
    """An image of which pixels lie where one face meets another, or nothing."""
    image = np.zeros(sight.raster.covered.shape, int)
    image[sight.raster.covered] = faces
    return ndimage.maximum_filter(image, 2) != ndimage.minimum_filter(image, 2, mode="constant")


def _number_faces(axes: Axes, camera: Camera, sight: Sight, faces: Array) -> None:
    """Each number stands on the pixel that is deepest within its face. Large faces come first."""
    borders, covered = _face_borders(sight, faces), sight.raster.covered
    sight.show(axes, face_colours(faces) * np.where(borders[covered], 0.45, 1)[:, None], 0.6)
    depths = ndimage.distance_transform_edt(~borders)[covered]
    order = np.argsort(-depths, kind="stable")
    deepest = order[np.sort(np.unique(faces[order], return_index=True)[1])]
    labels = Labels(axes, camera)
    for pixel in deepest[depths[deepest] > 1]:
        labels.add(str(faces[pixel]), camera.flat(sight.points[pixel]), "black")
    camera.frame(axes)


def _stripe(
    colours: Array, sight: Sight, faces: Array, in_region: Array, marks: list[Mark]
) -> None:
    """A face's roles colour its pixels in turn, and leave a turn to the region of cells beneath."""
    kinds = list(dict.fromkeys(mark.kind for mark in marks))
    roles = [
        np.isin(faces, [f for m in marks if m.kind == kind for f in m.faces]) for kind in kinds
    ]
    stripes = np.add(*np.nonzero(sight.raster.covered)) // _STRIPE
    turns = stripes % np.sum([*roles, in_region], axis=0).clip(1)
    for kind, has in zip(kinds, roles):
        colours[has & (turns == 0)] = to_rgb(kind.colour)
        turns -= has


def _paint(axes: Axes, set_up: SetUp, sight: Sight) -> None:
    if not len(set_up.triangles):
        set_up.voxels.paint(axes, PALETTE)
        return
    codes = set_up.voxels.at(sight.points[:, : set_up.bounds.shape[1]])
    colours = PALETTE[codes]
    if set_up.faces is not None:
        faces = set_up.faces[sight.owners]
        _stripe(colours, sight, faces, codes > FREE, set_up.marks)
        colours[_face_borders(sight, faces)[sight.raster.covered]] *= 0.7
    sight.show(axes, colours)


def _legend(figure: Figure, set_up: SetUp) -> None:
    keys = {mark.kind.name: (mark.kind.symbol, mark.kind.colour) for mark in set_up.marks}
    keys |= {name: ("s", colour) for name, colour in set_up.regions}
    symbols = [Line2D([], [], linestyle="", marker=m, color=c) for m, c in keys.values()]
    if keys:
        figure.legend(symbols, list(keys), loc="outside lower center", ncols=7, frameon=False)


def set_up_figure(set_up: SetUp) -> Figure:
    sides = [False, True][: set_up.bounds.shape[1] - 1]
    cameras = [Camera(set_up.bounds, set_up.from_cad, opposite) for opposite in sides]
    contents = ["marks"] if set_up.marks or set_up.faces is None else []
    contents += [] if set_up.faces is None else ["faces"]
    height = min(12 / len(sides) * (cameras[0].aspect() + 0.1), 8)
    figure = new_figure(12, len(contents) * height + 0.9)
    panels = figure.subplots(len(contents), len(sides), squeeze=False)
    for column, camera in zip(panels.T, cameras):
        sight = camera.look(set_up.triangles, closed=camera.dim == 3)
        for axes, content in zip(column, contents):
            if content == "faces" and set_up.faces is not None:
                _number_faces(axes, camera, sight, set_up.faces[sight.owners])
            else:
                _paint(axes, set_up, sight)
                camera.dots(axes, sight, set_up.marks, 0.03)
                draw_arrows(axes, camera, set_up.marks)
                camera.frame(axes)
    if len(sides) == 2:
        for axes, title in zip(panels[0], ("from above", "from below and behind")):
            axes.set_title(title, color=GREY)
    _legend(figure, set_up)
    return figure
