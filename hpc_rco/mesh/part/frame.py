"""Where the grid lies around a part, and how fine it is."""

import math
from dataclasses import dataclass

import numpy as np

from hpc_rco.config.regions import AXES
from hpc_rco.errors import InputError
from hpc_rco.helpers.arrays import Array
from hpc_rco.mesh.surfaces.envelope import Envelope
from hpc_rco.mesh.surfaces.surface import Surface, area_vectors, unit

#: With no cell size given: the cells to aim for, and the most to spend on thin walls.
_USUAL_CELLS, _MOST_CELLS, _MOST_IN_BOX = 100_000, 1_000_000, 8_000_000
_ROUND_SIZES = (1, 1.25, 1.5, 2, 2.5, 3, 4, 5, 6, 8, 10)
_MOST_ALONG_AXIS = 1 << 20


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


def _best_plane(surface: Surface, axis: int, size: float, slack: float) -> float | None:
    """Where a plane of the grid puts the most flat area across this axis on the grid's planes."""
    corners = surface.corners()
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


def place_grid(envelope: Envelope, size: float | None, symmetry: list[str]) -> Frame:
    """Along an axis of `symmetry`, or one with no flat face across it, the box is centred."""
    surface = envelope.surface
    size = envelope.cube_size or size or default_size(surface)
    extents = np.ptp(surface.bounds, axis=0)
    if not 1 - 1e-6 <= extents.max() / size <= _MOST_ALONG_AXIS:
        raise InputError(
            f"mesh.cell_size = {size:g} does not suit a part of "
            f"{' x '.join(f'{length:.6g}' for length in extents)}; it is in the file's own unit, "
            f"and {default_size(surface):g} would do"
        )
    slack, low, cells = min(surface.rounding, 1e-2 * size), [], []
    for axis, (start, end) in enumerate(surface.bounds.T):
        plane = None if AXES[axis] in symmetry else _best_plane(surface, axis, size, slack)
        if plane is None:
            count = max(math.ceil((end - start - slack) / size), 1)
            plane = (start + end - count * size) / 2
        low.append(plane - size * math.ceil((plane - start - slack) / size))
        cells.append(max(math.ceil((end - low[-1] - slack) / size), 1))
    return Frame(np.array(low), size, cells, slack / size)
