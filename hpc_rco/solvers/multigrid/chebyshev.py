"""Chebyshev smoothing of the fourth kind, which needs only an upper bound of the spectrum."""

import functools
from typing import NamedTuple


class Step(NamedTuple):
    """x_next = current x + previous x_previous + residual S (f - A x), where S A <= 1."""

    current: float
    previous: float
    residual: float


@functools.cache
def steps(degree: int, from_zero: bool) -> list[Step]:
    if degree == 1:  # the bound is generous, so one step does best just inside its limit of 2
        return [Step(1.0, 0.0, 1.93)]
    found = []
    for step in range(degree):
        momentum = (2 * step - 1) / (2 * step + 3) if step else 0.0
        previous = 0.0 if from_zero and step == 1 else -momentum
        found.append(Step(1 + momentum, previous, (8 * step + 4) / (2 * step + 3)))
    return found


#: The step that gives the residual, with a mask for S.
RESIDUAL = Step(0.0, 0.0, 1.0)
