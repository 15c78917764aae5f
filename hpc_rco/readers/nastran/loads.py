"""The load sets, and the pattern that each subcase makes of them."""

import logging
from dataclasses import dataclass, field

import numpy as np

from hpc_rco.helpers.arrays import Array
from hpc_rco.mesh.body_forces import BodyForce, PointMasses
from hpc_rco.mesh.unstructured.whole import Step
from hpc_rco.readers.nastran import pressures
from hpc_rco.readers.nastran.cards import Bulk, Fields, only
from hpc_rco.readers.nastran.cells import Cells
from hpc_rco.readers.nastran.control import Subcase
from hpc_rco.readers.nastran.dofs import Dofs
from hpc_rco.readers.nastran.nodes import Nodes

log = logging.getLogger(__name__)

_AT_NODES = ("FORCE", "FORCE1", "FORCE2", "MOMENT", "MOMENT1", "MOMENT2")
_COMBINATIONS = ("LOAD", "LOADADD")
#: These are refused in a set that is used. Nastran takes a DAREA there for a static force.
_UNSUPPORTED = (
    "PLOAD", "PLOAD1", "PLOAD2", "PLOADX1", "PLOADSF", "RFORCE1", "ACCEL", "ACCEL1",
    "ACCEL2", "SLOAD", "DAREA",
)  # fmt: skip
_IN_SETS = (*_AT_NODES, "PLOAD4", "GRAV", "RFORCE", "SPCD", *_UNSUPPORTED)
CARDS = (*_IN_SETS, *_COMBINATIONS)
_DEEPEST = 50  # combinations of combinations

Factors = dict[int, float]  # by the id of a set of load cards


@dataclass
class _LoadSet:
    forces: list[tuple[int, Array]] = field(default_factory=list)
    pressures: list[tuple[tuple[int, int], float]] = field(default_factory=list)
    #: The force on a unit of mass at x is acceleration @ (1, x).
    acceleration: Array = field(default_factory=lambda: np.zeros((3, 4)))


def _add(total: Factors, part: Factors, scale: float) -> None:
    for number, factor in part.items():
        total[number] = total.get(number, 0.0) + scale * factor


def _warn_of_repetitions(cards: list[Fields]) -> None:
    """The loads of a set add up. Preprocessors repeat forces on purpose, but hardly these."""
    seen = set()
    for fields in (each for each in cards if each.card.name in ("GRAV", "RFORCE")):
        if (key := (fields.card.name, *fields.values)) in seen:
            log.warning("%s", fields.error("is repeated, and so acts once more"))
        seen.add(key)


