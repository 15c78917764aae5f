"""The eroded design, in which only the cores of members are solid."""

from hpc_rco.design.projection import Field, step
from hpc_rco.helpers.arrays import Array

#: A sharper projection would leave a neck at the modulus of void, where it has no gradient.
_SHARPEST = 16.0
#: The share of its density that material outside the cores keeps, for the same reason.
_REMAINDER = 0.02


def eroded(
    density: Field, filtered: Field, near_core: Field | None, beta: float, level: float
) -> Field:
    """density * (r + (1 - r) step(filtered) near_core^(beta / 4)), with the step at `level`.

    The power lets it see a cell that a member size has left grey, however high `filtered` is there.
    """
    beta = min(beta, _SHARPEST)
    core, rise = step(filtered.values, beta, level)
    weight = (1 - _REMAINDER) * (near_core.values ** (beta / 4) if near_core else 1.0)
    factor = _REMAINDER + weight * core

    def adjoint(gradient: Array) -> Array:
        by_factor = gradient * density.values * weight
        result = density.adjoint(gradient * factor) + filtered.adjoint(by_factor * rise)
        if near_core:
            result += near_core.adjoint(by_factor * core * beta / 4 / near_core.values)
        return result

    return Field(density.values * factor, adjoint)
