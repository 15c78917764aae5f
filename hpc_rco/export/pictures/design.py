"""design.png: the design and its peak stress. A 3D one is shown whole and cut open."""

from functools import cache, cached_property
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from hpc_rco.export.pictures.camera import MATERIAL, Camera, Sight
from hpc_rco.export.pictures.labels import draw_arrows
from hpc_rco.export.pictures.marks import LOADS, SUPPORTS, Mark
from hpc_rco.export.pictures.nodal_stress_map import NodalStressMap
from hpc_rco.export.pictures.plotting import BLUE, GREY, ORANGE, RED, new_figure, plain
from hpc_rco.export.pictures.stress_map import (
    EXEMPT_COLOUR,
    OVER_COLOUR,
    OVERSTRESSED,
    PALETTE,
    StressMap,
)
from hpc_rco.export.stored.base import StoredMesh
from hpc_rco.export.stored.unstructured import StoredUnstructured
from hpc_rco.export.stored.verified import StoredVerified
from hpc_rco.export.wording import labelled_point
from hpc_rco.figures import Summary, label_of, shown
from hpc_rco.geometry.surface import unit
from hpc_rco.helpers.arrays import Array, in_space
from hpc_rco.storage.result import load_json
from hpc_rco.verdict import verdict_of

_RING: dict[str, Any] = {"marker": "o", "color": "black", "markersize": 13, "fillstyle": "none"}


def _title(summary: Summary) -> str:
    def figure(name: str, value: float) -> str:
        return f"{label_of(name)} {shown(summary, name, value)}"

    verdict, name = verdict_of(summary), summary["minimize"]
    if verdict["basis"] != "optimizer":
        outcome = "passed" if verdict["passed"] else "failed"
        return f"{verdict['basis']} part, {outcome}: {figure('stress', summary['stress'])}"
    other = "volume_fraction"
    if name == "volume":
        other = "stress" if "stress" in summary["limits"] else "max"
    title = f"{figure(name, summary['objective'])}, {figure(other, summary[other])}"
    if summary["status"] in ("stopped", "infeasible"):
        title = f"{summary['status']} after {summary['iterations']} iterations: {title}"
    return f"the optimizer's design: {title}"


