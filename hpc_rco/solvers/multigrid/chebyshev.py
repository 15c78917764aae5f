"""Chebyshev smoothing of the fourth kind, which needs only an upper bound of the spectrum."""

import functools


@functools.cache
def steps(degree: int, from_zero: bool) -> list[tuple[float, float, float]]:
    """Weights (a, b, c) of x_next = a x + b x_previous + c S (f - A x), where S A <= 1."""
    if degree == 1:  # the bound is generous, so one step does best just inside its limit of 2
        return [(1.0, 0.0, 1.93)]
    weights = []
    for step in range(degree):
        momentum = (2 * step - 1) / (2 * step + 3) if step else 0.0
        previous = 0.0 if from_zero and step == 1 else -momentum
        weights.append((1 + momentum, previous, (8 * step + 4) / (2 * step + 3)))
    return weights


#: The weights that turn a smoothing step into the residual, with a mask for S.
RESIDUAL = (0.0, 0.0, 1.0)
