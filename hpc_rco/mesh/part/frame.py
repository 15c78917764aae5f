"""Where the grid lies around a part, and how fine it is."""

import math
from dataclasses import dataclass

import numpy as np

from hpc_rco.config.regions import AXES, Region
from hpc_rco.config.schema import Config
from hpc_rco.errors import InputError
from hpc_rco.geometry.surface import Surface, area_vectors, unit
from hpc_rco.helpers.arrays import Array
from hpc_rco.mesh.conditions import Conditions
from hpc_rco.mesh.part.envelope import Envelope
from hpc_rco.mesh.part.selection import subset_of

#: With no cell size given: the cells to aim for, and the most to spend on thin walls.
_USUAL_CELLS, _MOST_CELLS, _MOST_IN_BOX = 100_000, 1_000_000, 8_000_000
_ROUND_SIZES = (1, 1.25, 1.5, 2, 2.5, 3, 4, 5, 6, 8, 10)
_MOST_ALONG_AXIS = 1 << 20  # cells, so that an index in the box fits 64 bits


@dataclass
class Frame:
    """A box of cubes. In *grid units* its nodes are at whole numbers from 0."""

    low: Array  # (dim,) its corner
    size: float  # of a cube
    cells: list[int]
    rounding: float  # in grid units: how far off a coordinate of the part may be

    @property
    def bounds(self) -> Array:
        return np.array([self.low, self.low + self.size * np.array(self.cells)])

    def to_grid(self, points: Array) -> Array:
        """In grid units, and exactly on a plane of the grid if only rounding says otherwise."""
        scaled = np.clip((points - self.low) / self.size, -1e15, 1e15)
        whole = np.round(scaled)
        return np.where(np.abs(scaled - whole) <= self.rounding, whole, scaled)

    def to_part(self, points: Array) -> Array:
        return self.low + self.size * points


def default_size(surface: Surface) -> float:
    """A round size that gives about 100,000 cells, or more for three across the mean wall."""
    volume, box = surface.volume(), np.ptp(surface.bounds, axis=0).prod()
    wall = 2 * volume / surface.area()
    finest = max(volume / _MOST_CELLS, box / _MOST_IN_BOX) ** (1 / surface.dim)
    size = max(min((volume / _USUAL_CELLS) ** (1 / surface.dim), wall / 3), finest)
    decade = math.floor(math.log10(size))
    options = [float(f"{digits}e{decade}") for digits in _ROUND_SIZES]
    return min(options, key=lambda option: abs(math.log(option / size)))


def _slack(surface: Surface, size: float) -> float:
    return min(surface.rounding, 1e-2 * size)


def _held_facets(envelope: Envelope, supports: list[Region]) -> Array:
    """The corners of the facets that supports hold, as far as flat bounds and names tell."""
    surface = envelope.surface
    held = [surface.corners[:0], *(subset.outer for _, subset in envelope.supports)]
    for index, region in enumerate(supports):
        if not region.given("sphere", "cylinder", "body"):
            key, slack = f"supports[{index}].where", np.full(surface.dim, surface.rounding)
            low, high = Conditions(region, key, slack).box()
            corners = subset_of(envelope, region, key).outer
            spans = np.minimum(corners.max(axis=1), high) - np.maximum(corners.min(axis=1), low)
            has_area = (spans > slack).sum(axis=1) >= surface.dim - 1
            held.append(corners[(spans >= -slack).all(axis=1) & has_area])
    return np.vstack(held)


def _best_plane(surface: Surface, corners: Array, axis: int, size: float) -> float | None:
    """Where a plane of the grid puts most of these facets' flat area on the grid's planes."""
    slack = _slack(surface, size)
    flat = corners[np.ptp(corners[:, :, axis], axis=1) <= slack]
    normals, heights = area_vectors(flat), flat[:, 0, axis]
    areas = np.abs(normals[:, axis]) * surface.exposure(flat.mean(axis=1), unit(normals))
    if areas.sum() < size ** (surface.dim - 1):
        return None
    order = np.argsort(heights)
    areas, heights = areas[order], heights[order]
    starts = np.flatnonzero(np.diff(heights, prepend=-np.inf) > slack)
    areas, heights = np.add.reduceat(areas, starts), heights[starts]
    options = np.sort(heights[np.argsort(-areas)[:64]])
    steps = (heights - options[:, None]) / size
    scores = (np.abs(steps - np.round(steps)) * size <= slack) @ areas
    return float(options[np.argmax(scores >= (1 - 1e-4) * scores.max())])


def place_grid(envelope: Envelope, config: Config) -> Frame:
    """The grid's planes go through flat faces, and first of all through supported ones.

    A load keeps its place within a cell, but a support must move to the nodes. Along an axis of
    symmetry, or one with no flat face across it, the box is centred.
    """
    surface = envelope.surface
    size = envelope.cube_size or config.mesh.cell_size or default_size(surface)
    extents = np.ptp(surface.bounds, axis=0)
    if not 1 - 1e-6 <= extents.max() / size <= _MOST_ALONG_AXIS:
        raise InputError(
            f"mesh.cell_size = {size:g} does not suit a part of "
            f"{' x '.join(f'{length:.6g}' for length in extents)}; it is in the file's own unit, "
            f"and {default_size(surface):g} would do"
        )
    slack, low, cells = _slack(surface, size), [], []
    held = _held_facets(envelope, [support.where for support in config.supports])
    for axis, (start, end) in enumerate(surface.bounds.T):
        plane = None
        for corners in (held, surface.corners):
            if plane is None and AXES[axis] not in config.design.symmetry:
                plane = _best_plane(surface, corners, axis, size)
        if plane is None:
            count = max(math.ceil((end - start - slack) / size), 1)
            plane = (start + end - count * size) / 2
        low.append(plane - size * math.ceil((plane - start - slack) / size))
        cells.append(max(math.ceil((end - low[-1] - slack) / size), 1))
    return Frame(np.array(low), size, cells, slack / size)
