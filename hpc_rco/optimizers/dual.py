"""Maximise a concave function of a few prices, none negative."""

from collections.abc import Callable

import numpy as np

from hpc_rco.helpers.arrays import Array

#: The most that a unit of violation may cost. It lets a step go on where none is feasible.
_PRICE_CAP = 1e4
_TOLERANCE = 1e-11


def _newton_direction(prices: Array, slope: Array, curvature: Array, free: Array) -> Array:
    # The damping bounds a step where every variable is at a limit, and the curvature is 0.
    damping = 0.1 * np.abs(slope) / (prices + 1) + 1e-12 * curvature.diagonal() + 1e-30
    damped = curvature + np.diag(damping)
    while True:
        direction = np.zeros(len(prices))
        direction[free] = np.linalg.solve(damped[np.ix_(free, free)], slope[free])
        blocked = np.where(direction > 0, prices >= _PRICE_CAP, (prices <= 0) & (direction < 0))
        if not blocked.any():
            return direction
        free = free & ~blocked


def maximise(derivatives: Callable[[Array], tuple[Array, Array]], prices: Array) -> Array:
    """Projected Newton steps, each bracketed on its slope, as the function is piecewise smooth.

    `derivatives` gives the gradient and minus the Hessian. Its last call is at the result.
    """
    slope, curvature = derivatives(prices)
    for _ in range(100):
        free = ((prices > 0) | (slope > 0)) & ((prices < _PRICE_CAP) | (slope < 0))
        if np.abs(slope[free]).max(initial=0) <= _TOLERANCE:
            break
        direction = _newton_direction(prices, slope, curvature, free)
        moving = direction != 0
        room = ((np.where(direction > 0, _PRICE_CAP, 0) - prices)[moving] / direction[moving]).min(
            initial=1e30
        )
        start, low, high, length = slope @ direction, 0.0, np.inf, min(1.0, room)
        for _ in range(60):
            trial = prices + length * direction
            trial[trial < 1e-14 * prices] = 0
            trial[trial > _PRICE_CAP * (1 - 1e-14)] = _PRICE_CAP
            slope, curvature = derivatives(trial)
            along = slope @ direction
            if abs(along) <= 0.5 * start or (along > 0 and length >= room):
                break
            low, high = (length, high) if along > 0 else (low, length)
            length = min(4 * length, room) if high == np.inf else (low + high) / 2
        if np.array_equal(trial, prices):
            break
        prices = trial
    return prices
