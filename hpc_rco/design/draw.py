"""No undercuts: every void cell can be reached in a straight line from one of some sides."""

from collections.abc import Callable, Sequence

import numpy as np

from hpc_rco.config.regions import AXES
from hpc_rco.design.projection import Adjoint
from hpc_rco.helpers.arrays import Array
from hpc_rco.mesh.grid.box import Grid
from hpc_rco.mesh.grid.columns import Columns
from hpc_rco.parallel.collective import total

_SHIFT = 0.05  # which keeps the highest power of a void cell within floating point
_FIRST_POWER, _POWER_PER_BETA, _LAST_POWER = 20.0, 3.0, 200.0


def _sums_from_start(columns: Array) -> Array:
    return np.cumsum(columns, axis=0)


def _sums_from_end(columns: Array) -> Array:
    return np.cumsum(columns[::-1], axis=0)[::-1]


class _Side:
    def __init__(self, grid: Grid, name: str) -> None:
        self._columns = Columns(grid, AXES.index(name[1]))
        self.length = self._columns.shape[0]
        self._inwards, self._outwards = _sums_from_start, _sums_from_end
        if name[0] == "+":
            self._inwards, self._outwards = _sums_from_end, _sums_from_start

    def _summed(self, sums: Callable[[Array], Array], box: Array) -> Array:
        return self._columns.to_box(sums(self._columns.of_box(1.0 * box)))

    def before(self, box: Array) -> Array:
        """The sum over each cell and those between it and this side."""
        return self._summed(self._inwards, box)

    def behind(self, box: Array) -> Array:
        """The sum over each cell and those that it hides: the adjoint of `before`."""
        return self._summed(self._outwards, box)


class Draw:
    """A running maximum from each side, and the minimum of those, both as p-norms.

    With u = field + shift, a side's S is the mean over a column of u**p, in which the cells behind
    count as void. The result is (harmonic mean of the sides' S)**(1 / p) - shift. S never falls
    along a column, so one side leaves no undercut at any level, for any p.

    It works on this process's box of cells (z, y, x). Everything is collective.
    """

    def __init__(self, grid: Grid, sides: Sequence[str]) -> None:
        self._comm, self._sides = grid.comm, [_Side(grid, name) for name in sorted(set(sides))]

    def apply(self, box: Array, beta: float) -> tuple[Array, Adjoint]:
        power = min(_FIRST_POWER + _POWER_PER_BETA * beta, _LAST_POWER)
        shifted, floor = box + _SHIFT, _SHIFT**power
        raised = shifted**power
        above_floor = np.maximum(raised - floor, 0)
        sums = [floor + side.before(above_floor) / side.length for side in self._sides]
        harmonic = len(sums) / np.sum([1 / each for each in sums], axis=0)
        result = harmonic ** (1 / power)

        def adjoint(gradient: Array) -> Array:
            by_raised = np.zeros(box.shape)
            for side, each in zip(self._sides, sums):
                by_sum = gradient * result * (harmonic / each) / each
                by_raised += side.behind(by_sum) / (side.length * len(sums))
            return by_raised * raised / shifted

        return result - _SHIFT, adjoint

    def hidden_by(self, cells: Array) -> Array:
        """Where these cells are, or lie in the way from every side."""
        return np.all([side.before(cells) > 0 for side in self._sides], axis=0)

    def open_up(self, region: Array, free: Array, solid: Array) -> tuple[Array, int]:
        """The cells to leave void so that a void region is reached, and how many cannot be.

        One side serves as much of the region as it can, since two ways out might cut the part in
        two. Of equal sides, it is the one whose way takes the fewest free cells.
        """
        way, waiting = np.zeros(region.shape, bool), region & self.hidden_by(free | solid)
        unblocked = [side.before(solid) == 0 for side in self._sides]
        for _ in self._sides:
            ways = [side.behind(waiting & ok) > 0 for side, ok in zip(self._sides, unblocked)]
            merits = [[(waiting & each).sum(), -(free & each).sum()] for each in ways]
            merits = total(self._comm, merits).tolist()
            way |= ways[merits.index(max(merits))]
            waiting &= ~way
        return way, total(self._comm, waiting.sum())
