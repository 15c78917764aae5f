"""The augmented Lagrangian for a worst case, with one multiplier per scenario.

max and cvar are both the largest w . C over weights w that sum to 1 and stay below caps. At the
optimum, those weights are the multipliers of the scenarios' constraints. The exponential method
of multipliers finds them: it replaces the kink by the smooth function whose derivative is

    w_i = cap_i * sigmoid(multiplier_i + sharpness * (C_i / exact - level)),   sum(w) = 1,

and then moves each multiplier, kept as a log-odds, the way its scenario pulls. At a fixed point
only the scenarios at or above the level carry weight, so w . C is the exact figure although the
sharpness stays moderate. Working in log-odds lets a weight of 0.001 settle as calmly as one of 0.5.
"""

from dataclasses import dataclass

import numpy as np

from hpc_rco.arrays import Array

_SHARPNESS = 8.0
_RATE = 0.5  # of the multipliers' update, per design iteration


@dataclass
class WorstCaseState:
    multipliers: Array
    sharpness: float = _SHARPNESS


def _sigmoid(values: Array) -> Array:
    return 0.5 + 0.5 * np.tanh(0.5 * values)


def _level(scores: Array, caps: Array) -> float:
    """The t at which caps . sigmoid(scores - t) is 1: Newton's method within a bracket."""
    low, high, level = scores.min() - 40, scores.max() + 40, 0.0
    for _ in range(100):
        shares = _sigmoid(scores - level)
        mass = caps @ shares
        if abs(mass - 1) < 1e-12:
            break
        low, high = (level, high) if mass > 1 else (low, level)
        slope = caps @ (shares * (1 - shares))
        level += np.log(mass) * mass / slope if slope > 1e-30 else np.inf
        level = level if low < level < high else (low + high) / 2
    return level


def worst_case_weights(state: WorstCaseState, ratios: Array, caps: Array) -> Array:
    """The weights w for compliances `ratios` times the exact figure."""
    if caps.sum() <= 1 + 1e-12:
        return caps
    scores = state.multipliers + state.sharpness * (ratios - 1)
    return caps * _sigmoid(scores - _level(scores, caps))


def update_multipliers(state: WorstCaseState, ratios: Array, caps: Array, threshold: float) -> None:
    """One step of the multipliers. `threshold` is the ratio from which a scenario counts."""
    if caps.sum() <= 1 + 1e-12:
        return
    excess = ratios - threshold
    scores = state.multipliers + _RATE * state.sharpness * excess
    # Unbounded, a long-idle scenario's multiplier would take as long to come back when needed.
    bound = 4 + 400 * np.abs(excess)
    state.multipliers = (scores - _level(scores, caps)).clip(-bound, bound)


def sharpen(state: WorstCaseState, gap: float, tolerance: float) -> None:
    """The alternative to multipliers: tighten the smoothing while w . C falls short by `gap`."""
    if gap > tolerance:
        state.sharpness = min(1.15 * state.sharpness, 1e5)
