"""Cell-wise maps, each returning its value and its derivative."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from hpc_rco.helpers.arrays import Array

#: The adjoint of a map at one point: from a gradient by its result to the gradient by its input.
Adjoint = Callable[[Array], Array]


@dataclass
class Field:
    """A value per owned cell, beside the adjoint of the maps that gave it."""

    values: Array
    adjoint: Adjoint

    @staticmethod
    def start(values: Array) -> "Field":
        """Where adjoints end."""
        return Field(values, lambda gradient: gradient)

    def after(self, earlier: "Field") -> "Field":
        """This field, which was started from the values of `earlier`, with the whole way back."""
        return Field(self.values, lambda gradient: earlier.adjoint(self.adjoint(gradient)))


def exponential(t: Array, beta: float) -> tuple[Array, Array]:
    """h = 1 - exp(-beta t) + t exp(-beta)"""
    rise = -np.expm1(-beta * t)
    return rise + t * np.exp(-beta), beta * (1 - rise) + np.exp(-beta)


def tanh(t: Array, beta: float) -> tuple[Array, Array]:
    """h = 1/2 + tanh(beta (t - 1/2)) / (2 tanh(beta / 2))"""
    step, height = np.tanh(beta * (t - 0.5)), 2 * np.tanh(beta / 2)
    return 0.5 + step / height, beta * (1 - step * step) / height


def step(t: Array, beta: float, level: float) -> tuple[Array, Array]:
    """`tanh` about any level: h = (tanh(beta level) + tanh(beta (t - level))) / (that at t = 1)"""
    if beta < 1e-8:
        return t.copy(), np.ones(len(t))
    rise, low = np.tanh(beta * (t - level)), np.tanh(beta * level)
    height = low + np.tanh(beta * (1 - level))
    return ((low + rise) / height).clip(0, 1), beta * (1 - rise * rise) / height


def project(name: str, t: Array, beta: float) -> tuple[Array, Array]:
    if beta < 1e-8:
        return t, np.ones(len(t))
    return {"exponential": exponential, "tanh": tanh}[name](t, beta)


def simp(density: Array, penalty: float, floor: float) -> tuple[Array, Array]:
    """modulus = floor + (1 - floor) density**penalty"""
    lower = (1 - floor) * density ** (penalty - 1)
    return floor + lower * density, penalty * lower


def heavy_simp(density: Array, penalty: float, floor: float) -> tuple[Array, Array]:
    """`simp`, with the share max(4**(1 - penalty), 0.002) of it linear in the density, like mass.

    Without that, thin material would be far heavier than it is stiff, and sag without bound.
    """
    share = max(4.0 ** (1 - penalty), 2e-3)
    (curved, slope), (linear, rise) = simp(density, penalty, floor), simp(density, 1, floor)
    return curved + share * (linear - curved), slope + share * (rise - slope)