class Picture:
    def __init__(self, mesh: StoredMesh, summary: Summary | None = None) -> None:
        """`summary` stands in for the one that the result holds."""
        self.mesh, self.dim = mesh, mesh.dim
        self.summary: Summary = summary or load_json(mesh.result, "summary")
        self.camera = Camera(mesh.bounds, mesh.from_cad)
        self._sight = cache(self._look)

    @cached_property
    def stress(self) -> StressMap | None:
        if isinstance(self.mesh, StoredVerified) and "nodal_peak_stress" in self.mesh.result:
            return NodalStressMap(self.mesh, self.summary)
        return StressMap(self.mesh, self.summary) if "peak_stress" in self.mesh.result else None

    @cached_property
    def marks(self) -> list[Mark]:
        """The supports and the loads."""
        stored = {name: values[()] for name, values in self.mesh.result["markers"].items()}
        marks = [Mark(SUPPORTS, stored["supports"]), Mark(LOADS, stored["loaded"])]
        for point, force in zip(stored["arrow_points"], stored["arrow_forces"]):
            marks.append(Mark(LOADS, stored["loaded"][:0], "", point, unit(in_space(force))))
        return marks

    @cached_property
    def sketch(self) -> Array:
        return self.mesh.sketch()

    def aspect(self) -> float:
        return self.camera.aspect()

    def _look(self, cut: bool) -> tuple[Sight, Array]:
        """The surface, or that of its far half, and which pixels lie in the cut."""
        if not cut:
            sight = self.camera.look(self.sketch)
            return sight, np.zeros(len(sight.owners), bool)
        axis = self.camera.cut_axis
        triangles, plane = self.mesh.half_sketch(axis, np.sign(self.camera.view[2, axis]))
        sight, distances = self.camera.look(triangles), np.abs(triangles[:, :, axis] - plane)
        in_cut = distances.max(axis=1) < 0.01 * np.ptp(self.mesh.bounds[:, axis])
        return sight, in_cut[sight.owners]

    def draw(self, axes: Axes, cut: bool = True) -> None:
        """The design, with its supports and loads."""
        sight, camera = None, self.camera
        if self.dim == 3:
            sight, in_cut = self._sight(cut)
            sight.show(axes, np.where(in_cut[:, None], 1.15 * np.array(to_rgb(ORANGE)), MATERIAL))
        else:
            self.mesh.paint(axes, "density", cmap="gray_r", clim=(0, 1))
        camera.dots(axes, sight, self.marks, 0.2)  # the far side of a bolt hole stays in sight
        draw_arrows(axes, camera, self.marks)
        camera.frame(axes)

    def _paint_flat_stress(self, axes: Axes, stress: StressMap) -> None:
        if not isinstance(mesh := self.mesh, StoredUnstructured):
            stress.voxels.paint(axes, PALETTE)
            return
        cells, triangles = [], []
        for block in mesh.blocks:
            for last in range(2, block.corners.shape[1]):
                cells.append(block.cells)
                triangles.append(mesh.points[block.corners[:, [0, last - 1, last]]])
        sight = self.camera.look(np.concatenate(triangles), closed=False)
        sight.show(axes, stress.colours_in(np.concatenate(cells)[sight.owners], sight.points))

    def _draw_stress(self, axes: Axes, stress: StressMap, cut: bool) -> None:
        camera, sight = self.camera, None
        if self.dim == 3:
            sight = self._sight(cut)[0]
            sight.show(axes, stress.colours(sight.points), shading=0.65)
        else:
            self._paint_flat_stress(axes, stress)
        # A cell may be smaller than a pixel, or lie beneath the surface.
        if not cut:
            camera.dots(axes, sight, [Mark(OVERSTRESSED, stress.overstressed[1])], 0.03)
        towards_eye = (in_space(stress.hottest) - camera.bounds.mean(axis=0)) * camera.view[2]
        if not cut or towards_eye[camera.cut_axis] <= 0:
            for colour, width in (("white", 3.5), ("black", 1.5)):
                axes.plot(
                    *camera.flat(stress.hottest), **_RING, mec=colour, mew=width, clip_on=False
                )
        camera.frame(axes)

    def _legend(self, figure: Figure) -> None:
        keys: dict[str, dict[str, Any]] = {
            "supports": {"marker": "^", "color": BLUE},
            "loads": {"marker": "o", "color": RED},
        }
        if stress := self.stress:
            place = labelled_point(stress.hottest, stress.units)
            peak = f"peak stress {stress.labelled(stress.largest)} at {place}"
            keys[f"{peak},\nin {plain(stress.scenario[:60])}"] = _RING
            if count := stress.overstressed[0]:
                keys[f"{stress.over_kind.name}: {count:,}"] = {"marker": "s", "color": OVER_COLOUR}
            if stress.has_exempt:
                keys["exempt"] = {"marker": "s", "color": EXEMPT_COLOUR}
        symbols = [Line2D([], [], linestyle="", **style) for style in keys.values()]
        columns = 3 if figure.get_figwidth() > 10 else 1
        figure.legend(symbols, list(keys), loc="outside lower center", ncols=columns, frameon=False)

    def figure(self) -> Figure:
        cuts = [False, True] if self.dim == 3 else [False]
        rows, columns = 2 if self.stress else 1, len(cuts)
        if self.dim == 2 and self.aspect() > 0.45:  # then the two fit side by side
            rows, columns = 1, rows
        width = 12.0 if self.aspect() < 0.8 or columns == 2 else 7.0
        room = 0.1 if self.dim == 2 else 0  # for the arrows
        figure = new_figure(width, rows * width / columns * (self.aspect() + room) + 1.6)
        panels = figure.subplots(rows, columns, squeeze=False, sharex=True, sharey=True).ravel()
        for cut, axes in zip(cuts, panels):
            self.draw(axes, cut)
            if self.dim == 3:
                where = f"cut at the middle of {'xyz'[self.camera.cut_axis]}"
                axes.set_title(where if cut else "whole", color=GREY)
        if self.stress:
            for cut, axes in zip(cuts, panels[len(cuts) :]):
                self._draw_stress(axes, self.stress, cut)
            self.stress.add_colour_bar(figure, panels)
        figure.suptitle(plain(_title(self.summary)), wrap=True)
        self._legend(figure)
        return figure
