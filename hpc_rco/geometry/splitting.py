"""More vertices on a surface, with no change of its shape."""

from collections.abc import Callable

import numpy as np

from hpc_rco.geometry.surface import Surface, lengths
from hpc_rco.helpers.arrays import Array

#: Gives the wanted length of an edge at each of some points (n, 3).
Sizes = Callable[[Array], Array]


def split(surface: Surface, sides: Array, points: Array) -> Surface:
    """Put new `points` on these `sides`, of which no two are twins."""
    added = np.full(len(surface.starts), -1)
    added[sides] = added[surface.twins[sides]] = len(surface.points) + np.arange(len(sides))
    added, points = added.reshape(-1, 3), np.concatenate([surface.points, points])
    triangles, patches = surface.facets, surface.faces
    while (cut := (added >= 0).any(axis=1)).any():
        # The longest side goes first, which gives the better triangles.
        spans = lengths(points[triangles[cut]] - points[np.roll(triangles[cut], -1, axis=1)])
        order = (np.where(added[cut] >= 0, spans, -1).argmax(axis=1)[:, None] + range(3)) % 3
        a, b, c = np.take_along_axis(triangles[cut], order, axis=1).T
        middle, on_bc, on_ca = np.take_along_axis(added[cut], order, axis=1).T
        none = np.full(len(a), -1)
        triangles = np.hstack([triangles[~cut].T, [a, middle, c], [middle, b, c]]).T
        added = np.hstack([added[~cut].T, [none, none, on_ca], [none, on_bc, none]]).T
        patches = np.concatenate([patches[~cut], patches[cut], patches[cut]])
    return Surface(points, triangles, patches)


def refined(surface: Surface, sizes: Sizes) -> Surface:
    """Halve the edges until none is longer than twice the size."""
    while True:
        sides = np.flatnonzero(surface.starts < surface.ends)
        middles = (surface.points[surface.starts[sides]] + surface.points[surface.ends[sides]]) / 2
        long = surface.side_lengths[sides] > 2 * sizes(middles)
        if not long.any():
            return surface
        surface = split(surface, sides[long], middles[long])


def imprinted(surface: Surface, axis: int, value: float, among: Array, slack: float) -> Surface:
    """Give the triangles `among` edges along a plane. Vertices within `slack` count as on it."""
    heights = surface.points[:, axis] - value
    below, above = heights[surface.starts], heights[surface.ends]
    wanted = np.repeat(among, 3) | among[surface.twins // 3]
    sides = np.flatnonzero(wanted & (below < -slack) & (above > slack))
    along = (below[sides] / (below[sides] - above[sides]))[:, None]
    starts, ends = surface.points[surface.starts[sides]], surface.points[surface.ends[sides]]
    points = starts + along * (ends - starts)
    points[:, axis] = value
    return split(surface, sides, points)
