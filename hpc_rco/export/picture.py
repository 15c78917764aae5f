"""design.png: a 2D design as it is, and a 3D one shaded, whole and cut open."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from scipy.spatial import KDTree

from hpc_rco.export.plotting import BLUE, GREY, ORANGE, RED, new_figure
from hpc_rco.export.stl import unit_normals
from hpc_rco.export.stored.base import StoredMesh
from hpc_rco.helpers.arrays import Array
from hpc_rco.mesh.shapes import shape
from hpc_rco.storage.result import load_json


def hidden(points: Array, triangles: Array, slack: float) -> Array:
    """Which points have a triangle more than `slack` in front of them. The eye is far along z."""
    if not (len(points) and len(triangles)):
        return np.zeros(len(points), bool)
    centres = triangles.mean(axis=1)
    nearest = range(1, min(len(centres), 48) + 1)
    distances, near = KDTree(centres[:, :2]).query(points[:, :2], nearest)
    reach = np.linalg.norm((triangles[near] - centres[near, None])[..., :2], axis=3).max(axis=2)
    return np.any((distances <= reach) & (centres[near, 2] > points[:, 2:] + slack), axis=1)


class Picture:
    def __init__(self, mesh: StoredMesh) -> None:
        self._mesh, self._result = mesh, mesh.result
        self._bounds, self.dim = mesh.bounds, mesh.dim
        self._view = np.eye(2)
        if self.dim == 3:
            # Look along the thinnest axis, which is then the one to cut, with the longest across.
            # A part from CAD stands with z up, unless it is flat in z.
            extent = np.ptp(self._bounds, axis=0).round(12)
            across, up, self._cut_axis = np.argsort(-extent, kind="stable")
            if mesh.from_cad and extent[2] > 0.5 * extent[:2].min():
                (across, self._cut_axis), up = np.argsort(-extent[:2], kind="stable"), 2
            frame = np.array(
                [np.eye(3)[across], np.eye(3)[up], np.cross(np.eye(3)[across], np.eye(3)[up])]
            )
            eye = np.array([0.45, 0.42, 0.79])
            right = np.cross([0, 1, 0], eye)
            turn = np.array([right, np.cross(eye, right), eye])
            self._view = turn / np.linalg.norm(turn, axis=1, keepdims=True) @ frame
        self._corners = self._bounds[0] + shape(
            "quad" if self.dim == 2 else "hexahedron"
        ).nodes * np.ptp(self._bounds, axis=0)

    def _flat(self, points: Array) -> Array:
        return points @ self._view[:2].T

    def aspect(self) -> float:
        width, height = np.ptp(self._flat(self._corners), axis=0)
        return float(np.clip(height / width, 0.15, 1.3))

    def _triangles(self, cut: bool) -> tuple[Array, Array]:
        """The surface, or that of its far half, and which triangles lie in the cut."""
        if not cut:
            triangles = self._mesh.sketch()
            return triangles, np.zeros(len(triangles), bool)
        axis = self._cut_axis
        triangles, plane = self._mesh.half_sketch(axis, np.sign(self._view[2, axis]))
        distances = np.abs(triangles[:, :, axis] - plane).max(axis=1)
        return triangles, distances < 0.01 * np.ptp(self._bounds[:, axis])

    def _draw_solid(self, axes: Axes, cut: bool) -> Array:
        """Returns the triangles that face the eye, in its frame."""
        triangles, in_cut = self._triangles(cut)
        normals, seen = unit_normals(triangles) @ self._view.T, triangles @ self._view.T
        light = 0.3 + 0.52 * (normals @ [-0.35, 0.65, 0.67]).clip(0) + 0.25 * normals[:, 2]
        colours = (
            np.where(in_cut[:, None], to_rgb(ORANGE), [0.8, 0.84, 0.9])
            * (light + 0.15 * in_cut)[:, None]
        ).clip(0, 1)
        order = np.argsort(seen[:, :, 2].mean(axis=1))  # far ones first
        order = order[normals[order, 2] > 0]
        edges = [self._flat(self._corners[ends]) for _, ends in shape("hexahedron").edges]
        axes.add_collection(LineCollection(edges, colors=GREY, linewidths=0.4, zorder=0))
        axes.add_collection(
            PolyCollection(
                list(seen[order, :, :2]),
                facecolors=colours[order],
                edgecolors="face",
                linewidths=0.35,
            )
        )
        origin = self._flat(self._corners).min(axis=0)
        for name, direction in zip(
            "xyz", 0.06 * np.ptp(self._bounds, axis=0).max() * self._flat(np.eye(3))
        ):
            axes.plot(*np.array([origin, origin + direction]).T, color=GREY, linewidth=1)
            x, y = origin + 1.35 * direction
            axes.text(x, y, name, color=GREY, ha="center", va="center")
        axes.set_axis_off()
        return seen[order]

    def _draw_flat(self, axes: Axes) -> None:
        self._mesh.paint(axes, "density", cmap="gray_r", clim=(0, 1))
        axes.spines[["top", "right"]].set_visible(False)

    def _mark(self, axes: Axes, triangles: Array) -> None:
        markers = {name: values[()] for name, values in self._result["markers"].items()}
        extent = np.ptp(self._bounds, axis=0).max()
        for name, symbol, colour, size, alpha in (
            ("supports", "^", BLUE, 4 if self.dim == 2 else 2.5, 1),
            ("loaded", ".", RED, 2.5, 0.6),
        ):
            points = markers[name] @ self._view.T
            # The slack keeps the far side of a bolt hole in sight.
            behind = hidden(points, triangles, 0.2 * extent)
            for part, opacity in ((points[behind], 0.1), (points[~behind], alpha)):
                axes.plot(*part.T[:2], symbol, color=colour, markersize=size, alpha=opacity)
        length = 0.09 * extent
        for point, force in zip(markers["arrow_points"], markers["arrow_forces"]):
            tail = self._flat(point)
            head = self._flat(point + length * force / np.linalg.norm(force))
            axes.annotate(
                "",
                tuple(head),
                tuple(tail),
                arrowprops={"arrowstyle": "-|>", "color": RED, "lw": 1.8, "shrinkA": 0},
            )
            axes.plot(*tail, "o", color=RED, markersize=4)
            axes.update_datalim([head])

    def draw(self, axes: Axes, cut: bool = True) -> None:
        if self.dim == 3:
            self._mark(axes, self._draw_solid(axes, cut))
        else:
            self._draw_flat(axes)
            self._mark(axes, np.zeros((0, 3, 3)))
        axes.use_sticky_edges = False
        axes.set_aspect("equal")
        axes.margins(0.03)
        axes.autoscale()

    def figure(self) -> Figure:
        summary, panels = load_json(self._result, "summary"), self.dim - 1
        width = 12.0 if self.aspect() < 0.8 or panels == 2 else 7.0
        figure = new_figure(width, width / panels * self.aspect() + 1.3)
        for cut, axes in enumerate(figure.subplots(1, panels, squeeze=False)[0]):
            self.draw(axes, bool(cut))
            if panels == 2:
                axes.set_title(
                    f"cut at the middle of {'xyz'[self._cut_axis]}" if cut else "whole", color=GREY
                )
        title = f"{summary['minimize']} = {summary['objective']:.6g}"
        if summary["status"] in ("stopped", "infeasible"):
            title = f"{summary['status']} after {summary['iterations']} iterations: {title}"
        figure.suptitle(
            f"{title}, volume fraction {summary['volume_fraction']:.3f}"
            if summary["minimize"] != "volume"
            else f"{title}, max = {summary['max']:.6g}"
        )
        keys = [
            Line2D([], [], marker=m, color=c, linestyle="") for m, c in (("^", BLUE), ("o", RED))
        ]
        figure.legend(
            keys, ["supports", "loads"], loc="outside lower right", ncols=2, frameon=False
        )
        return figure
