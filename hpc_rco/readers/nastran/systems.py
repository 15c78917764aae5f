"""Rectangular, cylindrical and spherical coordinate systems."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from hpc_rco.helpers.arrays import Array
from hpc_rco.readers.nastran.cards import Bulk, Fields, only

CARDS = ("CORD1R", "CORD1C", "CORD1S", "CORD2R", "CORD2C", "CORD2S")
_DEEPEST = 100  # systems that are each given in the next


@dataclass
class System:
    """Coordinates are (x, y, z), (r, theta, z) or (r, theta, phi), with angles in degrees."""

    kind: str  # R, C or S
    origin: Array
    axes: Array  # a row for each of x, y and z

    def to_basic(self, coordinates: Array) -> Array:
        """Points (n, 3)."""
        radius = coordinates[:, 0]
        theta, phi = np.radians(coordinates[:, 1:]).T
        if self.kind == "C":
            local = [radius * np.cos(theta), radius * np.sin(theta), coordinates[:, 2]]
        elif self.kind == "S":
            across = radius * np.sin(theta)
            local = [across * np.cos(phi), across * np.sin(phi), radius * np.cos(theta)]
        else:
            local = list(coordinates.T)
        return self.origin + np.column_stack(local) @ self.axes

    def directions(self, point: Array) -> Array:
        """A row for the direction of each coordinate, at a point of the basic system."""
        if self.kind == "R":
            return self.axes
        x, y, z = self.axes @ (point - self.origin)
        # On the axis, rounding must not choose the angle.
        is_on_axis = np.hypot(x, y) <= 1e-12 * np.abs([*point, *self.origin]).max()
        around = 0.0 if is_on_axis else np.arctan2(y, x)
        outward = np.array([np.cos(around), np.sin(around), 0])
        tangent, up = np.array([-outward[1], outward[0], 0]), np.array([0, 0, 1])
        if self.kind == "C":
            return np.array([outward, tangent, up]) @ self.axes
        tilt = np.arctan2(np.hypot(x, y), z)
        radial = np.sin(tilt) * outward + np.cos(tilt) * up
        return np.array([radial, np.cross(tangent, radial), tangent]) @ self.axes


class Systems:
    """Each is worked out when it is first used, so an unused one cannot be at fault."""

    def __init__(self, bulk: Bulk, locate: Callable[[int, Fields], Array]) -> None:
        """`locate` gives the position of the GRID with an id, for the card that asks."""
        self._locate, self._definitions = locate, bulk.by_set(CARDS[:3], second_at=4)
        for number, definitions in bulk.by_set(CARDS[3:]).items():
            self._definitions.setdefault(number, []).extend(definitions)
        self._known = {0: System("R", np.zeros(3), np.eye(3))}
        self._open: list[int] = []

    def get(self, number: int, user: Fields) -> System:
        if number not in self._known:
            if number not in self._definitions:
                raise user.error(
                    f"uses the coordinate system {number}, which no CORD1 or CORD2 card defines"
                )
            if number in self._open or len(self._open) >= _DEEPEST:
                raise user.error(
                    f"uses the coordinate system {number}, which depends on itself or on a chain "
                    f"of more than {_DEEPEST} others"
                )
            self._open.append(number)
            self._known[number] = self._build(only(self._definitions[number]))
            self._open.pop()
        return self._known[number]

    def _build(self, fields: Fields) -> System:
        """From its origin, a point on its z axis, and one in its xz plane."""
        if fields.card.name.startswith("CORD1"):
            points = np.array([self._locate(fields.integer(n), fields) for n in (1, 2, 3)])
        else:
            given = np.array([fields.vector(n) for n in (2, 5, 8)])
            points = self.get(fields.integer(1, 0), fields).to_basic(given)
        z, in_plane = points[1:] - points[0]
        y = np.cross(z, in_plane)
        if np.linalg.norm(y) <= 1e-10 * np.linalg.norm(z) * np.linalg.norm(in_plane):
            raise fields.error("needs three points that do not lie on one line")
        axes = np.array([np.cross(y, z), y, z])
        return System(fields.card.name[-1], points[0], axes / np.linalg.norm(axes, axis=1)[:, None])
