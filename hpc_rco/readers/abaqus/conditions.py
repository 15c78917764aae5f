"""What the data lines of supports and loads say."""

import logging
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from hpc_rco.readers.abaqus import body_loads, tractions
from hpc_rco.readers.abaqus.axes import Orientations
from hpc_rco.readers.abaqus.body_loads import BodyLoad, BodyLoads, unit_vector
from hpc_rco.readers.abaqus.cards import Card, Line, squeezed
from hpc_rco.readers.abaqus.dialect import Dialect
from hpc_rco.readers.abaqus.dofs import Dofs
from hpc_rco.readers.abaqus.geometry import DeckMesh
from hpc_rco.readers.abaqus.instances import Scope
from hpc_rco.readers.abaqus.sets import Members, Sets
from hpc_rco.readers.abaqus.surfaces import Surfaces
from hpc_rco.readers.abaqus.tractions import Traction

log = logging.getLogger(__name__)

#: (node, local axis), or (cell, face) for a pressure, or one of the other distributed loads.
Place = tuple[int, int] | BodyLoad | Traction
Entries = Iterator[tuple[Place, float]]

_NAMED_SUPPORTS = {
    "ENCASTRE": "123456", "PINNED": "123", "XSYMM": "156", "YSYMM": "246", "ZSYMM": "345",
    "XASYMM": "234", "YASYMM": "135", "ZASYMM": "126",
}  # fmt: skip
#: Parameters that change nothing where displacements are small, and supports hold them at 0.
_IDLE_PARAMETERS = {
    "BOUNDARY": ["TIMEDELAY"],
    "CLOAD": ["FOLLOWER"],
    "DLOAD": ["FOLLOWER", "CONSTANTRESULTANT"],
    "DSLOAD": ["FOLLOWER", "CONSTANTRESULTANT"],
}
#: The value of a support that both solvers heed. One that only Abaqus heeds has 0.
HELD = 1.0
#: What acts only in Abaqus, and what to do instead in CalculiX.
_ROTATION = "dofs 4 to 6 of a reference node", "for rotations use dofs 1 to 3 of a ROT NODE"
_SPREADER = "a distributing coupling's reference node", "to hold it, use *DISTRIBUTING COUPLING"


