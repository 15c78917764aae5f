"""One section all along an axis."""

import numpy as np

from hpc_rco.helpers.arrays import Array
from hpc_rco.mesh.grid.box import Grid
from hpc_rco.mesh.grid.columns import Box, Columns


class Extrusion:
    """Every cell of a column, absent or not, takes the column's mean by volume.

    It works on this process's box of cells (z, y, x). Everything is collective.
    """

    def __init__(self, grid: Grid, axis: int) -> None:
        self._columns = Columns(grid, axis)
        volumes = self._columns.of_box(Box(grid).fill(grid.volumes()))
        self._weights = volumes / np.maximum(volumes.sum(axis=0), 1e-300)

    def apply(self, box: Array) -> Array:
        means = (self._columns.of_box(box) * self._weights).sum(axis=0)
        return self._columns.to_box(np.broadcast_to(means, self._columns.shape))

    def adjoint(self, gradient: Array) -> Array:
        return self._columns.to_box(self._columns.of_box(gradient).sum(axis=0) * self._weights)
