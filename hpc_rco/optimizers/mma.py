"""Svanberg's method of moving asymptotes, on distributed vectors.

It minimises f_0 subject to f_i <= 0 and 0 <= x <= 1. With asymptotes at x - s and x + s, a step d
is modelled as f(x + d) = f(x) + sum of d s (a / (s - d) - b / (s + d)), where a - b is the
gradient and both are positive. The model's dual has one unknown per constraint, and each of its
evaluations is one pass over the variables and one small reduction.
"""

from dataclasses import dataclass

import numpy as np

from hpc_rco.arrays import Array
from hpc_rco.parallel.collective import Comm, total
from hpc_rco.simd.compiler import kernel

_WIDEN, _NARROW = 0.2, 0.3  # of the asymptotes, after two steps that agree or oppose
#: The most that a unit of violation may cost. It lets a step go on where none is feasible.
_PRICE_CAP = 1e4
_DUAL_TOLERANCE = 1e-11


@dataclass
class MmaState:
    spread: Array  # from x to each asymptote, in units of the starting distance
    step: Array  # the last one
    prices: Array  # the last Lagrange multipliers

    @classmethod
    def fresh(cls, variables: int, constraints: int) -> "MmaState":
        return cls(np.ones(variables), np.zeros(variables), np.ones(constraints))


@kernel
def _minimise_model(
    gradients: tuple,
    floors: tuple,
    prices: tuple,
    spread: Array,
    low: Array,
    high: Array,
    step: Array,
    sums: Array,
) -> None:
    """The `step` that minimises the Lagrangian's model, whose prices include 1 for f_0.

    `sums[0]` gets each function's modelled change, and `sums[1:]` minus its slopes by the prices.
    """
    count = len(gradients)
    slopes = np.empty(count)
    for j in range(len(step)):
        above = below = 0.0
        for i in range(count):
            g = gradients[i][j]
            margin = 0.001 * abs(g) + floors[i]
            above += prices[i] * (max(g, 0.0) + margin)
            below += prices[i] * (max(-g, 0.0) + margin)
        ratio, s = np.sqrt(below / above), spread[j]
        d = step[j] = min(max(s * (ratio - 1) / (ratio + 1), low[j]), high[j])
        shared = s / ((s - d) * (s + d))
        up, down = (s + d) * shared, (s - d) * shared
        for i in range(1, count):
            g = gradients[i][j]
            margin = 0.001 * abs(g) + floors[i]
            a, b = (max(g, 0.0) + margin) * up, (max(-g, 0.0) + margin) * down
            sums[0, i] += d * (a - b)
            slopes[i] = a * up - b * down
        if low[j] < d < high[j]:
            give = s / (2 * (above * up**3 + below * down**3))
            for i in range(1, count):
                for k in range(1, count):
                    sums[i, k] += slopes[i] * slopes[k] * give


