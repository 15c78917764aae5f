"""How well the design holds up the solid regions while they are printed."""

from dataclasses import dataclass

import numpy as np

from hpc_rco.design.projection import Field
from hpc_rco.helpers.arrays import Array
from hpc_rco.parallel.collective import total
from hpc_rco.response.analysis import Analysis
from hpc_rco.response.base import Reading

_SOFTNESS = 0.03
#: The root mean square shortfall that is let through.
_ALLOWED = 0.05


@dataclass
class SupportReading(Reading):
    support: Field  # by which its gradient is


class SolidSupport:
    """1 + the root mean square of max(0, level - support), less what is allowed.

    So it is at most 1 if the `cells` rest on material.
    """

    def __init__(self, cells: Array, level: float) -> None:
        self._cells, self._level = np.flatnonzero(cells), level

    def read(self, analysis: Analysis) -> SupportReading:
        support = analysis.design.support
        assert support is not None
        gaps = (self._level - support.values[self._cells]) / _SOFTNESS
        shortfalls = _SOFTNESS * np.logaddexp(0, gaps)
        squares, count = total(analysis.comm, [shortfalls @ shortfalls, len(gaps)])
        mean = float(np.sqrt(squares / count))

        def gradient() -> Array:
            result = np.zeros(len(support.values))
            result[self._cells] = -shortfalls / (1 + np.exp(-gaps)) / (count * mean)
            return result

        return SupportReading(1 + mean - _ALLOWED, 1.0, gradient, support)
