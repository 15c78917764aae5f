"""A stored part on the grid: those cells of a box that hold some of an envelope."""

import bisect
import logging
import math
from collections.abc import Callable, Iterable
from functools import cached_property

import h5py
import numpy as np

from hpc_rco.export.formats.vtk_layouts import CHUNK, Layout, UnstructuredLayout
from hpc_rco.export.stored import grid
from hpc_rco.geometry.crossings import crossing
from hpc_rco.geometry.outline import trim_flat
from hpc_rco.geometry.remeshing import without_slivers
from hpc_rco.geometry.splitting import refined
from hpc_rco.geometry.surface import FREE, Surface
from hpc_rco.geometry.trimming import Trimmer, halved
from hpc_rco.helpers.arrays import Array, chunks
from hpc_rco.mesh.shapes import shape
from hpc_rco.reconstruction import cubes
from hpc_rco.reconstruction.smoothing import OVERHANG, continued

log = logging.getLogger(__name__)

_ON_ENVELOPE = 0.01  # of a cell: how far removing slivers may move the true surface
#: Of a cell's volume: a body or cavity that the trimming has made, as where the design is carried
#: on across a hole and meets its far wall. In a design of very few cells, the share is smaller.
_SPECK, _SPECK_OF_DESIGN = 0.5, 0.01
_CONTINUED_FROM = ("density", "mesh/shares", "kept")
_UNTRIMMED = "the surface follows the envelope only to within a cell, since %s"
_MOST_SKETCHED = 400_000  # triangles, since more are slow to draw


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
        solid = sum(shares[part] @ (density[part] >= 0.5) for part in chunks(len(density), CHUNK))
        return float(solid * np.ptp(self._box, axis=0).prod() / math.prod(self.counts))

    @cached_property
    def _walls(self) -> Array:
        """The envelope's own bounds, as far as they lie beyond the outer cells' centres."""
        if self.dim == 2:
            return self._box
        points, inset = self.result["mesh/surface/points"][()], 0.45 * self.size / self.counts
        low = np.minimum(points.min(axis=0), self.bounds[0] + inset)
        return np.array([low, np.maximum(points.max(axis=0), self.bounds[1] - inset)])

    def _continued(self, first: int, end: int) -> Array:
        """Some layers (z, y, x) of the density, carried on beyond the envelope."""
        low, high = max(first - OVERHANG, 0), min(end + OVERHANG, self.counts[-1])
        if self.dim == 2:
            low, high = 0, self.counts[-1]
        density, shares, kept = (self._spread(name, low, high) for name in _CONTINUED_FROM)
        values = continued(density, shares, kept > 0)
        return values[None] if self.dim == 2 else values[first - low : end - low]

    @cached_property
    def _trimmed(self) -> Surface | None:
        counts = np.append(self.counts, 1)[:3]
        walls = self._box + np.outer([-1, 1], np.ptp(self._box, axis=0) / counts)
        held = cubes.at_most(cubes.slabs(self._continued, counts, self._box, walls), grid.MOST_HELD)
        if not held:
            log.warning(_UNTRIMMED, f"it has over {grid.MOST_HELD:,} triangles")
            return None
        slab = cubes.joined(held)

        def design(offset: float) -> Surface:
            return cubes.boxed_surface(slab, offset, walls)

        stored = self.result["mesh/surface"]
        points, facets = stored["points"][()], stored["triangles"][()].astype(int)
        if self.dim == 2:
            outline, thickness = Surface.of(points, facets), self._box[1, 2]
            tolerance = _ON_ENVELOPE * self.size[0] / self.counts[0]
            return self._fitted(lambda s: trim_flat(design(s), outline, thickness, tolerance))[1]
        patches = FREE + 1 + stored["faces"][()].astype(int)
        shells = stored["shells"][()].astype(int) if "shells" in stored else None
        envelope = Trimmer(Surface(points, facets, patches), shells)
        if not envelope.is_closed:
            log.warning(_UNTRIMMED, "the envelope has holes or stray triangles")
            return None
        offset, surface = self._fitted(lambda s: envelope.trim(design(s)))
        # Where the two surfaces all but touch, a sliver may remain. A nudge moves them apart.
        for nudge in (0.03, -0.06, 0.09):
            remeshed = self._remeshed(surface)
            shortest = remeshed.side_lengths.min(initial=np.inf)
            if shortest > 1e-4 * self.size[0] / self.counts[0] and not crossing(remeshed).any():
                break
            surface = envelope.trim(design(offset + nudge))
        return remeshed

    def _fitted(self, trimmed: Callable[[float], Surface]) -> tuple[float, Surface]:
        """The offset that gives the design's volume, by the secant method, and its surface."""
        target, offsets, errors, offset = self.solid_volume(), [], [], 0.0
        for _ in range(5):
            surface = trimmed(offset)
            offsets.append(offset)
            errors.append(surface.volume() - target)
            if abs(errors[-1]) <= 2e-3 * target or not len(surface.facets):
                break
            if len(offsets) == 1:
                offset = -0.3 * np.sign(errors[0])
            elif rise := errors[-1] - errors[-2]:
                step = -errors[-1] * (offsets[-1] - offsets[-2]) / rise
                offset = float(np.clip(offset + step, cubes.OFFSETS[0], cubes.OFFSETS[-1]))
        return offsets[-1], surface

    def _remeshed(self, surface: Surface) -> Surface:
        sheets, volumes = surface.sheets()
        speck = min(_SPECK * np.prod(self.size / self.counts), _SPECK_OF_DESIGN * volumes.sum())
        surface = surface.where(np.abs(volumes[sheets]) > speck)
        surface = refined(surface, self.cell_sizes)
        return without_slivers(surface, self.cell_sizes(surface.points), _ON_ENVELOPE)

    def _make_surface(self) -> Surface:
        return self._trimmed or super()._make_surface()

    def triangle_batches(self) -> Iterable[Array]:
        return [self._trimmed.corners] if self._trimmed else super().triangle_batches()

    def _is_drawable(self) -> bool:
        return bool(self._trimmed and 0 < len(self._trimmed.facets) <= _MOST_SKETCHED)

    def sketch(self) -> Array:
        return self.surface.corners if self._is_drawable() else super().sketch()

    def half_sketch(self, axis: int, side: float) -> tuple[Array, float]:
        if not self._is_drawable():
            return super().half_sketch(axis, side)
        plane = self.bounds[:, axis].mean()
        return halved(self.surface, axis, side, plane), plane

    def describe_for_vtk(self, root: h5py.Group) -> Layout:
        """As separate cubes, so that the file's size follows the part and not its box."""
        places, node_places = self.result["mesh/places"], self.result["mesh/node_places"][()]
        cube = shape("hexahedron" if self.dim == 3 else "quad")
        node_strides = np.cumprod([1, *self.counts[:-1] + 1])
        layout = UnstructuredLayout(root, len(node_places), len(places))
        for part in chunks(len(node_places), CHUNK):
            steps = np.column_stack(np.unravel_index(node_places[part], self.counts + 1, "F"))
            layout.set_points(part, self.bounds[0] + steps * self.size / self.counts)
        for part in chunks(len(places), CHUNK // 8):
            steps = np.column_stack(np.unravel_index(places[part], self.counts, "F"))
            corners = (steps[:, None] + cube.nodes.astype(int)) @ node_strides
            nodes = np.searchsorted(node_places, corners)
            layout.add_cells([cube.name], np.zeros(len(nodes), int), nodes)
        return layout
