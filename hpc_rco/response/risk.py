"""Risk measures: scalar functions of the scenarios' compliances C, with their derivatives."""

from collections.abc import Callable

import numpy as np

from hpc_rco.helpers.arrays import Array

#: Compliances in; the value and its derivative by each compliance out.
Risk = Callable[[Array], tuple[float, Array]]


def mean(compliances: Array, probabilities: Array) -> tuple[float, Array]:
    return float(probabilities @ compliances), probabilities


def std(compliances: Array, probabilities: Array) -> tuple[float, Array]:
    """std**2 = sum(p (C - mean)**2) / (1 - sum(p**2)). Where it is 0, so is the derivative."""
    centre = probabilities @ compliances
    deviations: Array = compliances - centre
    freedom = 1 - probabilities @ probabilities
    slopes = probabilities * deviations
    value = float(np.sqrt(slopes @ deviations / freedom)) if freedom > 1e-15 else 0.0
    # A spread at the level of rounding has a derivative of full size and random sign.
    return value, slopes * (1 / (freedom * value) if value > 1e-9 * centre else 0)


def mean_std(compliances: Array, probabilities: Array, factor: float) -> tuple[float, Array]:
    spread, slopes = std(compliances, probabilities)
    return mean(compliances, probabilities)[0] + factor * spread, probabilities + factor * slopes


def cvar_caps(probabilities: Array, level: float) -> Array:
    return np.minimum(probabilities / (1 - level), 1)


def worst_mixture(compliances: Array, caps: Array) -> tuple[float, Array]:
    """The largest w . C over weights w that sum to 1 and stay below `caps`, and those weights.

    With `cvar_caps` that is cvar, and with caps of 1 the maximum. Ties share their weight.
    """
    tail = np.arange(len(caps))
    if (enough := int(2 / caps.mean()) + 1) < len(caps):  # spare most of the sort
        top = np.argpartition(compliances, -enough)[-enough:]
        tail = top if caps[top].sum() > 1 else tail
    order = tail[np.argsort(-compliances[tail])]
    filled = np.minimum(np.cumsum(caps[order]), 1)
    threshold = compliances[order[np.searchsorted(filled, filled[-1] - 1e-13)]]
    tied = caps * (np.abs(compliances - threshold) <= 1e-9 * threshold)
    weights = caps * (compliances > threshold) * (tied == 0)
    weights += tied * (1 - weights.sum()) / tied.sum()
    return float(np.diff(filled, prepend=0) @ compliances[order]), weights


def statistics(compliances: Array, probabilities: Array, cvar_level: float) -> dict[str, float]:
    """The exact figures. `max` and `min` cover every scenario, those of weight 0 too."""
    return {
        "mean": mean(compliances, probabilities)[0],
        "std": std(compliances, probabilities)[0],
        "cvar": worst_mixture(compliances, cvar_caps(probabilities, cvar_level))[0],
        "max": float(compliances.max()),
        "min": float(compliances.min()),
    }
