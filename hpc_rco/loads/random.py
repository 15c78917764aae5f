"""Random numbers that are a function of a seed and a counter.

A node's or a scenario's number is the counter, so no value depends on the partition, on how many
are drawn, or on NumPy's version. The mixing function is SplitMix64's.
"""

import numpy as np
from scipy.special import ndtri

from hpc_rco.helpers.arrays import Array


def _mix(state: Array) -> Array:
    state = state + np.uint64(0x9E3779B97F4A7C15)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        state = (state ^ (state >> np.uint64(shift))) * np.uint64(factor)
    return state ^ (state >> np.uint64(31))


def uniform(stream: tuple[int, ...], counters: Array) -> Array:
    """Values strictly between 0 and 1, independent for each stream and counter."""
    key = np.zeros(1, np.uint64)
    for part in stream:
        key = _mix(key ^ np.uint64(part))
    bits = _mix(_mix(counters.astype(np.uint64)) ^ key)
    return ((bits >> np.uint64(12)) + 0.5) / 2.0**52


def normal(stream: tuple[int, ...], counters: Array) -> Array:
    return ndtri(uniform(stream, counters))
