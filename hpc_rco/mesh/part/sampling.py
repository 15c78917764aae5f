"""Points that stand for some of a part's true shape, and their way to the grid's nodes.

All is in grid units, and nothing communicates. A point is the business of the process that owns
the node nearest to it, which holds all the cells around that node.
"""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from hpc_rco.geometry.cutting import cut
from hpc_rco.helpers.arrays import Array, chunks
from hpc_rco.mesh.conditions import Conditions
from hpc_rco.mesh.part.envelope import Subset
from hpc_rco.mesh.part.grid import PartGrid

_GAUSS = 0.5 + np.array([-0.5, 0.5]) / np.sqrt(3)
#: A point or a line passes over a cell with less, which would bend under it as the part does not.
STURDY_SHARE = 0.2
#: A support holds the node nearest to a point this far below the surface. Holding the outer nodes
#: of a cell with the share s adds the length 1 / s - s to the part, and holding the inner ones
#: takes s off it. The two errors are equal at s = 0.707.
_DEPTH = 0.207


@dataclass
class Samples:
    points: Array  # (n, dim)
    weights: Array  # (n,) lengths, areas or volumes
    normals: Array  # (n, dim) outward on an area, and else 0
    facets: Array  # (n,) on an area, the facet that each is of

    @classmethod
    def of(cls, points: Array, weights: Array | None = None) -> "Samples":
        weights = np.ones(len(points)) if weights is None else weights
        return cls(points, weights, np.zeros(points.shape), np.zeros(len(points), int))

    @classmethod
    def join(cls, parts: list["Samples"]) -> "Samples":
        return cls(*map(np.concatenate, zip(*(vars(part).values() for part in parts))))

    def where(self, keep: Array) -> "Samples":
        return Samples(self.points[keep], self.weights[keep], self.normals[keep], self.facets[keep])


def _nearest_nodes(grid: PartGrid, points: Array) -> Array:
    # Not quite a half, so that rounding does not decide for a plane midway between two nodes.
    return np.floor(points + 0.4999).astype(int).clip(0, grid.cells)


def _is_mine(grid: PartGrid, points: Array) -> Array:
    nodes = _nearest_nodes(grid, points)
    return ((nodes >= grid.lattice.low) & (nodes < grid.lattice.high)).all(axis=1)


def _cells_of(grid: PartGrid, points: Array) -> Array:
    return np.floor(points).astype(int).clip(0, np.array(grid.cells) - 1)


def on_grid(grid: PartGrid, samples: Samples) -> Samples:
    """Those that are this process's, and that have a cell nearby to act on."""
    samples = samples.where(_is_mine(grid, samples.points))
    return samples.where(grid.owned[grid.packing.slots_at(_nearest_nodes(grid, samples.points))])


def _ends_within_cell(grid: PartGrid, samples: Samples, far: Array) -> Array:
    """Along which axes (n, dim) a face runs, and ends with the part before the `far` node."""
    is_cut = grid.slot_shares[grid.packing.slots_at(_cells_of(grid, _below(samples, 1e-3)))] < 1
    ends = (np.abs(samples.normals) < 0.1) & (is_cut & samples.normals.any(axis=1))[:, None]
    rows, axes = np.nonzero(ends)
    probes = _below(samples, 0.02)[rows]
    probes[np.arange(len(rows)), axes] = far[rows, axes]
    ends[rows, axes] = ~grid.envelope.surface.contains(grid.frame.to_part(probes))
    return ends


def _below(samples: Samples, depth: float) -> Array:
    return samples.points - depth * samples.normals


def nearest_slots(grid: PartGrid, samples: Samples) -> Array:
    """The nodes that stand for the samples, as in a support, ghosts included.

    Where a face ends within a cell, the cell's material is spread over all of it, and so is the
    face. Otherwise the rim of a clamped face would be loose.
    """
    nodes = _nearest_nodes(grid, _below(samples, _DEPTH))
    is_absent = grid.node_ids()[grid.packing.slots_at(nodes)] < 0
    nodes[is_absent] = _nearest_nodes(grid, samples.points[is_absent])
    far = 2 * _cells_of(grid, samples.points) + 1 - nodes
    ends = _ends_within_cell(grid, samples, far)
    rims = np.flatnonzero(ends.any(axis=1))
    beyond = np.where(ends[rims] & (grid.shape.nodes[:, None] > 0), far[rims], nodes[rims])
    slots = np.unique(np.append(grid.packing.slots_at(nodes), grid.packing.slots_at(beyond)))
    return slots[grid.node_ids()[slots] >= 0]


