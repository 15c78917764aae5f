"""A stored part on the grid: those cells of a box that hold some of an envelope."""

import bisect
import logging
import math
from collections.abc import Iterable
from functools import cached_property

import h5py
import numpy as np

from hpc_rco.export.stored import grid
from hpc_rco.export.surface import cubes
from hpc_rco.export.surface.envelope import OVERHANG, Envelope, continued, halved
from hpc_rco.export.surface.nearest import crossing
from hpc_rco.export.surface.remeshing import tidied
from hpc_rco.export.surface.shell import Shell
from hpc_rco.export.surface.splitting import refined
from hpc_rco.export.vtk_layouts import PIECE, Layout, UnstructuredLayout
from hpc_rco.helpers.arrays import Array, chunks
from hpc_rco.mesh.shapes import shape

log = logging.getLogger(__name__)

_ON_ENVELOPE = 0.01  # of a cell: how far tidying the triangles may move the true surface
_CRUMB = 0.05  # of a cell's volume: a body or cavity that only the trimming can have made
_MOST_SKETCHED = 400_000  # triangles


class StoredPart(grid.StoredGrid):
    """Where its surface cannot be trimmed to the envelope, it is that of a box of these cells."""

    from_cad = True

    def _rows(self, first: int, end: int) -> slice:
        """The stored cells of some layers. Their places ascend, so they follow one another."""
        places, layer = self.result["mesh/places"], math.prod(self.counts[:-1])
        return slice(*(bisect.bisect_left(places, bound * layer) for bound in (first, end)))

    def _spread(self, name: str, first: int, end: int) -> Array:
        """A cell field on whole layers of the box, with 0 where the part has no cell."""
        rows, across = self._rows(first, end), self.counts[:-1]
        places = self.result["mesh/places"][rows] - first * math.prod(across)
        values = np.zeros((end - first, *across[::-1]))
        values.flat[places] = self.result[name][rows]
        return values

    def layers(self, name: str, first: int, end: int) -> Array:
        """The density is that of the whole cell, of which the part may fill only a share."""
        values = self._spread(name, first, end)
        if name == "density":
            return values * self._spread("mesh/shares", first, end)
        return values

    def solid_volume(self) -> float:
        density, shares = self.result["density"], self.result["mesh/shares"]
        solid = sum(shares[part] @ (density[part] >= 0.5) for part in chunks(len(density), PIECE))
        return float(solid * np.prod(self.size / self.counts))

    @cached_property
    def _walls(self) -> Array:
        """The envelope's own bounds, as far as they lie beyond the outer cells' centres."""
        points, inset = self.result["mesh/surface/points"][()], 0.45 * self.size / self.counts
        low = np.minimum(points.min(axis=0), self.bounds[0] + inset)
        return np.array([low, np.maximum(points.max(axis=0), self.bounds[1] - inset)])

    def _continued(self, first: int, end: int) -> Array:
        low, high = max(first - OVERHANG, 0), min(end + OVERHANG, self.counts[2])
        density, shares = self._spread("density", low, high), self._spread("mesh/shares", low, high)
        kept = self._spread("kept", low, high) > 0
        return continued(density, shares, kept)[first - low : end - low]

    @cached_property
    def _trimmed(self) -> Shell | None:
        stored = self.result["mesh/surface"]
        triangles, patches = stored["triangles"][()].astype(int), 1 + stored["faces"][()]
        envelope = Envelope(Shell(stored["points"][()], triangles, patches.astype(int)))
        cell = self.size / self.counts
        walls = self.bounds + np.outer([-1, 1], cell)
        slabs = cubes.slabs(self._continued, self.counts, self.bounds, walls)
        if not envelope.is_closed:
            reason = "the envelope has holes or stray triangles"
        elif not (held := cubes.at_most(slabs, grid.MOST_HELD)):
            reason = f"it has over {grid.MOST_HELD:,} triangles"
        else:
            return self._trim(envelope, cubes.joined(held), walls)
        log.warning("the surface follows the envelope only to within a cell, since %s", reason)
        return None

    def _trim(self, envelope: Envelope, design: cubes.Slab, walls: Array) -> Shell:
        target, cell = self.solid_volume(), np.prod(self.size / self.counts)
        swells, volumes, swell = [], [], 0.0
        for _ in range(5):  # the secant method
            shell = envelope.trim(cubes.box_shell(design, swell, walls))
            swells.append(swell)
            volumes.append(shell.volume())
            if abs(volumes[-1] - target) <= 2e-3 * target or not len(shell.triangles):
                break
            if len(swells) == 1:
                swell = 0.3 if volumes[0] < target else -0.3
            elif rise := volumes[-1] - volumes[-2]:
                step = (target - volumes[-1]) * (swells[-1] - swells[-2]) / rise
                swell = float(np.clip(swell + step, cubes.SWELLS[0], cubes.SWELLS[-1]))
        # Where the two surfaces all but touch, a sliver may remain. A nudge moves them apart.
        for nudge in (0.03, -0.06, 0.09):
            sheets, enclosed = shell.sheets()
            shell = refined(shell.where(np.abs(enclosed[sheets]) > _CRUMB * cell), self.cell_sizes)
            tidy = tidied(shell, self.cell_sizes(shell.points), _ON_ENVELOPE)
            shortest = tidy.side_lengths.min(initial=np.inf)
            if shortest > 1e-4 * np.cbrt(cell) and not crossing(tidy).any():
                break
            shell = envelope.trim(cubes.box_shell(design, swells[-1] + nudge, walls))
        return tidy

    def _make_shell(self) -> Shell:
        return self._trimmed or super()._make_shell()

    def surface(self) -> Iterable[Array]:
        return [self._trimmed.corners] if self._trimmed else super().surface()

    def _is_drawable(self) -> bool:
        return bool(self._trimmed and 0 < len(self._trimmed.triangles) <= _MOST_SKETCHED)

    def sketch(self) -> Array:
        return self.shell.corners if self._is_drawable() else super().sketch()

    def half_sketch(self, axis: int, side: float) -> tuple[Array, float]:
        if not self._is_drawable():
            return super().half_sketch(axis, side)
        plane = self.bounds[:, axis].mean()
        return halved(self.shell, axis, side, plane), plane

    def describe_for_vtk(self, root: h5py.Group) -> Layout:
        """As separate cubes, so that the file's size follows the part and not its box."""
        places, node_places = self.result["mesh/places"], self.result["mesh/node_places"][()]
        cube = shape("hexahedron" if self.dim == 3 else "quad")
        node_strides = np.cumprod([1, *self.counts[:-1] + 1])
        layout = UnstructuredLayout(root, len(node_places), len(places))
        for part in chunks(len(node_places), PIECE):
            steps = np.column_stack(np.unravel_index(node_places[part], self.counts + 1, "F"))
            layout.set_points(part, self.bounds[0] + steps * self.size / self.counts)
        for part in chunks(len(places), PIECE // 8):
            steps = np.column_stack(np.unravel_index(places[part], self.counts, "F"))
            corners = (steps[:, None] + cube.nodes.astype(int)) @ node_strides
            nodes = np.searchsorted(node_places, corners)
            layout.add_cells([cube.name], np.zeros(len(nodes), int), nodes)
        return layout