class Loads:
    def __init__(
        self, bulk: Bulk, grid: Nodes, cells: Cells, dofs: Dofs, masses: PointMasses
    ) -> None:
        self._bulk, self._masses = bulk, masses
        self._grid, self._cells, self._dofs = grid, cells, dofs
        self._cards, self._combinations = bulk.by_set(_IN_SETS), bulk.by_set(_COMBINATIONS)
        self._factors: dict[int, Factors] = {}
        self._sets: dict[int, _LoadSet] = {}

    def _exists(self, number: int) -> bool:
        return number in self._cards or number in self._combinations

    def _expand(self, number: int, depth: int = 0) -> Factors:
        """LOAD is S times the sum of S_i times the set L_i."""
        if number not in self._combinations:
            return {number: 1.0}
        if number not in self._factors:
            fields, total = only(self._combinations[number]), Factors()
            if number in self._cards:
                raise fields.error(f"has the id of a {self._cards[number][0].card.name} card")
            if depth >= _DEEPEST:
                raise fields.error(f"contains itself, or is nested more than {_DEEPEST} deep")
            for first in range(2, len(fields), 2):
                if not fields.filled(first, first + 2):
                    continue
                if not self._exists(member := fields.integer(first + 1)):
                    raise fields.error(f"names the set {member}, which has no loads")
                if not fields.text(1) or not fields.text(first):
                    raise fields.error("needs an overall factor, and one for each set")
                _add(total, self._expand(member, depth + 1), fields.real(1) * fields.real(first))
            self._factors[number] = total
        return self._factors[number]

    def _vector(self, fields: Fields, node: int) -> Array:
        """That of FORCE and MOMENT is not scaled to unit length. Those from nodes are."""
        grid, form = self._grid, fields.card.name[-1]
        if form not in "12":
            system = grid.systems.get(fields.integer(2, 0), fields)
            return fields.real(3) * fields.vector(4) @ system.directions(grid.points[node])
        ends = grid.points[[grid.at(fields, n) for n in range(3, 5 if form == "1" else 7)]]
        spans = ends[1::2] - ends[::2]
        along = spans[0] if form == "1" else np.cross(*spans)
        if not along.any():
            raise fields.error("has nodes that give no direction")
        return fields.real(2) * along / np.linalg.norm(along)

    def _direction(self, fields: Fields, system: int, first: int) -> Array:
        """A vector, with its system's id in the field `system`. It is not scaled to unit length."""
        given_in = self._grid.systems.get(fields.integer(system, 0), fields)
        if given_in.kind != "R":
            raise fields.error("needs a rectangular coordinate system")
        return fields.vector(first) @ given_in.axes

    def _rotation(self, fields: Fields) -> Array:
        """An RFORCE's acceleration (3, 4), from revolutions per time and per time squared.

        The centrifugal force points outward. That of RACC points along the angular acceleration,
        and so against the inertia.
        """
        if any(fields.integer(index, 0) > 0 for index in (9, 10)):
            raise fields.error("acts on a part of the model (IDRF), which is not supported")
        for mass in self._bulk.each("CONM2"):
            if any(mass.real(index) for index in range(8, 14)):
                raise fields.error(
                    f"turns CONM2 {mass.text(0)}, whose moments of inertia are not supported"
                )
        axis = self._direction(fields, 2, 4)
        if not axis.any() and (fields.real(3) or fields.real(8)):
            raise fields.error("needs an axis that is not 0")
        crossed = 2 * np.pi * np.cross(np.eye(3), axis)  # times x, it is 2 pi axis x x
        gradient = fields.real(8) * crossed - fields.real(3) ** 2 * crossed @ crossed
        has_centre = fields.integer(1, 0)
        centre = self._grid.points[self._grid.at(fields, 1)] if has_centre else np.zeros(3)
        return np.column_stack([-gradient @ centre, gradient])

    def _read(self, fields: Fields, loads: _LoadSet) -> None:
        name, grid = fields.card.name, self._grid
        if name in _AT_NODES:
            if len(fields) > 8:
                raise fields.error("has a continuation, which is not supported")
            node = grid.at(fields, 1)
            if (vector := self._vector(fields, node)).any():
                carrier = self._dofs.loaded(node, name.startswith("MOMENT"), fields)
                loads.forces.append((carrier, vector))
        elif name == "PLOAD4":
            side = pressures.loaded_side(fields, grid, self._cells)
            if pressures.is_uniform_pressure(fields):
                loads.pressures.append((side, fields.real(2)))
            else:
                nodes, forces = pressures.nodal_forces(fields, side, grid, self._cells)
                loads.forces += zip(nodes.tolist(), forces)
        elif name == "GRAV":
            loads.acceleration[:, 0] += fields.real(2) * self._direction(fields, 1, 3)
        elif name == "RFORCE":
            loads.acceleration += self._rotation(fields)
        elif name == "SPCD":
            if fields.real(3) or fields.real(6):
                raise fields.error("prescribes a displacement other than 0, which is not supported")
        else:
            raise fields.error("is not supported; FORCE, MOMENT, PLOAD4, GRAV and RFORCE are")

    def _set(self, number: int) -> _LoadSet:
        if number not in self._sets:
            self._sets[number] = _LoadSet()
            _warn_of_repetitions(self._cards[number])
            for fields in self._cards[number]:
                self._read(fields, self._sets[number])
        return self._sets[number]

    def _step(self, factors: Factors) -> Step:
        parts = [(self._set(number), factor) for number, factor in factors.items()]
        forces = [(node, scale * force) for part, scale in parts for node, force in part.forces]
        pressed = [(side, scale * size) for part, scale in parts for side, size in part.pressures]
        step = Step(
            np.array([node for node, _ in forces], int),
            np.array([force for _, force in forces]).reshape(-1, 3),
            np.array([side for side, _ in pressed], int).reshape(-1, 2),
            np.array([size for _, size in pressed]),
        )
        acceleration = sum((scale * part.acceleration for part, scale in parts), np.zeros((3, 4)))
        if acceleration.any():
            cells = np.arange(len(self._cells.cards))
            step.body_forces = [
                BodyForce(acceleration[:, 0], acceleration[:, 1:], True, cells, self._masses)
            ]
        return step

    def _selected(self, subcase: Subcase) -> Factors:
        if subcase.factors:
            total = Factors()
            for factor, part in subcase.factors:
                _add(total, self._selected(part), factor)
            return total
        command = subcase.commands.get("LOAD")
        if not command or not command.number():
            return {}
        if not self._exists(command.number()):
            raise command.line.error(f"LOAD selects the set {command.value}, which has no cards")
        return self._expand(command.number())

    def _unselected(self) -> dict[str, Factors]:
        """With no case control, each set that no LOAD card takes in is a pattern."""
        combined = {
            fields.integer(index)
            for cards in self._combinations.values()
            for fields in cards
            for index in fields.filled(3)
            if index % 2
        }
        dynamic = {
            number
            for number, cards in self._cards.items()
            if all(fields.card.name == "DAREA" for fields in cards)
        }
        numbers = sorted({*self._cards, *self._combinations} - combined - dynamic)
        if numbers:
            log.info("note: the file has no case control, so each load set is a pattern")
        return {f"loadset{number}": self._expand(number) for number in numbers}

    def steps(self, subcases: list[Subcase] | None) -> dict[str, Step]:
        if subcases is None:
            patterns = self._unselected()
        else:
            patterns = {subcase.name: self._selected(subcase) for subcase in subcases}
        if not any(patterns.values()):
            if self._cards:
                log.warning("no subcase selects any of the file's loads with LOAD =")
            return {}
        return {name: self._step(factors) for name, factors in patterns.items()}
