"""What is minimised and what is limited: the [problem] table as functions of a design."""

from dataclasses import dataclass

import numpy as np

from hpc_rco.arrays import Array
from hpc_rco.config.schema import Config
from hpc_rco.errors import InputError
from hpc_rco.optimizers import auglag
from hpc_rco.response import risk


@dataclass
class Reading:
    """A term at one design."""

    value: float  # exact
    weights: Array | None  # its derivative by the compliances; None for the volume
    scale: float  # its size, which for every built-in measure is about the value
    gap: float = 0.0  # the share by which weights . C falls short of a worst case


class Term:
    """The volume, or a measure of the compliances. `limit` is None for the objective."""

    def __init__(
        self,
        name: str,
        limit: float | None,
        config: Config,
        probabilities: Array,
        custom: risk.Risk | None = None,
    ) -> None:
        self.name, self.limit, self._custom = name, limit, custom
        self._probabilities, self._std_factor = probabilities, config.problem.std_factor
        self._with_multipliers = config.optimizer.method != "mma"
        self.state: auglag.WorstCaseState | None = None
        if name in ("max", "cvar"):
            level = config.problem.cvar_level
            self._caps = (
                risk.cvar_caps(probabilities, level)
                if name == "cvar"
                else np.ones(len(probabilities))
            )
            self.state = auglag.WorstCaseState(np.zeros(len(probabilities)))

    def read(self, compliances: Array, volume: float) -> Reading:
        if self.name == "volume":
            return Reading(volume, None, max(volume, 1e-9))
        if self.state is not None:
            value = risk.worst_mixture(compliances, self._caps)[0]
            weights = auglag.worst_case_weights(self.state, compliances / (value or 1), self._caps)
            return Reading(
                value, weights, value or 1, 1 - weights @ compliances / value if value else 0
            )
        if self._custom is not None:
            value, weights = _checked(self._custom, compliances)
        elif self.name == "mean":
            value, weights = risk.mean(compliances, self._probabilities)
        else:
            value, weights = risk.mean_std(compliances, self._probabilities, self._std_factor)
        return Reading(
            value, weights, abs(weights @ compliances) + 1e-3 * np.abs(weights) @ compliances or 1
        )

    def exact(self, compliances: Array, volume: float) -> Reading:
        """As `read`, with the weights of the exact figure, which at a tie are one subgradient."""
        reading = self.read(compliances, volume)
        if self.state is not None:
            threshold = risk.worst_mixture(compliances, self._caps)[1]
            tied = np.abs(compliances - threshold) <= 1e-9 * threshold
            reading.weights = weights = self._caps * ((compliances > threshold) & ~tied)
            weights += tied * self._caps * (1 - weights.sum()) / self._caps[tied].sum()
        return reading

    def adapt(self, compliances: Array, reading: Reading, tolerance: float) -> None:
        """Bring a worst case's smooth stand-in closer to it."""
        if self.state is None or not reading.value:
            return
        if self._with_multipliers:
            threshold = risk.worst_mixture(compliances, self._caps)[1] / reading.value
            auglag.update_multipliers(
                self.state, compliances / reading.value, self._caps, threshold
            )
        else:
            auglag.sharpen(self.state, reading.gap, max(tolerance, 4e-4))


def _checked(custom: risk.Risk, compliances: Array) -> tuple[float, Array]:
    result = custom(compliances.copy())
    try:
        value, weights = float(result[0]), np.array(result[1], float)
    except (TypeError, ValueError, IndexError) as error:
        raise InputError("a risk function must return its value and its derivative") from error
    if weights.shape != compliances.shape:
        raise InputError(
            f"the risk function's derivative has shape {weights.shape}, for {len(compliances)} scenarios"
        )
    if not (np.isfinite(value) and np.isfinite(weights).all()):
        raise InputError("the risk function returned a value or derivative that is not finite")
    return value, weights


def build_terms(config: Config, probabilities: Array, custom: risk.Risk | None) -> list[Term]:
    """The objective, then the limits."""
    problem = config.problem
    objective = "custom" if custom else problem.minimize
    terms = [Term(objective, None, config, probabilities, custom)]
    if objective != "volume" and problem.volume_fraction is not None:
        terms.append(Term("volume", problem.volume_fraction, config, probabilities))
    return terms + [
        Term(name, limit, config, probabilities) for name, limit in problem.limits.items()
    ]


def violations(terms: list[Term], readings: list[Reading]) -> Array:
    """value / limit - 1 for each limit."""
    return np.array([r.value / term.limit - 1 for term, r in zip(terms, readings) if term.limit])