class _Dual:
    """The concave dual of one model. Its gradient is the modelled constraints."""

    def __init__(
        self, comm: Comm, values: Array, gradients: list[Array], box: tuple[Array, Array, Array]
    ) -> None:
        self._comm, self._values, self._gradients, self._box = comm, values, tuple(gradients), box
        self.step = np.empty(len(box[0]))
        *sizes, count = total(comm, [np.abs(g).sum() for g in gradients] + [len(self.step)])
        # Relative to the mean gradient, so that it does not depend on the mesh or on units.
        self._floors = tuple(1e-5 * (size or 1e-30) / max(count, 1) for size in sizes)

    def __call__(self, prices: Array) -> tuple[Array, Array]:
        """The gradient and minus the Hessian, with `step` left at these prices."""
        sums = np.zeros((len(self._gradients),) * 2)
        _minimise_model(
            self._gradients, self._floors, (1.0, *prices.tolist()), *self._box, self.step, sums
        )
        sums = total(self._comm, sums)
        return self._values + sums[0, 1:], sums[1:, 1:]

    def maximise(self, prices: Array) -> Array:
        """Projected Newton steps, each bracketed on its slope, as the dual is only piecewise smooth."""
        slope, curvature = self(prices)
        for _ in range(60):
            free = np.where(slope > 0, prices < _PRICE_CAP, prices > 0) | (
                (prices > 0) & (prices < _PRICE_CAP)
            )
            if np.abs(slope[free]).max(initial=0) <= _DUAL_TOLERANCE:
                break
            direction = _newton_direction(prices, slope, curvature, free)
            moving = direction != 0
            room = (np.where(direction > 0, _PRICE_CAP, 0) - prices)[moving] / direction[moving]
            start, low, high, length = slope @ direction, 0.0, np.inf, min(1.0, room.min())
            for _ in range(60):
                trial = (prices + length * direction).clip(0, _PRICE_CAP)
                trial[trial < 1e-14 * prices] = 0
                slope, curvature = self(trial)
                along = slope @ direction
                if abs(along) <= 0.5 * start or (along > 0 and length >= room.min()):
                    break
                low, high = (length, high) if along > 0 else (low, length)
                length = min(4 * length, room.min()) if high == np.inf else (low + high) / 2
            if np.array_equal(trial, prices):
                break
            prices = trial
        return prices


def _newton_direction(prices: Array, slope: Array, curvature: Array, free: Array) -> Array:
    # The damping bounds a step where every variable is at a limit, and the curvature is 0.
    damped = curvature + np.diag(
        0.1 * np.abs(slope) / (prices + 1) + 1e-12 * curvature.diagonal() + 1e-30
    )
    while True:
        direction = np.zeros(len(prices))
        direction[free] = np.linalg.solve(damped[np.ix_(free, free)], slope[free])
        blocked = np.where(direction > 0, prices >= _PRICE_CAP, (prices <= 0) & (direction < 0))
        if not blocked.any():
            return direction
        free = free & ~blocked


def mma_step(
    comm: Comm,
    state: MmaState,
    x: Array,
    constraints: Array,
    gradients: list[Array],
    reach: Array | float = 0.5,
    move: Array | float = 0.2,
) -> Array:
    """The next x, for constraint values and the gradients of f_0, f_1, ... Updates `state`.

    The asymptotes start at `reach` from x, and no variable changes by more than `move`, which may
    be 0. The functions should be scaled to about 1. Collective.
    """
    spread = state.spread * reach
    limit = np.minimum(0.9 * spread, move)
    dual = _Dual(
        comm, constraints, gradients, (spread, -np.minimum(limit, x), np.minimum(limit, 1 - x))
    )
    state.prices = dual.maximise(state.prices)
    # A smooth sign, so that rounding in a negligible step cannot send two runs different ways.
    agreement = dual.step * state.step
    agreement /= np.abs(agreement) + (1e-3 * spread) ** 2
    state.spread *= 1 + np.where(agreement > 0, _WIDEN, _NARROW) * agreement
    state.spread.clip(1e-3, 10, out=state.spread)
    state.step = dual.step
    return (x + dual.step).clip(0, 1)


def kkt_residual(
    comm: Comm, x: Array, constraints: Array, gradients: list[Array], prices: Array
) -> float:
    """How far the KKT conditions are from holding, in a measure that no mesh or unit changes.

    Stationarity is the most that the linearised Lagrangian can fall within the bounds. As in IPOPT,
    it and complementarity are scaled down when the mean multiplier exceeds 100. Collective.
    """
    slope = gradients[0] + sum(price * gradient for price, gradient in zip(prices, gradients[1:]))
    stationarity = total(comm, slope @ x - slope.clip(max=0).sum())
    scale = max(100, prices.sum() / max(len(prices), 1)) / 100
    return max(
        max(stationarity, np.abs(prices * constraints).max(initial=0)) / scale,
        constraints.max(initial=0),
    )
