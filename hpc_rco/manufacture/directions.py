"""The owned cells that break a rule with a direction, as masks. Everything is collective."""

from collections.abc import Sequence

import numpy as np

from hpc_rco.config.regions import AXES
from hpc_rco.helpers.arrays import Array
from hpc_rco.mesh.grid.box import Grid
from hpc_rco.mesh.grid.columns import Box, Columns
from hpc_rco.parallel.collective import largest


def off_section(grid: Grid, solid: Array, axis: str) -> Array:
    """The cells that differ from most of their column."""
    box, columns = Box(grid), Columns(grid, AXES.index(axis))
    votes = columns.of_box(box.fill(np.where(solid, 1, -1)))
    return box.pick(columns.to_box(votes * np.where(votes.sum(axis=0) >= 0, 1, -1) < 0))


def undercut(grid: Grid, solid: Array, sides: Sequence[str]) -> Array:
    """The void cells that have a solid cell between them and each of the sides."""
    box, hidden = Box(grid), ~solid
    for side in sides:
        columns, step = Columns(grid, AXES.index(side[1])), -1 if side[0] == "+" else 1
        shadow = np.logical_or.accumulate(columns.of_box(box.fill(solid))[::step])[::step]
        hidden &= box.pick(columns.to_box(shadow))
    return hidden


def overhanging(grid: Grid, solid: Array, direction: str) -> Array:
    """The solid cells above the lowest ones, with no solid cell beneath them or beside that."""
    axis, step = AXES.index(direction[1]), 1 if direction[0] == "+" else -1
    box = Box(grid)
    widened = box.fill(solid)
    for sideways in set(range(grid.dim)) - {axis}:
        columns = Columns(grid, sideways)
        rows = np.pad(columns.of_box(box.fill(solid)), ((1, 1), (0, 0), (0, 0)))
        widened |= columns.to_box(rows[2:] | rows[:-2])
    columns = Columns(grid, axis)
    held = np.zeros(columns.shape, bool)
    held[::step][1:] = columns.of_box(widened)[::step][:-1]
    heights = step * grid.centroids()[:, axis]
    lowest = -largest(grid.comm, -heights[solid].min(initial=np.inf))
    return solid & ~box.pick(columns.to_box(held)) & (heights > lowest)
