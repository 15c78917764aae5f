"""What is minimised and what is limited: the [problem] table as functions of a design."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from hpc_rco.config.schema import Config
from hpc_rco.errors import InputError
from hpc_rco.helpers.arrays import Array
from hpc_rco.optimizers.auglag import WorkingSet
from hpc_rco.response import risk

_WATCHED = 6  # of the worst scenarios enter a working set at a time


@dataclass
class Reading:
    """A function at one design."""

    value: float
    weights: Array | None  # its derivative by the compliances; None for the volume
    scale: float = 1.0  # its size, which for every built-in measure is about the value


class Term:
    """The volume, or a smooth measure of the compliances. `limit` is None for the objective."""

    def __init__(self, name: str, limit: float | None, measure: risk.Risk | None) -> None:
        self.name, self.limit, self._measure = name, limit, measure
        #: The multiplier of each of its `pieces`.
        self.prices = np.ones(1)

    def read(self, compliances: Array, volume: float) -> Reading:
        if self._measure is None:
            return Reading(volume, None, max(volume, 1e-9))
        value, weights = self._measure(compliances)
        size = abs(weights @ compliances) + 1e-3 * np.abs(weights) @ compliances
        return Reading(value, weights, float(size) or 1.0)

    def pieces(self, compliances: Array, reading: Reading) -> list[Reading]:
        """The smooth functions of which it is the largest, as far as they matter now."""
        return [reading]

    def stored(self) -> dict[str, Array]:
        return {"prices": self.prices}

    def restore(self, arrays: dict[str, Array]) -> None:
        self.prices = arrays["prices"]


class WorstCase(Term):
    """max or cvar."""

    def __init__(self, name: str, limit: float | None, caps: Array) -> None:
        super().__init__(name, limit, lambda compliances: risk.worst_mixture(compliances, caps))
        self._rows, self.prices = sparse.csr_matrix((0, len(caps))), np.zeros(0)
        self._alone = caps >= 1  # a scenario that can be the whole worst case

    def pieces(self, compliances: Array, reading: Reading) -> list[Reading]:
        count = min(_WATCHED, len(compliances))
        top = np.argpartition(-compliances, count - 1)[:count]
        top = top[self._alone[top]]
        singles = sparse.csr_matrix(
            (np.ones(len(top)), top, np.arange(len(top) + 1)), (len(top), len(compliances))
        )
        # Scenarios that tie share the exact weights, and each of them is a better constraint.
        candidates = (
            singles
            if len(top) == count
            else sparse.vstack([sparse.csr_matrix(reading.weights), singles], "csr")
        )
        working = WorkingSet(self._rows, self.prices)
        working.admit(candidates, compliances)
        self._rows, self.prices = working.rows, working.prices
        return [
            Reading(value, row.toarray()[0])
            for value, row in zip(self._rows @ compliances, self._rows)
        ]

    def stored(self) -> dict[str, Array]:
        rows = self._rows
        return {
            "prices": self.prices,
            "weights": rows.data,
            "scenarios": rows.indices,
            "starts": rows.indptr,
        }

    def restore(self, arrays: dict[str, Array]) -> None:
        super().restore(arrays)
        entries = arrays["weights"], arrays["scenarios"], arrays["starts"]
        self._rows = sparse.csr_matrix(entries, (len(self.prices), len(self._alone)))


def _checked(custom: risk.Risk, compliances: Array) -> tuple[float, Array]:
    result = custom(compliances.copy())
    try:
        value, weights = float(result[0]), np.array(result[1], float)
    except (TypeError, ValueError, IndexError) as error:
        raise InputError("a risk function must return its value and its derivative") from error
    if weights.shape != compliances.shape:
        raise InputError(
            f"the risk function's derivative has shape {weights.shape}, for {len(compliances)} "
            "scenarios"
        )
    if not (np.isfinite(value) and np.isfinite(weights).all()):
        raise InputError("the risk function returned a value or derivative that is not finite")
    return value, weights


def build_terms(config: Config, probabilities: Array, custom: risk.Risk | None) -> list[Term]:
    """The objective, then the limits."""
    problem = config.problem

    def term(name: str, limit: float | None) -> Term:
        if name == "cvar" and problem.cvar_level:
            return WorstCase(name, limit, risk.cvar_caps(probabilities, problem.cvar_level))
        if name == "max":
            return WorstCase(name, limit, np.ones(len(probabilities)))
        measures: dict[str, risk.Risk] = {
            "mean": lambda compliances: risk.mean(compliances, probabilities),
            "cvar": lambda compliances: risk.mean(compliances, probabilities),  # at level 0
            "mean_std": lambda compliances: risk.mean_std(
                compliances, probabilities, problem.std_factor
            ),
        }
        return Term(name, limit, measures.get(name))

    terms = [
        Term("custom", None, lambda c: _checked(custom, c))
        if custom
        else term(problem.minimize, None)
    ]
    if terms[0].name != "volume" and problem.volume_fraction is not None:
        terms.append(term("volume", problem.volume_fraction))
    return terms + [term(name, limit) for name, limit in problem.limits.items()]


def violation(terms: list[Term], readings: list[Reading]) -> float:
    """The largest value / limit - 1."""
    return max(
        (r.value / term.limit - 1 for term, r in zip(terms, readings) if term.limit), default=0.0
    )
