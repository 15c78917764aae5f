"""The cells' peak stresses as colours, for any point of a surface or of a cut."""

from functools import cached_property

import numpy as np
from matplotlib import colormaps
from matplotlib.cm import ScalarMappable
from matplotlib.colors import ListedColormap, Normalize, to_rgb
from matplotlib.figure import Figure

from hpc_rco.export.pictures.marks import Kind
from hpc_rco.export.pictures.voxels import EMPTY, Voxels
from hpc_rco.export.stored.base import StoredMesh
from hpc_rco.export.wording import axis_label, hottest_scenario
from hpc_rco.figures import Summary
from hpc_rco.helpers.arrays import Array, chunks
from hpc_rco.helpers.units import labelled
from hpc_rco.storage.result import load_json
from hpc_rco.verdict import checks_of

#: The meaning of a byte. Those from LOWEST to HIGHEST cover the stresses from 0 to the scale's top.
EXEMPT, LOWEST, HIGHEST, OVER = 1, 2, 254, 255
OVER_COLOUR, EXEMPT_COLOUR = "#ff1493", "#a9adb3"
OVERSTRESSED = Kind("cells over the limit", OVER_COLOUR, size=4, faint=0.5)

MOST_MARKED, _MOST_SAMPLED, _CHUNK = 2000, 200_000, 1 << 20
_RAMP = colormaps["viridis"](np.linspace(0.18, 1, HIGHEST - LOWEST + 1))[:, :3]
#: The colour (256, 3) of each byte.
PALETTE = np.array([(1, 1, 1), to_rgb(EXEMPT_COLOUR), *_RAMP, to_rgb(OVER_COLOUR)])


class StressMap:
    """Needs a result with `peak_stress`, which format 1 lacks."""

    over_kind = OVERSTRESSED
    place = "at the cells' middles"
    #: (n, 3, 2) at the corners of the sketch: the stress, and 1 if exempt. Only nodes give it.
    on_surface: Array | None = None

    def __init__(self, mesh: StoredMesh, summary: Summary | None = None) -> None:
        self._mesh, self._result = mesh, mesh.result
        summary = summary or load_json(mesh.result, "summary")
        checks = (c for c in checks_of(summary) if c.name == "stress" and c.design != "thresholded")
        check = next(checks, None)
        self.limit = check.limit if check else None
        #: The limit with the slack that the verdict grants it.
        self.allowed = check.limit * (1 + check.slack) if check else np.inf
        self.units: str | None = summary.get("units")
        self.scenario = hottest_scenario(mesh.result, summary)
        self.largest: float = summary["stress"]
        self.hottest = np.array(summary["stress_point"])
        self._chunks = chunks(len(mesh.result["density"]), _CHUNK)
        densest = max(mesh.result["density"][chunk].max() for chunk in self._chunks)
        # A 2D picture shows grey material too, and a surface does not.
        self._least_density = densest * (0.1 if mesh.dim == 2 else 0.5)
        self.top: float = self.limit or self._usual_top() or 1.0

    def _usual_top(self) -> float:
        """What 99% of the material is below, so that a singular cell does not take the scale."""
        stride = 1 + len(self._result["density"]) // _MOST_SAMPLED
        # HDF5 is a hundred times as slow to read with a stride as NumPy is to take one.
        stress, density, exempt = (
            np.concatenate([self._result[name][chunk][::stride].copy() for chunk in self._chunks])
            for name in ("peak_stress", "density", "exempt")
        )
        stress = stress[(density >= self._least_density) & (exempt == 0)]
        return float(np.quantile(stress, 0.99, method="higher")) if len(stress) else self.largest

    def labelled(self, stress: float, digits: int = 5) -> str:
        return labelled(stress, "stress", self.units, digits)

    def _coded(self, stress: Array, exempt: Array) -> Array:
        codes = LOWEST + np.rint((stress / self.top).clip(0, 1) * (HIGHEST - LOWEST))
        codes[stress > self.allowed] = OVER
        codes[exempt] = EXEMPT
        return codes.astype(np.uint8)

    def codes(self, cells: slice = slice(None)) -> Array:
        """The byte of each of these cells. One that is over the limit shows however void it is."""
        codes = self._coded(self._result["peak_stress"][cells], self._result["exempt"][cells] > 0)
        codes[(self._result["density"][cells] < self._least_density) & (codes != OVER)] = EMPTY
        return codes

    @cached_property
    def overstressed(self) -> tuple[int, Array]:
        """How many cells are over the limit, and the centroids of an even sample of them."""
        over = [np.flatnonzero(self.codes(chunk) == OVER) for chunk in self._chunks]
        count = sum(map(len, over))
        points = [
            self._result["centroids"][chunk][cells[:: 1 + count // MOST_MARKED]]
            for chunk, cells in zip(self._chunks, over)
            if len(cells)
        ]
        return count, np.concatenate([np.zeros((0, self._mesh.dim)), *points])

    def _empty_voxels(self) -> Voxels:
        return Voxels(self._mesh.bounds, self._mesh.typical_cell())

    @cached_property
    def voxels(self) -> Voxels:
        voxels = self._empty_voxels()
        for chunk in self._chunks:
            voxels.add(self._result["centroids"][chunk], self.codes(chunk))
        return voxels

    def colours(self, points: Array) -> Array:
        return PALETTE[self.voxels.at(points)]

    def colours_in(self, cells: Array, points: Array) -> Array:
        """The same, with no voxels between, for points whose cells are known."""
        return PALETTE[self.codes()[cells]]

    @property
    def has_exempt(self) -> bool:
        return bool((self.voxels.codes == EXEMPT).any())

    def add_colour_bar(self, figure: Figure, axes: Array) -> None:
        ramp = ListedColormap(_RAMP).with_extremes(over=OVER_COLOUR if self.limit else _RAMP[-1])
        label = f"peak von Mises stress over all scenarios, {self.place}"
        label, size = axis_label(label, "stress", self.top, self.units)
        bar = figure.colorbar(
            ScalarMappable(Normalize(0, self.top), ramp),
            ax=axes,
            location="bottom",
            extend="max" if self.limit or self.largest > self.top else "neither",
            shrink=0.6,
            aspect=45,
            pad=0.02,
            label=label,
        )
        ticks = np.linspace(0, self.top, 5)
        labels = [f"{tick / size:.4g}" for tick in ticks]
        if self.limit:
            labels[-1] = f"limit {self.labelled(self.limit, 6)}"
            bar.ax.axvline(self.limit, color="black", linewidth=2)
        bar.set_ticks(list(ticks), labels=labels)
