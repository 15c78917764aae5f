"""A stored box of equal cells. Fields are read in slabs, since a grid can exceed the memory."""

import math
from collections.abc import Iterable, Iterator
from functools import cached_property
from typing import Any

import h5py
import numpy as np
from matplotlib.axes import Axes

from hpc_rco.export.formats.vtk_layouts import ImageLayout, Layout
from hpc_rco.export.pictures.plotting import GREY
from hpc_rco.export.stored.base import StoredMesh
from hpc_rco.geometry.surface import Surface
from hpc_rco.helpers.arrays import Array, chunks
from hpc_rco.mesh.shapes import shape
from hpc_rco.reconstruction import cubes

#: The most cells of a grid that are drawn, by dimension. Larger grids are averaged down.
MOST_CELLS = {2: 1_500_000, 3: 400_000}
#: The most triangles that are held at once. Beyond that, the surface is made again for each use.
MOST_HELD = 3_000_000


class StoredGrid(StoredMesh):
    from_cad = False

    def __init__(self, result: h5py.File) -> None:
        super().__init__(result)
        self.counts: Array = result["mesh"].attrs["grid"]
        self.size: Array = np.ptp(self.bounds, axis=0)

    def layers(self, name: str, first: int, end: int) -> Array:
        """A cell field (z, y, x) or (y, x), on some layers of the last axis."""
        across = self.counts[:-1]
        layer = math.prod(across)
        return self.result[name][first * layer : end * layer].reshape(-1, *across[::-1])

    def reduced(self, name: str) -> Array:
        """A whole cell field (z, y, x) or (y, x), averaged over blocks as it is read."""
        factor = 1
        while math.prod(-(-self.counts // factor)) > MOST_CELLS[self.dim]:
            factor += 1
        layers_at_once = factor * max(1, (1 << 20) // (math.prod(self.counts[:-1]) * factor))
        strips = []
        for part in chunks(self.counts[-1], layers_at_once):
            strip = self.layers(name, part.start, part.stop)
            for axis, length in enumerate(strip.shape):
                starts = np.arange(0, length, factor)
                sizes = np.diff(starts, append=length).reshape(-1, *[1] * (strip.ndim - 1 - axis))
                strip = np.add.reduceat(strip, starts, axis) / sizes
            strips.append(strip)
        return np.concatenate(strips)

    def cell_sizes(self, points: Array) -> Array:
        return np.full(len(points), np.prod(self.size / self.counts) ** (1 / self.dim))

    @cached_property
    def _box(self) -> Array:
        """The bounds (2, 3), with a 2D grid as one layer of cells."""
        if self.dim == 3:
            return self.bounds
        return np.column_stack([self.bounds, [0, self.result["mesh"].attrs["thickness"]]])

    def typical_cell(self) -> Array:
        return self.size / self.counts

    def solid_volume(self) -> float:
        density = self.result["density"]
        solid = sum((density[part] >= 0.5).sum() for part in chunks(len(density), 1 << 20))
        return solid / len(density) * np.ptp(self._box, axis=0).prod()

    def _densities(self, first: int, end: int) -> Array:
        """Some layers (z, y, x) of the box."""
        if self.dim == 2:
            return self.layers("density", 0, self.counts[1])[None]
        return self.layers("density", first, end)

    @property
    def _walls(self) -> Array:
        return self._box

    def _march(self) -> Iterator[cubes.Slab]:
        return cubes.slabs(self._densities, np.append(self.counts, 1)[:3], self._box, self._walls)

    @cached_property
    def _held(self) -> list[cubes.Slab] | None:
        return cubes.at_most(self._march(), MOST_HELD)

    @cached_property
    def _offset(self) -> float:
        return cubes.offset_for(self._held or self._march(), self.solid_volume(), self._box[0])

    def _make_surface(self) -> Surface:
        slab = cubes.joined(self._held or list(self._march()))
        return cubes.boxed_surface(slab, self._offset, self._walls)

    def triangle_batches(self) -> Iterable[Array]:
        return (slab.corners(self._offset) for slab in self._held or self._march())

    @cached_property
    def _sketched_density(self) -> Array:
        """A design that is grey all over is raised, so that its denser half shows."""
        density = self.reduced("density")
        if 0 < density.max() < 0.5:
            return np.where(density > 0, density + 0.5 - np.median(density[density > 0]), 0)
        return density

    def sketch(self) -> Array:
        return _box_surface(self._sketched_density, self.bounds)

    def half_sketch(self, axis: int, side: float) -> tuple[Array, float]:
        count = self._sketched_density.shape[2 - axis]
        half = -(-count // 2)
        first = 0 if side > 0 else count - half
        bounds = self.bounds.astype(float)
        bounds[:, axis] = bounds[0, axis] + self.size[axis] * (first + np.array([0, half])) / count
        density = self._sketched_density.take(first + np.arange(half), 2 - axis)
        return _box_surface(density, bounds), bounds[int(side > 0), axis]

    def paint(self, axes: Axes, name: str, **shades: Any) -> Any:
        outline = self.bounds[0] + shape("quad").nodes * self.size
        axes.fill(*outline.T, fill=False, color=GREY, linewidth=0.4)
        left, right, bottom, top = self.bounds.T.ravel()
        extent = (left, right, bottom, top)
        return axes.imshow(self.reduced(name), origin="lower", extent=extent, **shades)

    def describe_for_vtk(self, root: h5py.Group) -> Layout:
        return ImageLayout(root, self.counts, self.bounds)


def _box_surface(density: Array, bounds: Array) -> Array:
    counts = np.array(density.shape[::-1])
    slabs = cubes.slabs(lambda first, end: density[first:end], counts, bounds, bounds)
    return np.concatenate([slab.corners() for slab in slabs])
