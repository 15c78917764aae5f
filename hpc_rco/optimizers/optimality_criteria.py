"""A bounded step with a given change of volume, by an optimality criterion. It is serial.

Each variable moves by step log(B / p) / 2, which is Newton's step for a function like a high power.
Here B is what a unit of its volume gains, summed over the functions with their multipliers. The
price p is set by the change of volume.
"""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq

from hpc_rco.helpers.arrays import Array

#: A limit's multiplier is about 1, beside the objective's. One that cannot be met must leave the
#: objective a say.
_MOST_MULTIPLIER = 6.0
_LONGEST = 2.0  # in steps
_UPDATES, _RATE = 30, 8.0  # of the multipliers' logarithms, by their functions' predicted values


@dataclass
class Linear:
    """A function's model. The largest of those that are `is_minimised` is the objective."""

    value: float  # any other is to be at most 0
    gradient: Array
    is_minimised: bool


def _with_volume(gains: Array, volumes: Array, change: float, least: Array, step: float) -> Array:
    scale = volumes @ gains.clip(0) / volumes.sum() or 1.0
    logs = np.log(gains.clip(0) / scale + 1e-6)

    def moves(log_price: float) -> Array:
        return (step * (logs - log_price) / 2).clip(least, _LONGEST * step)

    def surplus(log_price: float) -> float:
        return float(volumes @ moves(log_price) - change)

    low, high = -20.0, 20.0
    if surplus(low) <= 0 or surplus(high) >= 0:
        return moves(low if surplus(low) <= 0 else high)
    return moves(brentq(surplus, low, high, xtol=1e-9))


def optimality_step(
    functions: list[Linear], volumes: Array, change: float, least: Array, step: float
) -> Array:
    """Moves of at least `least`, with volumes . moves = `change` as far as `step` allows."""
    values, gradients = (
        np.array([f.value for f in functions]),
        np.array([f.gradient for f in functions]),
    )
    is_minimised = np.array([f.is_minimised for f in functions])
    multipliers = np.where(is_minimised, 1 / is_minimised.sum(), 0.3)
    for _ in range(_UPDATES if len(functions) > 1 else 1):
        moves = _with_volume(-multipliers @ gradients / volumes, volumes, change, least, step)
        predicted = values + gradients @ moves
        predicted[is_minimised] -= predicted[is_minimised] @ multipliers[is_minimised]
        multipliers = (multipliers * np.exp((_RATE * predicted).clip(-1, 1))).clip(
            0, _MOST_MULTIPLIER
        )
        multipliers[is_minimised] /= multipliers[is_minimised].sum()
    return moves
