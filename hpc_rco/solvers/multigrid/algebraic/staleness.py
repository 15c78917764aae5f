"""When to refill coarse levels that were made for an earlier design. They only steer CG."""

import numpy as np

from hpc_rco.helpers.arrays import Array
from hpc_rco.parallel.collective import Comm, largest, total

#: The work of a refill, in cycles for up to four loads. Stale levels cost far more iterations.
_REFILL = 5.0
#: The share of a cycle that is wasted, for each unit of the mean and of the largest drift.
_BY_MEAN, _BY_LARGEST = 2.0, 0.04
_KEYS = "aggregation_moduli", "aggregation_waste", "aggregation_cycles"


class Staleness:
    """Asks for a refill once the cycles that stale levels waste would have paid for it.

    A cell's *drift* is |log| of its modulus over that of the last refill. The mean drift weights
    each cell by the larger of the two. A method that answers True counts on a refill.
    """

    def __init__(self, comm: Comm) -> None:
        self._comm, self._moduli = comm, np.zeros(0)
        self._reference: Array | None = None  # the moduli of the last refill
        self._rate = 0.0  # the share of each cycle that is wasted now
        self._waste = 0.0  # in cycles, since the last refill
        self._cycles = 0.0  # since the moduli last changed
        self._most = 0.0  # the largest drift

    def spectral_growth(self) -> float:
        """How far the largest eigenvalue of D^-1 K may have risen since the last refill.

        It rises with the contrast between neighbours: by up to 60% on tetrahedra, from none to 1e9.
        """
        return 1 + min(0.05 * max(self._most - 1, 0), 0.6)

    def _is_due(self, waste: float) -> bool:
        if is_due := waste > _REFILL:
            self._reference, self._rate, self._waste, self._most = self._moduli, 0.0, 0.0, 0.0
        return is_due

    def is_due_for(self, moduli: Array) -> bool:
        """Take a new design, whose solves are expected to be as long as the last's. Collective."""
        self._moduli, expected, self._cycles = moduli.copy(), max(self._cycles, 3.0), 0.0
        if self._reference is None:
            return self._is_due(np.inf)
        drift = np.abs(np.log(moduli / self._reference))
        weights = np.maximum(moduli, self._reference)
        weighted, weight = total(self._comm, [drift @ weights, weights.sum()])
        self._most = largest(self._comm, drift.max(initial=0))
        self._rate = float(_BY_MEAN * weighted / weight + _BY_LARGEST * self._most)
        return self._is_due(self._waste + expected * self._rate)

    def is_due_before_cycle(self, loads: int) -> bool:
        """Count a cycle. This asks for a refill only in solves far longer than was expected."""
        work = max(loads / 4, 1.0)
        self._cycles += work
        self._waste += work * self._rate
        return self._is_due(self._waste / 1.5)

    def state(self) -> dict[str, Array]:
        if self._reference is None:
            return {}
        return dict(zip(_KEYS, (self._reference, np.array(self._waste), np.array(self._cycles))))

    def restore(self, state: dict[str, Array]) -> Array | None:
        """Returns the moduli to refill for, if the state is one of this class's."""
        if all(key in state for key in _KEYS):
            self._reference, waste, cycles = (state[key] for key in _KEYS)
            self._waste, self._cycles = float(waste), float(cycles)
        return self._reference
