"""What the data lines of supports and loads say."""

import logging
from collections.abc import Iterator

from hpc_rco.mesh.readers.abaqus.cards import Card, Line, squeezed
from hpc_rco.mesh.readers.abaqus.dialect import Dialect
from hpc_rco.mesh.readers.abaqus.dofs import Dofs
from hpc_rco.mesh.readers.abaqus.instances import Scope
from hpc_rco.mesh.readers.abaqus.sets import Members, Sets
from hpc_rco.mesh.readers.abaqus.surfaces import Surfaces

log = logging.getLogger(__name__)

#: (node, axis) or (cell, face).
Place = tuple[int, int]
Entries = Iterator[tuple[Place, float]]

_NAMED_SUPPORTS = {
    "ENCASTRE": "123456", "PINNED": "123", "XSYMM": "156", "YSYMM": "246", "ZSYMM": "345",
    "XASYMM": "234", "YASYMM": "135", "ZASYMM": "126",
}  # fmt: skip
#: Parameters that change nothing where displacements are small, and supports hold them at 0.
_IDLE_PARAMETERS = {"BOUNDARY": ["AMPLITUDE", "TIMEDELAY"], "CLOAD": ["FOLLOWER"]}
#: The value of a support that both solvers heed. One that only Abaqus heeds has 0.
HELD = 1.0


class ConditionReader:
    def __init__(self, sets: Sets, surfaces: Surfaces, dofs: Dofs, dialect: Dialect) -> None:
        self._sets, self._surfaces, self._dofs, self._dialect = sets, surfaces, dofs, dialect
        self._rotation_lines: dict[Place, Line] = {}
        self._warned: set[str] = set()

    def entries(self, card: Card, scope: Scope) -> Entries:
        """The value that a card gives to each place. A place may come more than once."""
        if card.option("OP", "MOD") not in ("NEW", "MOD"):
            raise card.error("takes OP=NEW or OP=MOD")
        allowed = ["OP", *_IDLE_PARAMETERS.get(card.keyword, [])]
        if card.option("TYPE") == "DISPLACEMENT":
            allowed.append("TYPE")
        if card.data:
            card.allow(*allowed)
        for line, fields in card.rows():
            target, kind, *rest = fields + ["", "", ""]
            if card.keyword == "BOUNDARY":
                yield from self._supports(target, squeezed(kind), rest, scope, line)
            elif card.keyword == "CLOAD":
                yield from self._forces(target, kind, _size(card, rest, line), scope, line)
            else:
                yield from self._pressures(card, target, squeezed(kind), rest, scope, line)

    def _nodes(self, target: str, scope: Scope, line: Line) -> Members:
        nodes = self._sets.find("NSET", target, scope, line)
        if not len(nodes.items):
            raise line.error(f"the set {target} is empty")
        return nodes

    def _supports(
        self, target: str, kind: str, rest: list[str], scope: Scope, line: Line
    ) -> Entries:
        """A dof that a node does not have can be fixed, to no effect."""
        if kind in _NAMED_SUPPORTS:
            dofs = [int(digit) for digit in _NAMED_SUPPORTS[kind]]
        else:
            first, last = line.integer(kind), line.integer(rest[0] or kind)
            if not 1 <= first <= last <= 6:
                raise line.error("*BOUNDARY needs a first and a last degree of freedom from 1 to 6")
            dofs = list(range(first, last + 1))
        if any(line.number(text) for text in rest[1:]):
            raise line.error(
                "*BOUNDARY prescribes a displacement other than 0, which is not supported"
            )
        nodes = self._nodes(target, scope, line).items.tolist()
        for dof in dofs:
            for node in nodes:
                if (place := self._dofs.unknown(node, dof, line)) and dof > 3:
                    self._rotation_lines.setdefault(place, line)
                    yield place, 0.0
                elif place:
                    yield place, HELD

    def heeded(self, supports: dict[Place, float]) -> list[Place]:
        """Without the supports that the dialect passes over."""
        for place in [place for place, value in supports.items() if not value]:
            self._report_rotation(self._rotation_lines[place], "*BOUNDARY")
        return [p for p, value in supports.items() if value or not self._dialect.is_calculix]

    def _report_rotation(self, line: Line, title: str) -> None:
        if not self._dialect.is_calculix:
            how = f"{title} on dofs 4 to 6 of a reference node acts in Abaqus, and not in CalculiX"
            self._dialect.differs(line, how)
        elif title not in self._warned:
            self._warned.add(title)
            message = (
                f"{title} on dofs 4 to 6 of a reference node does nothing, as in CalculiX; for "
                "rotations use dofs 1 to 3 of a ROT NODE"
            )
            log.warning("%s", line.error(message))

    def _forces(self, target: str, dof: str, value: float, scope: Scope, line: Line) -> Entries:
        nodes, number = self._nodes(target, scope, line), line.integer(dof)
        for node, size in zip(nodes.items.tolist(), self._sizes(nodes, value, target, line)):
            place = self._dofs.unknown(node, number, line) if number else None
            if place is None and value:
                raise self._dofs.cannot_load(node, number, line)
            if value and number > 3:
                self._report_rotation(line, "*CLOAD")
                size = 0.0 if self._dialect.is_calculix else size
            if place:
                yield place, size

    def _pressures(
        self, card: Card, target: str, kind: str, rest: list[str], scope: Scope, line: Line
    ) -> Entries:
        if kind == "P":
            sides = self._surfaces.find(target, scope, line)
        elif kind[:1] == "P" and kind[1:].isdigit():
            sides = self._surfaces.faces(target, kind[1:], scope, line)
        else:
            what = f"{kind} (gravity)" if kind.startswith("GRAV") else kind
            raise line.error(
                f"{card.title} of type {what} is not supported; only uniform pressures are"
            )
        sizes = self._sizes(sides, _size(card, rest, line), target, line)
        cells, faces = sides.items.T.tolist()
        return zip(zip(cells, faces), sizes)

    def _sizes(self, members: Members, value: float, target: str, line: Line) -> list[float]:
        """The load on each member."""
        if value and (members.times > 1).any():
            self._dialect.differs(
                line,
                f"{target} lists a member twice, which CalculiX loads twice and Abaqus once",
            )
        if self._dialect.is_calculix:
            return [value * times for times in members.times.tolist()]
        return [value] * len(members.items)


def _size(card: Card, rest: list[str], line: Line) -> float:
    if not rest[0] or any(rest[1:]):
        raise line.error(
            f"{card.title} needs three fields: where, which direction or face, and a size"
        )
    return line.number(rest[0])
