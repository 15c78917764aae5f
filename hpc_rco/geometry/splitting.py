"""More vertices on a shell, with no change of its shape."""

from collections.abc import Callable

import numpy as np

from hpc_rco.geometry.surface import Surface, lengths
from hpc_rco.helpers.arrays import Array

#: Gives the wanted length of an edge at each of some points (n, 3).
Sizes = Callable[[Array], Array]


def split(shell: Surface, sides: Array, points: Array) -> Surface:
    """Put new `points` on these `sides`, of which no two are twins."""
    added = np.full(len(shell.starts), -1)
    added[sides] = added[shell.twins[sides]] = len(shell.points) + np.arange(len(sides))
    added, points = added.reshape(-1, 3), np.concatenate([shell.points, points])
    triangles, patches = shell.facets, shell.faces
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


def refined(shell: Surface, sizes: Sizes) -> Surface:
    """Halve the edges until none is longer than twice the size."""
    while True:
        sides = np.flatnonzero(shell.starts < shell.ends)
        middles = (shell.points[shell.starts[sides]] + shell.points[shell.ends[sides]]) / 2
        long = shell.side_lengths[sides] > 2 * sizes(middles)
        if not long.any():
            return shell
        shell = split(shell, sides[long], middles[long])


def imprinted(shell: Surface, axis: int, value: float, among: Array, slack: float) -> Surface:
    """Give the triangles `among` edges along a plane. Vertices within `slack` count as on it."""
    heights = shell.points[:, axis] - value
    below, above = heights[shell.starts], heights[shell.ends]
    wanted = np.repeat(among, 3) | among[shell.twins // 3]
    sides = np.flatnonzero(wanted & (below < -slack) & (above > slack))
    along = (below[sides] / (below[sides] - above[sides]))[:, None]
    starts, ends = shell.points[shell.starts[sides]], shell.points[shell.ends[sides]]
    points = starts + along * (ends - starts)
    points[:, axis] = value
    return split(shell, sides, points)
