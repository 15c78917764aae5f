"""The augmented Lagrangian of the largest of very many functions g_e, with a multiplier for each.

The largest g_e is the least t with g_e <= t for all e. With multipliers m_e and a penalty r, the
augmented Lagrangian of that problem, at its best t, is

    G = mean of (w_e g_e - (w_e - m_e)**2 / (2 r)),    w_e = max(0, m_e + r (g_e - t)),

where t makes the mean of the weights w equal to 1. G is smooth, and its gradient is the mean of
w_e times the gradient of g_e. As the multipliers follow the weights, G becomes the largest g_e
itself, at a finite r. Everything here is collective.
"""

from dataclasses import dataclass

import numpy as np

from hpc_rco.helpers.arrays import Array
from hpc_rco.parallel.collective import Comm, total


@dataclass
class SmoothMaximum:
    value: float  # G
    level: float  # t
    weights: Array  # w


def smooth_maximum(
    comm: Comm, values: Array, multipliers: Array, penalty: float, count: int
) -> SmoothMaximum:
    """`values` are this rank's g_e, and `count` is the number of all, over which means are taken.

    Any that are known to get no weight and that have no multiplier may be left out.
    """
    raised = multipliers + penalty * values
    # Michelot's method: the level of a set that is too large is too low, so the set only shrinks.
    weighted, size = raised, -1
    while True:
        summed, new_size = total(comm, [weighted.sum(), len(weighted)])
        cut = (summed - count) / new_size
        if new_size == size:
            break
        weighted, size = weighted[weighted > cut], new_size
    weights = np.maximum(raised - cut, 0)
    terms = weights @ values - ((weights - multipliers) ** 2).sum() / (2 * penalty)
    return SmoothMaximum(total(comm, terms) / count, cut / penalty, weights)
