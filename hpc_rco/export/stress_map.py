"""The cells' peak stresses as colours in space, for any point of a surface or of a cut.

They are kept as bytes on a lattice of bounded size. Where a box of the lattice holds several cells
it takes the largest, so that no overstressed cell is averaged away.
"""

import math
from functools import cached_property

import numpy as np
from matplotlib import colormaps
from matplotlib.cm import ScalarMappable
from matplotlib.colors import ListedColormap, Normalize, to_rgb
from matplotlib.figure import Figure
from scipy import ndimage

from hpc_rco.export.stored.base import StoredMesh
from hpc_rco.export.stored.grid import StoredGrid
from hpc_rco.helpers.arrays import Array, chunks
from hpc_rco.storage.result import load_json

#: A run may exceed its limit by this share and still be feasible.
SLACK = 5e-3
#: The meaning of a byte. Those from LOWEST to HIGHEST cover the stresses from 0 to the scale's top.
EMPTY, EXEMPT, LOWEST, HIGHEST, OVER = 0, 1, 2, 254, 255
OVER_COLOUR, EXEMPT_COLOUR = "#ff1493", "#a9adb3"

_MOST_BOXES, _MOST_MARKED, _MOST_SAMPLED, _PIECE = 1_000_000, 2000, 200_000, 1 << 20
_RAMP = colormaps["viridis"](np.linspace(0.18, 1, HIGHEST - LOWEST + 1))[:, :3]
#: The colour (256, 3) of each byte.
PALETTE = np.array([(1, 1, 1), to_rgb(EXEMPT_COLOUR), *_RAMP, to_rgb(OVER_COLOUR)])


class StressMap:
    """Needs a result with `peak_stress`, which format 1 lacks."""

    def __init__(self, mesh: StoredMesh) -> None:
        self._mesh, self._result = mesh, mesh.result
        summary, problem = load_json(mesh.result, "summary"), load_json(mesh.result, "config")
        self.limit: float | None = problem["problem"].get("limits", {}).get("stress")
        self.largest: float = summary["stress"]
        self.hottest = np.array(summary["stress_point"])
        self._pieces = chunks(len(mesh.result["density"]), _PIECE)
        densest = max(mesh.result["density"][piece].max() for piece in self._pieces)
        # A 2D picture shows grey material too, and a surface does not.
        self._least_density = densest * (0.1 if mesh.dim == 2 else 0.5)
        self.top: float = self.limit or self._usual_top() or 1.0

    def _usual_top(self) -> float:
        """What 99% of the material is below, so that a singular cell does not take the scale."""
        sample = slice(None, None, 1 + len(self._result["density"]) // _MOST_SAMPLED)
        stress, density, exempt = (
            self._result[name][sample] for name in ("peak_stress", "density", "exempt")
        )
        stress = stress[(density >= self._least_density) & (exempt == 0)]
        return float(np.quantile(stress, 0.99, method="higher")) if len(stress) else self.largest

    def codes(self, cells: slice = slice(None)) -> Array:
        """The byte of each of these cells. One that is over the limit shows however void it is."""
        stress, exempt = self._result["peak_stress"][cells], self._result["exempt"][cells] > 0
        codes = LOWEST + np.rint((stress / self.top).clip(0, 1) * (HIGHEST - LOWEST))
        codes[exempt] = EXEMPT
        codes[self._result["density"][cells] < self._least_density] = EMPTY
        if self.limit:
            codes[(stress > self.limit * (1 + SLACK)) & ~exempt] = OVER
        return codes.astype(np.uint8)

    @cached_property
    def overstressed(self) -> tuple[int, Array]:
        """How many cells are over the limit, and the centroids of an even sample of them."""
        over = [np.flatnonzero(self.codes(piece) == OVER) for piece in self._pieces]
        count = sum(map(len, over))
        points = [
            self._result["centroids"][piece][cells[:: 1 + count // _MOST_MARKED]]
            for piece, cells in zip(self._pieces, over)
            if len(cells)
        ]
        return count, np.concatenate([np.zeros((0, self._mesh.dim)), *points])

    @cached_property
    def _spacing(self) -> Array:
        """The edges of a box: whole cells of a grid, or a third of a mesh's typical cell."""
        mesh, extent = self._mesh, np.ptp(self._mesh.bounds, axis=0)
        if isinstance(mesh, StoredGrid):
            spacing = extent / mesh.counts
        else:
            typical = np.median(self._result["mesh/volumes"][()]) ** (1 / mesh.dim)
            spacing = np.full(mesh.dim, typical / 3)
        factor = 1.0
        while math.prod(np.ceil(extent / (factor * spacing) - 1e-6)) > _MOST_BOXES:
            factor += 1 if isinstance(mesh, StoredGrid) else 0.1 * factor
        return factor * spacing

    @cached_property
    def _counts(self) -> Array:
        return np.ceil(np.ptp(self._mesh.bounds, axis=0) / self._spacing - 1e-6).astype(int)

    @property
    def bounds(self) -> Array:
        """Of the lattice, which may overhang the part by less than a box."""
        return self._mesh.bounds[0] + np.outer([0, 1], self._counts * self._spacing)

    def _places(self, points: Array) -> Array:
        steps = np.floor((points - self._mesh.bounds[0]) / self._spacing).astype(int)
        return np.ravel_multi_index(tuple(steps.T), tuple(self._counts), mode="clip", order="F")

    @cached_property
    def lattice(self) -> Array:
        """Bytes (z, y, x) or (y, x), EMPTY where no material has its centroid."""
        lattice = np.full(self._counts.prod(), EMPTY, np.uint8)
        for piece in self._pieces:
            codes = self.codes(piece)
            order = np.argsort(codes, kind="stable")  # the largest is written last
            places = self._places(self._result["centroids"][piece])[order]
            lattice[places] = np.maximum(lattice[places], codes[order])
        return lattice.reshape(self._counts[::-1])

    @cached_property
    def filled(self) -> Array:
        """The lattice, where each empty box has the byte of the nearest material."""
        nearest = ndimage.distance_transform_edt(
            self.lattice == EMPTY, self._spacing[::-1], return_distances=False, return_indices=True
        )
        return self.lattice[tuple(nearest)]

    def colours(self, points: Array) -> Array:
        return PALETTE[self.filled.ravel()[self._places(points)]]

    @property
    def has_exempt(self) -> bool:
        return bool((self.lattice == EXEMPT).any())

    def add_colour_bar(self, figure: Figure, axes: object) -> None:
        ramp = ListedColormap(_RAMP).with_extremes(over=OVER_COLOUR if self.limit else _RAMP[-1])
        bar = figure.colorbar(
            ScalarMappable(Normalize(0, self.top), ramp),
            ax=axes,  # type: ignore[arg-type]
            location="bottom",
            extend="max" if self.limit or self.largest > self.top else "neither",
            shrink=0.6,
            aspect=45,
            pad=0.02,
            label="peak von Mises stress over all scenarios",
        )
        ticks = np.linspace(0, self.top, 5)
        labels = [f"{tick:.4g}" for tick in ticks]
        if self.limit:
            labels[-1] = f"limit {self.limit:.6g}"
            bar.ax.axvline(self.limit, color="black", linewidth=2)
        bar.set_ticks(list(ticks), labels=labels)
