"""No overhang beyond 45 degrees: Langelaar's filter, which prints a design layer by layer."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from hpc_rco.config.regions import AXES
from hpc_rco.helpers.arrays import Array
from hpc_rco.mesh.grid.box import Grid
from hpc_rco.mesh.grid.columns import Columns
from hpc_rco.parallel.collective import largest

_FIRST_SHARPNESS, _SHARPNESS_PER_BETA, _LAST_SHARPNESS = 20.0, 3.0, 200.0


@dataclass
class Printed:
    """Boxes of cells (z, y, x)."""

    field: Array
    support: Array  # what each cell rests on
    #: From gradients by those two to the gradient by the blueprint.
    adjoint: Callable[[Array, Array | None], Array]


class Overhang:
    """printed = min(blueprint, s + gain max(0, s - 1/2)), where a cell's support s is the max of
    what is printed in the cell beneath it and in that cell's neighbours.

    Each max and min is smoothed as a mean with weights exp(+-k value). Unlike p-norms, these
    return equal values unchanged, so a thin uniform design does not fade over many layers. Kept
    cells count as printed whatever they rest on.

    It works on this process's box of cells (z, y, x). Everything is collective.
    """

    def __init__(
        self,
        grid: Grid,
        direction: str,
        allowed: Array,
        kept: Array,
        gain: float,
        even_axis: int | None = None,
    ) -> None:
        """The plate is under the lowest `allowed` cell. Along `even_axis`, no field varies."""
        self._columns = columns = Columns(grid, AXES.index(direction[1]))
        self._rim, self._step = columns.rim(), 1 if direction[0] == "+" else -1
        self._gain = gain
        self._allowed, self._kept = self._layers(allowed), self._layers(kept)
        count, rows, places = columns.shape
        lowest = np.flatnonzero(self._allowed.any(axis=(1, 2))).min(initial=count)
        self._base = -largest(grid.comm, -lowest)
        steps = [(1, 1)]
        for axis, pair in zip(columns.across, ([(0, 1), (2, 1)], [(1, 0), (1, 2)])):
            steps += pair if axis != even_axis else []
        #: Each picks one support for every cell out of a layer with a rim.
        self._beneath = [np.s_[i : i + rows, j : j + places] for i, j in steps]

    def _layers(self, box: Array) -> Array:
        return self._columns.of_box(box)[:: self._step]

    def _box(self, layers: Array) -> Array:
        return self._columns.to_box(layers[:: self._step])

    def apply(self, box: Array, beta: float) -> Printed:
        sharpness = min(_FIRST_SHARPNESS + _SHARPNESS_PER_BETA * beta, _LAST_SHARPNESS)
        blueprint, inner = self._layers(box), self._beneath[0]
        printed = np.pad(np.where(self._kept, 1, blueprint), ((0, 0), (1, 1), (1, 1)))
        weights, support = np.zeros(printed.shape), np.ones(blueprint.shape)
        sums, share = np.ones(blueprint.shape), np.ones(blueprint.shape)
        gains, bearing = np.ones((2, *blueprint.shape))
        changing = self._allowed & ~self._kept
        for layer in range(self._base + 1, len(blueprint)):
            below, wanted = printed[layer - 1], blueprint[layer]
            self._rim.update(below.reshape(-1))
            weights[layer - 1] = weight = np.exp(sharpness * (below - 1))
            weighted = weight * below
            sums[layer] = sum(weight[each] for each in self._beneath)
            support[layer] = held = sum(weighted[each] for each in self._beneath) / sums[layer]
            above = 1 / (1 + np.exp(sharpness * (0.5 - held)))
            gains[layer] = 1 + self._gain * above * (1 + sharpness * (1 - above) * (held - 0.5))
            bearing[layer] = held = held + self._gain * above * (held - 0.5)
            share[layer] = 1 / (1 + np.exp(sharpness * (wanted - held)))  # of the blueprint
            least = held + share[layer] * (wanted - held)
            printed[layer][inner] = np.where(changing[layer], least, self._kept[layer])

        def adjoint(by_field: Array, by_support: Array | None) -> Array:
            gradient = self._layers(by_field)
            direct = np.zeros(gradient.shape) if by_support is None else self._layers(by_support)
            by_wanted = share * (1 - sharpness * (1 - share) * (blueprint - bearing))
            by_held = (1 - by_wanted) * gains * changing
            for layer in range(len(blueprint) - 1, self._base, -1):
                pull = (gradient[layer] * by_held[layer] + direct[layer]) / sums[layer]
                # d support / d below = weight (1 + k (below - support)) / sum of weights
                factor, by_below = sharpness * printed[layer - 1] + 1, np.zeros(printed.shape[1:])
                level = sharpness * support[layer]
                for each in self._beneath:
                    by_below[each] += pull * (factor[each] - level)
                by_below *= weights[layer - 1]
                self._rim.accumulate(by_below.reshape(-1))
                gradient[layer - 1] += by_below[inner]
            return self._box(gradient * by_wanted * changing)

        return Printed(self._box(printed[:, 1:-1, 1:-1]), self._box(support), adjoint)
