"""Maximise a concave function of a few multipliers, each between 0 and its cap."""

from collections.abc import Callable

import numpy as np

from hpc_rco.helpers.arrays import Array
from hpc_rco.parallel.collective import Comm

#: Multipliers in; the gradient and minus the Hessian out. It is collective.
Derivatives = Callable[[Array], tuple[Array, Array]]

_TOLERANCE = 1e-11


def _newton_direction(
    multipliers: Array, slope: Array, curvature: Array, free: Array, caps: Array
) -> Array:
    # The damping bounds a step where every variable is at a limit, and the curvature is 0.
    damping = 0.1 * np.abs(slope) / (multipliers + 1) + 1e-12 * curvature.diagonal() + 1e-30
    damped = curvature + np.diag(damping)
    while True:
        direction = np.zeros(len(multipliers))
        direction[free] = np.linalg.solve(damped[np.ix_(free, free)], slope[free])
        blocked = np.where(direction > 0, multipliers >= caps, (multipliers <= 0) & (direction < 0))
        if not blocked.any():
            return direction
        free = free & ~blocked


def maximise(comm: Comm, derivatives: Derivatives, multipliers: Array, caps: Array) -> Array:
    """The maximum, from this start. The last call of `derivatives` is at the result. Collective.

    Rank 0 leads the search, and the others evaluate where it says. If each searched for itself,
    CPUs that round differently could disagree on when to stop, and wait for each other for ever.
    """
    message = np.zeros(len(multipliers) + 1)  # the multipliers, and 1 if the search goes on

    def announce(at: Array, goes_on: bool) -> None:
        message[:] = np.append(at, goes_on)
        comm.Bcast(message)

    def evaluate(at: Array) -> tuple[Array, Array]:
        announce(at, goes_on=True)
        return derivatives(at)

    if comm.rank == 0:
        announce(_search(evaluate, np.minimum(multipliers, caps), caps), goes_on=False)
    else:
        comm.Bcast(message)
        while message[-1]:
            derivatives(message[:-1])
            comm.Bcast(message)
    return message[:-1]


def _search(derivatives: Derivatives, multipliers: Array, caps: Array) -> Array:
    """Projected Newton steps, each bracketed on its slope, as the function is piecewise smooth."""
    slope, curvature = derivatives(multipliers)
    for _ in range(100):
        free = ((multipliers > 0) | (slope > 0)) & ((multipliers < caps) | (slope < 0))
        if np.abs(slope[free]).max(initial=0) <= _TOLERANCE:
            break
        direction = _newton_direction(multipliers, slope, curvature, free, caps)
        moving = direction != 0
        to_bound = np.where(direction > 0, caps, 0) - multipliers
        room = (to_bound[moving] / direction[moving]).min(initial=1e30)
        start, low, high, length = slope @ direction, 0.0, np.inf, min(1.0, room)
        for _ in range(60):
            trial = multipliers + length * direction
            trial[trial < 1e-14 * multipliers] = 0
            trial = np.where(trial > caps * (1 - 1e-14), caps, trial)
            slope, curvature = derivatives(trial)
            along = slope @ direction
            if abs(along) <= 0.5 * start or (along > 0 and length >= room):
                break
            low, high = (length, high) if along > 0 else (low, length)
            length = min(4 * length, room) if high == np.inf else (low + high) / 2
        if np.array_equal(trial, multipliers):
            break
        multipliers = trial
    return multipliers
