"""How a part is looked at, and the drawing that all its pictures share."""

from dataclasses import dataclass
from typing import Any, cast

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.path import Path

from hpc_rco.export.pictures.marks import Mark, shared_dots
from hpc_rco.export.pictures.plotting import GREY
from hpc_rco.export.pictures.raster import Raster
from hpc_rco.geometry.surface import area_vectors, unit
from hpc_rco.helpers.arrays import Array, in_space
from hpc_rco.mesh.shapes import shape

#: The colour of plain material, before shading.
MATERIAL = (0.8, 0.84, 0.9)
_PIXELS = {2: 1200, 3: 800}  # along the longer side of a picture


@dataclass
class Sight:
    """A surface as a camera sees it. Arrays have a row for each covered pixel."""

    raster: Raster
    owners: Array  # the triangle that is seen
    points: Array  # in the part's coordinates
    light: Array  # from 0 to about 1

    def show(self, axes: Axes, colours: Array, shading: float = 1) -> None:
        """Less `shading` keeps the colours nearer to those of a colour bar."""
        image = self.raster.image(colours * (1 + shading * (self.light[:, None] - 1)))
        axes.imshow(image, origin="lower", extent=self.raster.extent, zorder=1)


class Camera:
    """A parallel projection. The rows of `view` point to the right, up, and at the eye.

    It looks along the thinnest axis, which is then the one to cut, with the longest across. A part
    from CAD stands with z up, unless it is flat in z. `opposite` looks from the other corner.
    """

    def __init__(self, bounds: Array, from_cad: bool, opposite: bool = False) -> None:
        self.dim, self.bounds = bounds.shape[1], in_space(bounds)
        extent = np.ptp(self.bounds, axis=0)
        self.size, self.view, self.cut_axis, self.up_axis = float(extent.max()), np.eye(3), 2, 1
        if self.dim == 3:
            across, up, cut = np.argsort(-(extent / self.size).round(12), kind="stable")
            if from_cad and extent[2] > 0.5 * extent[:2].min():
                (across, cut), up = np.argsort(-extent[:2], kind="stable"), 2
            self.cut_axis, self.up_axis = int(cut), int(up)
            frame = np.eye(3)[across], np.eye(3)[up], np.cross(np.eye(3)[across], np.eye(3)[up])
            eye = np.array([0.45, 0.42, 0.79]) * (-1 if opposite else 1)
            right = np.cross([0, 1, 0], eye)
            self.view = unit(np.array([right, np.cross(eye, right), eye])) @ frame
        self._corners = self.flat(self.bounds[0] + shape("hexahedron").nodes * extent)
        self._window = np.array([self._corners.min(axis=0), self._corners.max(axis=0)])
        self.width = float(np.ptp(self._window[:, 0]))

    def seen(self, points: Array) -> Array:
        return in_space(points) @ self.view.T

    def flat(self, points: Array) -> Array:
        return self.seen(points)[..., :2]

    def aspect(self) -> float:
        """A picture's height over its width."""
        width, height = np.ptp(self._window, axis=0)
        return float(np.clip(height / width, 0.15, 1.3))

    def look(self, triangles: Array, closed: bool = True) -> Sight:
        """Of a `closed` surface that faces outward, only the near side needs drawing."""
        seen = self.seen(triangles)
        normals = unit(area_vectors(seen))
        drawn = np.flatnonzero((normals[:, 2] > 0) | (not closed))
        raster = Raster(seen[drawn], self._window, _PIXELS[self.dim])
        owners = drawn[raster.owners]
        light = np.ones(len(owners))
        if self.dim == 3:
            normals *= np.sign(normals[:, 2:])
            lit = 0.38 + 0.46 * (normals @ [-0.35, 0.65, 0.67]).clip(0) + 0.25 * normals[:, 2]
            light = lit[owners] * np.where(raster.outlines(), 0.55, 1)
        # Just beneath the surface, since a face often lies between two cells.
        points = raster.points() - [0, 0, 1e-4 * self.size]
        return Sight(raster, owners, points @ self.view, light)

    def dots(self, axes: Axes, sight: Sight | None, marks: list[Mark], slack: float) -> None:
        """They are faint where the surface is in front by more than `slack` of the part's size."""
        for kind, dots, sector, sectors in shared_dots(marks):
            seen, symbol = self.seen(dots), cast(Any, kind.symbol)
            size = kind.size * (1.5 if len(seen) < 60 else 1)
            if sectors > 1:
                start = 90 + 360 * sector / sectors
                symbol = Path.wedge(start, start + 360 / sectors)
                size = 9 if len(seen) < 60 else 6
            behind = np.zeros(len(seen), bool)
            if sight:
                behind = sight.raster.hides(seen, slack * self.size)
            for part, opacity in ((seen[behind], kind.faint), (seen[~behind], 1)):
                style: dict[str, Any] = {"color": kind.colour, "ms": size, "alpha": opacity}
                axes.plot(*part.T[:2], linestyle="", marker=symbol, mew=0, **style)

    def arrow(self, axes: Axes, mark: Mark, scale: float = 1) -> Array:
        """Draws a mark's anchor and its arrow, if it has one. Returns where that ends."""
        assert mark.anchor is not None
        tail, colour = self.flat(mark.anchor), mark.kind.colour
        axes.plot(*tail, "o", color=colour, markersize=4)
        if mark.arrow is None or not self.flat(mark.arrow).any():
            return tail
        style = {"arrowstyle": "-|>", "color": colour, "lw": 1.8, "shrinkA": 0}
        for length in (0.145, 0.17) if mark.is_moment else (0.09,):
            head = tail + length * scale * mark.kind.reach * self.size * self.flat(mark.arrow)
            axes.annotate("", tuple(head), tuple(tail), arrowprops=style)
        axes.update_datalim([head])
        return head

    def frame(self, axes: Axes) -> None:
        """Finish a picture: in 3D with the part's box and the three directions."""
        if self.dim == 3:
            edges = [self._corners[ends] for _, ends in shape("hexahedron").edges]
            axes.add_collection(LineCollection(edges, colors=GREY, linewidths=0.4, zorder=0))
            origin = self._window[0]
            for name, direction in zip("xyz", 0.06 * self.size * self.flat(np.eye(3))):
                axes.plot(*np.array([origin, origin + direction]).T, color=GREY, linewidth=1)
                x, y = origin + 1.35 * direction
                axes.text(x, y, name, color=GREY, ha="center", va="center")
            axes.set_axis_off()
        axes.spines[["top", "right"]].set_visible(False)
        axes.use_sticky_edges = False
        axes.set_aspect("equal")
        axes.margins(0.03)
        axes.autoscale()
