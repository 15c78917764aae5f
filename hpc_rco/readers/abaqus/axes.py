"""Local axes: those of *TRANSFORM on nodes, and the named ones of *ORIENTATION."""

from dataclasses import dataclass, field

import numpy as np
from scipy.spatial.transform import Rotation

from hpc_rco.errors import suggest
from hpc_rco.helpers.arrays import Array
from hpc_rco.readers.abaqus.cards import Card, squeezed
from hpc_rco.readers.abaqus.dialect import Dialect
from hpc_rco.readers.abaqus.geometry import DeckMesh
from hpc_rco.readers.abaqus.instances import Cards, Scope
from hpc_rco.readers.abaqus.sets import Sets

_ROUNDING = 1e-12  # so that an axis along x, y or z has exact zeros


def _unit(vectors: Array) -> Array:
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)


@dataclass
class Axes:
    """Rectangular ones have x along `first` and y toward `second`.

    Cylindrical ones are radial, tangential and axial, about the line from `first` to `second`.
    """

    card: Card
    is_cylindrical: bool
    first: Array
    second: Array
    turn: Array = field(default_factory=lambda: np.eye(3))  # a further one, in the axes themselves

    @classmethod
    def read(
        cls, card: Card, scope: Scope, is_cylindrical: bool, most: int, has_origin: bool = True
    ) -> "Axes":
        """From up to `most` numbers. A third point is the origin, if `has_origin`."""
        rows = card.rows()
        if not rows or not 4 <= len(rows[0][1]) <= most:
            raise card.error("needs a line with the coordinates of two points")
        line, fields = rows[0]
        first, second, origin = np.reshape([*map(line.number, fields), *[0.0] * 5][:9], (3, 3))
        if is_cylindrical:
            first, second = (scope.turn @ point + scope.shift for point in (first, second))
            is_sound = (first != second).any()
        else:
            first, second = (
                scope.turn @ (point - has_origin * origin) for point in (first, second)
            )
            lengths = np.linalg.norm(first) * np.linalg.norm(second)
            is_sound = np.linalg.norm(np.cross(first, second)) > 1e-9 * lengths
        if not is_sound:
            raise card.error("has two points that do not define axes")
        return cls(card, is_cylindrical, first, second)

    def numbers(self) -> list[float]:
        return [self.is_cylindrical, *self.first, *self.second, *self.turn.ravel()]

    def at(self, points: Array, dim: int) -> Array:
        """(points, 3, 3), with an axis in each row."""
        if self.is_cylindrical:
            z = _unit(self.second - self.first)
            offsets = points - self.first
            x = offsets - np.outer(offsets @ z, z)
            on_axis = np.linalg.norm(x, axis=1) <= 1e-10 * np.linalg.norm(offsets, axis=1)
            x[on_axis] = np.cross(z, np.eye(3)[np.abs(z).argmin()])  # any is as radial as another
        else:
            z = _unit(np.cross(self.first, self.second))
            x = np.broadcast_to(self.first, points.shape)
        x, z = _unit(x), np.broadcast_to(z, points.shape)
        frames = self.turn @ np.stack([x, np.cross(z, x), z], axis=1)
        frames[np.abs(frames) < _ROUNDING] = 0
        if dim == 2 and frames[:, 2, :2].any():
            raise self.card.error("tilts its first two axes out of the plane of a 2D model")
        return frames


def nodal_frames(cards: Cards, mesh: DeckMesh, sets: Sets) -> dict[int, Array]:
    """The axes (3, 3) of each node that has its own. A node takes its last."""
    frames: dict[int, Array] = {}
    for card, scope in cards:
        if card.keyword == "TRANSFORM":
            card.allow("NSET", "TYPE")
            if (kind := card.option("TYPE", "R")) not in ("R", "C"):
                raise card.error(f"of type {kind} is not supported; only R and C are")
            nodes = sets.named("NSET", card.required("NSET"), scope, card.line).items
            axes = Axes.read(card, scope, kind == "C", 6)
            frames.update(zip(nodes.tolist(), axes.at(mesh.points[nodes], mesh.dim)))
    return frames


class Orientations:
    """A fault in one is raised only if a coupling, a spring or a traction uses it."""

    def __init__(self, cards: Cards, dialect: Dialect) -> None:
        self._dialect = dialect
        self._cards: dict[str, Cards] = {}
        for card, scope in cards:
            if card.keyword == "ORIENTATION":
                name = squeezed(scope.prefix + card.parameters.get("NAME", ""))
                self._cards.setdefault(name, []).append((card, scope))

    def frames(self, user: Card, scope: Scope, points: Array, dim: int) -> Array:
        """(points, 3, 3): the axes that a card's ORIENTATION names, or else the global ones."""
        if not (name := user.option("ORIENTATION")):
            return np.broadcast_to(np.eye(3), (len(points), 3, 3))
        return self.axes(user, scope, name).at(points, dim)

    def axes(self, user: Card, scope: Scope, name: str) -> Axes:
        if not (found := self._cards.get(squeezed(scope.prefix) + name) or self._cards.get(name)):
            raise user.error(
                f"names the orientation {name}, which is not defined; {suggest(name, self._cards)}"
            )
        first, *others = (self._read(*each) for each in found)
        for other in others:
            if other.numbers() != first.numbers():
                raise other.card.error(f"defines {name} again, with other axes")
        return first

    def _read(self, card: Card, scope: Scope) -> Axes:
        dialect = self._dialect
        card.allow("NAME", "SYSTEM", "DEFINITION")
        system = card.option("SYSTEM", "RECTANGULAR")
        if system not in ("R", "RECTANGULAR", "C", "CYLINDRICAL"):
            raise card.error(f"of type {system} is not supported")
        if card.option("DEFINITION", "COORDINATES") != "COORDINATES":
            raise card.error("is supported only with DEFINITION=COORDINATES")
        axes = Axes.read(card, scope, system[0] == "C", 9, not dialect.is_calculix)
        line, fields = card.rows()[0]
        if not axes.is_cylindrical and any(map(line.number, fields[6:])):
            dialect.differs(line, "*ORIENTATION has its origin at a third point only in Abaqus")
        for line, (number, angle, *_) in ((n, [*f, ""]) for n, f in card.rows()[1:2]):
            if not number and line.number(angle):
                dialect.differs(line, "*ORIENTATION turns about a blank axis only in Abaqus")
                if dialect.is_calculix:
                    continue
            if (about := line.integer(number or "1")) not in (1, 2, 3):
                raise line.error("*ORIENTATION needs an axis from 1 to 3, and an angle about it")
            turn = Rotation.from_rotvec(np.radians(line.number(angle)) * np.eye(3)[about - 1])
            axes.turn = turn.as_matrix().T
        return axes