def carrying_cells(grid: PartGrid, samples: Samples) -> Array:
    """The indices (n, dim) of the cell whose shape functions carry each sample to the nodes.

    Those reproduce linear functions, also a little outside their cell, so sums and moments stay.
    """
    points, cells = samples.points, _cells_of(grid, samples.points)
    least = np.where(samples.normals.any(axis=1), 0, STURDY_SHARE)
    weak = np.flatnonzero(grid.slot_shares[grid.packing.slots_at(cells)] <= least)
    around = _nearest_nodes(grid, points[weak])[:, None] - grid.shape.nodes.astype(int)
    around = around.clip(0, np.array(grid.cells) - 1)
    shares = grid.slot_shares[grid.packing.slots_at(around)]
    outside = (np.abs(points[weak, None] - around - 0.5) - 0.5).clip(0).sum(axis=2)
    # The nearest cell that will do, or else the fullest.
    scores = np.where(shares > least[weak, None], 4 - outside.round(9), shares)
    cells[weak] = around[np.arange(len(weak)), scores.argmax(axis=1)]
    return cells


def corner_weights(grid: PartGrid, within: Array) -> Array:
    """The shape functions (n, corners) at points that are `within` (n, dim) their cells."""
    return np.column_stack([np.where(at, within, 1 - within).prod(1) for at in grid.shape.nodes])


def to_nodes(grid: PartGrid, samples: Samples, values: Array) -> Array:
    """Share out `values` (n, k) to sums (k, slots) that include ghosts."""
    cells, sums = carrying_cells(grid, samples), np.zeros((values.shape[1], grid.slots))
    slots, place = np.unique(grid.packing.slots_at(cells), return_inverse=True)
    for weights, nodes in zip(
        corner_weights(grid, samples.points - cells).T, grid.corners(slots).T
    ):
        for row, column in zip(sums, values.T):
            row[nodes] += np.bincount(place, weights * column, len(slots))
    return sums


