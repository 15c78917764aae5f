"""Symmetry and the rules of manufacture, on a part's level. One process's work."""

import numpy as np
from scipy import ndimage

from hpc_rco.config.design import DesignConfig
from hpc_rco.config.regions import AXES
from hpc_rco.finishing.space import Space
from hpc_rco.helpers.arrays import Array


def _from_side(field: Array, side: str) -> Array:
    """A view whose first axis runs from that side to the opposite one."""
    return np.moveaxis(field, AXES.index(side[1]), 0)[:: -1 if side[0] == "+" else 1]


def _drawn(level: Array, sides: list[str]) -> Array:
    """Filled wherever no side has a straight way in."""
    shadows = [level.copy() for _ in sides]
    for side, shadow in zip(sides, shadows):
        view = _from_side(shadow, side)
        np.minimum.accumulate(view, axis=0, out=view)
    return np.max(shadows, axis=0)


def _printed(level: Array, direction: str, space: Space) -> Array:
    """Without what leans out by more than 45 degrees. What must be kept holds up the rest."""
    level, below = level.copy(), "-+"[direction[0] == "-"] + direction[1]
    layers, kept = _from_side(level, below), _from_side(space.ceiling, below)
    actual = _from_side(np.maximum(level, space.allowed_level), below)
    base = np.argmax(actual.reshape(len(layers), -1).min(axis=1) < 0)
    cross = ndimage.generate_binary_structure(level.ndim - 1, 1)
    for index in range(base + 1, len(layers)):
        support = ndimage.minimum_filter(layers[index - 1], footprint=cross)
        layers[index] = np.minimum(np.maximum(layers[index], support), kept[index])
    return level


class Rules:
    def __init__(self, config: DesignConfig, space: Space) -> None:
        """`config` has the rules that the user asked for."""
        self.config, self._space = config, space
        self._mirrors = sorted(map(AXES.index, set(config.symmetry)))
        self._along = None if config.extrude is None else AXES.index(config.extrude)

    def evened(self, field: Array) -> Array:
        """Its mean over mirror images and along an extrusion. This is its own adjoint."""
        for axis in self._mirrors:
            field = (field + np.flip(field, axis)) / 2
        if self._along is not None:
            field = np.broadcast_to(field.mean(axis=self._along, keepdims=True), field.shape)
        return field

    def applied(self, level: Array) -> Array:
        """The nearest level that keeps the rules, and what must be kept."""
        space, config = self._space, self.config
        level = space.bounded(level)
        for axis in self._mirrors:
            mean = (level + np.flip(level, axis)) / 2
            level = np.minimum(mean, np.flip(space.ceiling, axis))
        if self._along is not None:  # what lies outside the envelope says nothing of the section
            weights = (space.allowed_level < 0) + np.float32(1e-6)
            sums = [each.sum(self._along, keepdims=True) for each in (weights * level, weights)]
            level = np.minimum(sums[0] / sums[1], space.ceiling.min(self._along, keepdims=True))
        level = space.bounded(level)
        if config.draw:
            level = _drawn(level, list(config.draw))
        if config.print_direction:
            level = _printed(level, config.print_direction, space)
        return space.bounded(level)
