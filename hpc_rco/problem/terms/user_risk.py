"""A user's own function of the compliances, as the objective."""

import numpy as np

from hpc_rco.errors import InputError
from hpc_rco.helpers.arrays import Array
from hpc_rco.parallel.collective import Comm, largest, together
from hpc_rco.problem.terms.base import Stored, Term
from hpc_rco.response.base import RiskResponse
from hpc_rco.response.compliance import compliances
from hpc_rco.response.risk import Risk


class RiskChanged(Exception):
    """The function no longer gives what it gave in the run that is resumed."""


def _checked(function: Risk, values: Array) -> tuple[float, Array]:
    result = function(values.copy())
    try:
        value, weights = float(result[0]), np.array(result[1], float)
    except (TypeError, ValueError, IndexError) as error:
        raise InputError("a risk function must return its value and its derivative") from error
    if weights.shape != values.shape:
        raise InputError(
            f"the risk function's derivative has shape {weights.shape}, for {len(values)} scenarios"
        )
    if not (np.isfinite(value) and np.isfinite(weights).all()):
        raise InputError("the risk function returned a value or derivative that is not finite")
    return value, weights


class UserRisk(Term):
    """A function has no digest. So it is known again by its answer to its last compliances."""

    def __init__(self, comm: Comm, function: Risk) -> None:
        super().__init__("custom", RiskResponse(compliances, self._call))
        self._comm, self._function = comm, function
        self._last_call: dict[str, Array] = {}

    def _call(self, values: Array) -> tuple[float, Array]:
        with together(self._comm):  # it may raise on one rank
            value, weights = _checked(self._function, values)
        self._last_call = {"compliances": values, "value": np.array([value]), "weights": weights}
        return value, weights

    def refuse_another(self, values: Array, value: float, weights: Array | None = None) -> None:
        """Raise `RiskChanged` unless these compliances give this value and derivative."""
        new_value, new_weights = self._call(values)
        size = np.abs(new_weights) @ values + abs(value)
        change = abs(new_value - value)
        if weights is not None:
            change += np.abs(new_weights - weights) @ values
        if largest(self._comm, change > 1e-9 * size):
            raise RiskChanged

    def stored(self) -> Stored:
        stored = super().stored()
        stored.shared |= self._last_call
        return stored

    def restore(self, stored: Stored) -> None:
        super().restore(stored)
        if "compliances" in (last := stored.shared):  # format 1 does not have them
            self.refuse_another(last["compliances"], last["value"][0], last["weights"])