class Sampler:
    """This process's samples of a `subset` of the part, where it meets the `conditions`."""

    def __init__(self, grid: PartGrid, subset: Subset, conditions: Conditions | None = None):
        self._grid, self._subset, self._conditions = grid, subset, conditions
        frame, lattice = grid.frame, grid.lattice
        self._window = np.array([lattice.origin, np.minimum(lattice.high, grid.cells)])
        self._planes = np.array([[-1.0] * grid.dim, np.add(grid.cells, 1.0)])
        self._box, self._slack = self._planes, np.full(grid.dim, frame.rounding)
        if conditions is not None:
            self._slack = np.maximum(conditions.slack / frame.size, frame.rounding)
            self._planes = frame.to_grid(conditions.box())
            hull = frame.to_grid(conditions.hull())
            low, high = hull[0] - 2 * self._slack, hull[1] + 2 * self._slack
            self._box = np.array(
                [np.maximum(self._planes[0], low), np.minimum(self._planes[1], high)]
            )

    def _kept(self, samples: Samples) -> Samples:
        samples = on_grid(self._grid, samples)
        if self._conditions is None:
            return samples
        return samples.where(self._conditions.meet(self._grid.frame.to_part(samples.points)))

    def _on_facets(self, corners: Array, box: Array, exposed: bool) -> Samples:
        """Cut at half the cell size, so that each fragment has one nearest node."""
        grid = self._grid
        if (box[0] > box[1]).any():
            corners = corners[:0]
        fragments = cut(2 * corners, 2 * self._window + [[0], [1]], 2 * box)
        areas = np.linalg.norm(fragments.areas, axis=1)
        samples = Samples(
            (fragments.points.reshape(-1, grid.dim) / 2).clip(*self._box),
            np.repeat(areas / 2 ** (grid.dim - 1) / 3, 3),
            np.repeat(fragments.areas / areas[:, None], 3, axis=0),
            np.repeat(fragments.facets, 3),
        )
        samples = self._kept(samples.where(samples.weights > 1e-10))
        if not exposed:
            return samples
        points = grid.frame.to_part(samples.points)
        samples.weights *= grid.envelope.surface.exposure(points, samples.normals)
        return samples.where(samples.weights > 0)

    def _snapped(self, corners: Array) -> Array:
        """On the planes of x, y and z, if only rounding says otherwise."""
        corners = self._grid.frame.to_grid(corners)
        for plane in self._planes:
            corners = np.where(np.abs(corners - plane) <= self._slack, plane, corners)
        return corners

    def surface(self) -> Samples:
        """On areas of the part's surface."""
        return self._on_facets(self._snapped(self._subset.outer), self._box, True)

    def interfaces(self) -> Samples:
        """On areas within the part."""
        samples = self._on_facets(self._snapped(self._subset.inner), self._box, False)
        return Samples.of(samples.points, samples.weights)

    def rims(self) -> Samples:
        """On the lines where the surface meets the planes of x, y and z, found as thin strips."""
        widened = self._box + np.array([-self._slack, self._slack])
        samples = self._on_facets(self._snapped(self._subset.outer), widened, True)
        return Samples.of(samples.points, samples.weights)

    def _steps(self, corners: Array, axis: int) -> Array:
        """Where along an axis a solid with these facets begins or ends, if that is plain.

        So it is on a line, and at flat faces. Elsewhere a cell's Gauss points tell in from out.
        """
        low, high = self._box + np.array([-self._slack, self._slack])
        corners = corners[((corners.max(axis=1) >= low) & (corners.min(axis=1) <= high)).all(1)]
        if (self._box[0] < self._box[1]).sum() == 1:
            whole = np.array([[-1] * self._grid.dim, np.add(self._grid.cells, 1)])
            return cut(corners, whole, np.array([low, high])).points[:, :, axis].reshape(-1)
        heights = corners[:, :, axis]
        heights = np.unique(heights[np.ptp(heights, axis=1) == 0])
        return heights if len(heights) <= self._grid.cells[axis] else heights[:0]

    def _along_axis(self, corners: Array, axis: int) -> tuple[Array, Array]:
        """Gauss points and weights in each cell's stretch of the box, or the box's one value."""
        low, high = self._box[:, axis]
        if low == high:
            return np.array([low]), np.ones(1)
        ends = np.arange(self._window[0, axis], self._window[1, axis] + 1)
        ends = np.append(ends, self._steps(corners, axis).clip(*self._window[:, axis]))
        ends = np.unique(ends.clip(low, high)) if low < high else ends[:0]
        lengths = np.diff(ends)
        return (ends[:-1, None] + np.outer(lengths, _GAUSS)).reshape(-1), np.repeat(lengths / 2, 2)

    def volume(self) -> Iterator[Samples]:
        """Within the solid, or on the plane or line that x, y and z cut from it: in batches."""
        grid, solid = self._grid, self._subset.solid
        if solid is None:
            return
        corners = self._snapped(solid.corners)
        *across, (heights, thicknesses) = (self._along_axis(corners, a) for a in range(grid.dim))
        layer = math.prod(len(points) for points, _ in across)
        for part in chunks(len(heights), (1 << 18) // max(layer, 1)):
            axes = [*across, (heights[part], thicknesses[part])]
            points, weights = (np.stack(np.meshgrid(*each), -1) for each in zip(*axes))
            samples = Samples.of(points.reshape(-1, grid.dim), weights.prod(axis=-1).reshape(-1))
            samples = self._kept(samples)
            inside = np.zeros(len(samples.points), bool)
            if solid is grid.envelope.surface:
                inside = (
                    grid.slot_shares[grid.packing.slots_at(_cells_of(grid, samples.points))] == 1
                )
                inside &= ((samples.points >= 0) & (samples.points <= grid.cells)).all(axis=1)
            doubtful = grid.frame.to_part(samples.points[~inside])
            inside[~inside] = solid.contains(doubtful, self._slack.max() * grid.frame.size)
            yield samples.where(inside)

    def edges(self) -> Samples:
        ends = self._grid.frame.to_grid(self._subset.edges)
        lengths = np.linalg.norm(ends[:, 1] - ends[:, 0], axis=1)
        counts = np.ceil(4 * lengths).astype(int)
        edge = np.repeat(np.arange(len(ends)), counts)
        step = np.arange(len(edge)) - np.repeat(np.cumsum(counts) - counts, counts)
        along = ((step + 0.5) / counts[edge])[:, None]
        points = ends[edge, 0] + along * (ends[edge, 1] - ends[edge, 0])
        return self._kept(Samples.of(points, lengths[edge] / counts[edge]))

    def points(self) -> Samples:
        return self._kept(Samples.of(self._grid.frame.to_grid(self._subset.points)))

    def inside(self) -> Iterator[Samples]:
        """Everything but the areas of the surface."""
        return itertools.chain([self.interfaces(), self.edges(), self.points()], self.volume())
