"""setup.png: the part from two opposite corners, with what acts on it and its faces' numbers."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patheffects import withStroke
from scipy import ndimage

from hpc_rco.export.camera import Camera, Sight
from hpc_rco.export.marks import Mark, face_colours
from hpc_rco.export.plotting import GREY, new_figure, plain
from hpc_rco.export.set_up.record import PALETTE, SetUp
from hpc_rco.helpers.arrays import Array

_LETTER = np.array([0.013, 0.027])  # the width and height of one, as shares of a panel's width
_LONGEST_NAME = 28  # letters


class _Labels:
    """Texts on one panel that do not cover each other."""

    def __init__(self, axes: Axes, camera: Camera) -> None:
        self._axes, self._letter = axes, _LETTER * camera.width / (1 if camera.dim == 3 else 2)
        self._boxes = np.zeros((0, 2, 2))

    def add(self, text: str, middle: Array, colour: str, side: int = 0) -> bool:
        """Returns whether there was room. With a `side`, it keeps to the other end of its box."""
        half = self._letter * [len(text) + 1, 1] / 2  # with a space, or 10 and 57 read as 1057
        low, high = middle - half, middle + half
        if ((self._boxes[:, 0] < high) & (low < self._boxes[:, 1])).all(axis=1).any():
            return False
        self._boxes = np.concatenate([self._boxes, [[low, high]]])
        style: dict[str, Any] = {"path_effects": [withStroke(linewidth=2.5, foreground="white")]}
        x, y = middle - [side * half[0], 0]
        style["ha"] = {-1: "right", 0: "center", 1: "left"}[side]
        self._axes.text(x, y, plain(text), color=colour, size=9, va="center", **style)
        self._axes.update_datalim([low, high])
        return True

    def add_beside(self, text: str, point: Array, side: int, colour: str) -> None:
        """To the right (1) or left (-1) of the point, on the nearest of 20 lines that has room."""
        text = text if len(text) <= _LONGEST_NAME else f"{text[: _LONGEST_NAME - 1]}…"
        for line in sorted(range(-10, 10), key=abs):
            offset = self._letter * [side * (len(text) / 2 + 1.5), 1.01 * line]
            if self.add(text, point + offset, colour, side):
                return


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
    labels = _Labels(axes, camera)
    for pixel in deepest[depths[deepest] > 1]:
        labels.add(str(faces[pixel]), camera.flat(sight.points[pixel]), "black")
    camera.frame(axes)


def _paint(axes: Axes, set_up: SetUp, sight: Sight) -> None:
    if not len(set_up.triangles):
        left, right, bottom, top = set_up.voxels.bounds.T.ravel()
        image = (255 * PALETTE).astype(np.uint8)[set_up.voxels.codes]
        axes.imshow(image, origin="lower", extent=(left, right, bottom, top))
        return
    colours = PALETTE[set_up.voxels.at(sight.points[:, : set_up.bounds.shape[1]])]
    if set_up.faces is not None:
        faces = set_up.faces[sight.owners]
        for mark in set_up.marks:
            colours[np.isin(faces, mark.faces)] = to_rgb(mark.kind.colour)
        colours[_face_borders(sight, faces)[sight.raster.covered]] *= 0.7
    sight.show(axes, colours)


def _draw_marks(axes: Axes, camera: Camera, sight: Sight, marks: list[Mark]) -> None:
    labels = _Labels(axes, camera)
    for mark in reversed(marks):  # supports and loads come first, and belong on top
        camera.dots(axes, sight, mark, 0.03)
    for mark in marks:
        if mark.anchor is not None:
            head = camera.arrow(axes, mark)
            side = -1 if head[0] < camera.flat(mark.anchor)[0] else 1
            labels.add_beside(mark.name, head, side, mark.kind.colour)
    camera.frame(axes)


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
                _draw_marks(axes, camera, sight, set_up.marks)
    if len(sides) == 2:
        for axes, title in zip(panels[0], ("from above", "from below and behind")):
            axes.set_title(title, color=GREY)
    _legend(figure, set_up)
    return figure
