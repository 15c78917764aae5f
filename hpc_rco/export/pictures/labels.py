"""Names on a picture, placed so that none covers another."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patheffects import withStroke

from hpc_rco.export.pictures.camera import Camera
from hpc_rco.export.pictures.marks import Mark
from hpc_rco.export.pictures.plotting import plain
from hpc_rco.helpers.arrays import Array

_LETTER = np.array([0.013, 0.027])  # the width and height of one, as shares of a panel's width
_LONGEST_NAME = 28  # letters
_MOST_NAMES = 24  # more would hide each other


class Labels:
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
        """To the right (1) or left (-1) of the point, on the nearest of 9 lines that has room."""
        text = text if len(text) <= _LONGEST_NAME else f"{text[: _LONGEST_NAME - 1]}…"
        for line in sorted(range(-4, 5), key=abs):
            offset = self._letter * [side * (len(text) / 2 + 1.5), 1.01 * line]
            if self.add(text, point + offset, colour, side):
                return


def draw_arrows(axes: Axes, camera: Camera, marks: list[Mark]) -> None:
    """Every arrow. Many of one kind are short, and only some are named, evenly from end to end."""
    labels = Labels(axes, camera)
    for kind in dict.fromkeys(mark.kind for mark in marks):
        anchored = [(m, m.anchor) for m in marks if m.kind == kind and m.anchor is not None]
        count = len(anchored)
        named = np.linspace(0, count - 1, count if count <= _MOST_NAMES else 8).round()
        for index, (mark, anchor) in enumerate(anchored):
            head = camera.arrow(axes, mark, 1 if count <= _MOST_NAMES else 0.3)
            if mark.name and index in named:
                side = -1 if head[0] < camera.flat(anchor)[0] else 1
                labels.add_beside(mark.name, head, side, kind.colour)