@dataclass
class ConditionReader:
    mesh: DeckMesh
    sets: Sets
    surfaces: Surfaces
    dofs: Dofs
    orientations: Orientations
    body_loads: BodyLoads
    dialect: Dialect
    _doubts: dict[Place, tuple[Line, tuple[str, str]]] = field(default_factory=dict)
    _warned: set[str] = field(default_factory=set)

    def entries(self, card: Card, scope: Scope) -> Entries:
        """The value that a card gives to each place. A place may come more than once."""
        if card.option("OP", "MOD") not in ("NEW", "MOD"):
            raise card.error("takes OP=NEW or OP=MOD")
        allowed = ["OP", "AMPLITUDE", *_IDLE_PARAMETERS.get(card.keyword, [])]
        if card.option("TYPE") == "DISPLACEMENT":
            allowed.append("TYPE")
        if card.keyword in ("DLOAD", "DSLOAD"):
            allowed.append("ORIENTATION")
        if card.data:
            card.allow(*allowed)
        for line, fields in card.rows():
            target, kind, *rest = fields + [""] * 5
            if card.keyword == "BOUNDARY":
                yield from self._supports(target, squeezed(kind), rest, scope, line)
            elif card.keyword == "CLOAD":
                yield from self._forces(target, kind, _size(card, rest, line), scope, line)
            elif squeezed(kind).startswith(tractions.KINDS):
                yield from self._tractions(card, target, squeezed(kind), rest, scope, line)
            elif card.keyword == "DLOAD" and squeezed(kind) in body_loads.KINDS:
                card.allow(*(name for name in allowed if name != "ORIENTATION"))
                yield self.body_loads.read(line, scope)
            else:
                yield from self._pressures(card, target, squeezed(kind), rest, scope, line)

    def _nodes(self, target: str, scope: Scope, line: Line) -> Members:
        nodes = self.sets.find("NSET", target, scope, line)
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
                place = self.dofs.unknown(node, dof, line)
                if place and node in self.dofs.spreaders:
                    self._doubts.setdefault(place, (line, _SPREADER))
                    yield place, 0.0
                elif place and self._is_doubtful(node, dof):
                    self._doubts.setdefault(place, (line, _ROTATION))
                    yield place, 0.0
                elif place:
                    yield place, HELD

    def _is_doubtful(self, node: int, dof: int) -> bool:
        """Whether this is a rotation that only Abaqus knows."""
        return dof > 3 and node in self.dofs.rigid_references

    def heeded(self, supports: dict[Place, float]) -> list[Place]:
        """Without the supports that the dialect passes over."""
        for place in [place for place, value in supports.items() if not value]:
            self._report("*BOUNDARY", *self._doubts[place])
        return [p for p, value in supports.items() if value or not self.dialect.is_calculix]

    def _report(self, title: str, line: Line, doubt: tuple[str, str]) -> None:
        what, remedy = f"{title} on {doubt[0]}", doubt[1]
        if not self.dialect.is_calculix:
            self.dialect.differs(line, f"{what} acts in Abaqus, and not in CalculiX")
        elif what not in self._warned:
            self._warned.add(what)
            log.warning("%s", line.error(f"{what} does nothing, as in CalculiX; {remedy}"))

    def _forces(self, target: str, dof: str, value: float, scope: Scope, line: Line) -> Entries:
        nodes, number = self._nodes(target, scope, line), line.integer(dof)
        if value and not target.isdigit():
            self._report_spread_set(nodes, target, line)
        for node, size in zip(nodes.items.tolist(), self._sizes(nodes, value, target, line)):
            place = self.dofs.unknown(node, number, line) if number else None
            if place is None and value:
                raise self.dofs.cannot_load(node, number, line)
            if value and self._is_doubtful(node, number):
                self._report("*CLOAD", line, _ROTATION)
                size = 0.0 if self.dialect.is_calculix else size
            if place:
                yield place, size

    def _report_spread_set(self, nodes: Members, target: str, line: Line) -> None:
        """A fault of that solver, which no deck's author means."""
        spreaders = [node for node in nodes.items.tolist() if node in self.dofs.spreaders]
        if spreaders and self.dialect.is_calculix and target not in self._warned:
            self._warned.add(target)
            message = (
                f"*CLOAD on the set {target} loads the distributing coupling of node "
                f"{self.mesh.label(spreaders[0])} here. CalculiX 2.20 drops such a load unless "
                "the line names the node by its id"
            )
            log.warning("%s", line.error(message))

    def _pressures(
        self, card: Card, target: str, kind: str, rest: list[str], scope: Scope, line: Line
    ) -> Entries:
        if kind == "P":
            sides = self.surfaces.find(target, scope, line)
        elif kind[:1] == "P" and kind[1:].isdigit():
            sides = self.surfaces.faces(target, kind[1:], scope, line)
        else:
            raise line.error(
                f"{card.title} of type {kind} is not supported; only uniform pressures, TRVEC and "
                f"TRSHR are, and on *DLOAD {', '.join(body_loads.KINDS)}"
            )
        sizes = self._sizes(sides, _size(card, rest, line), target, line)
        cells, faces = sides.items.T.tolist()
        return zip(zip(cells, faces), sizes)

    def _tractions(
        self, card: Card, target: str, kind: str, rest: list[str], scope: Scope, line: Line
    ) -> Entries:
        kind, face = kind[:5], kind[5:]
        if face and not face.isdigit():
            raise line.error(f"{card.title} of type {kind}{face} is not supported")
        if not rest[0] or any(rest[4:]):
            raise line.error(f"{card.title} of type {kind} needs a size and a direction")
        size, *numbers = (line.number(text) for text in rest[:4])
        direction = unit_vector(numbers, line, kind)
        if name := card.option("ORIENTATION"):
            axes = self.orientations.axes(card, scope, name)
            if axes.is_cylindrical:
                raise card.error("with a cylindrical ORIENTATION is not supported")
            direction = direction @ axes.at(np.zeros((1, 3)), self.mesh.dim)[0]
        if face:
            sides = self.surfaces.faces(target, face, scope, line)
        else:
            sides = self.surfaces.find(target, scope, line)
        tractions.check_direction(self.mesh, kind, sides.items, direction, line)
        shape = tuple(direction.tolist())
        places = [Traction(kind, (cell, side), shape) for cell, side in sides.items.tolist()]
        return zip(places, self._sizes(sides, size, target, line))

    def _sizes(self, members: Members, value: float, target: str, line: Line) -> list[float]:
        """The load on each member."""
        if value and (members.times > 1).any():
            self.dialect.differs(
                line,
                f"{target} lists a member twice, which CalculiX loads twice and Abaqus once",
            )
        if self.dialect.is_calculix:
            return [value * times for times in members.times.tolist()]
        return [value] * len(members.items)


def _size(card: Card, rest: list[str], line: Line) -> float:
    if not rest[0] or any(rest[1:]):
        raise line.error(
            f"{card.title} needs three fields: where, which direction or face, and a size"
        )
    return line.number(rest[0])
