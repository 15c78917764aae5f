"""A deck's nodes, elements and sets, with parts placed as their instances."""

import logging
import re
from collections import defaultdict
from dataclasses import dataclass, field

import numpy as np
from scipy.spatial.transform import Rotation

from hpc_rco.errors import suggest
from hpc_rco.helpers.arrays import Array
from hpc_rco.mesh.readers.abaqus.cards import Card, Line
from hpc_rco.mesh.shapes import shape
from hpc_rco.mesh.whole import LabelIndex

log = logging.getLogger(__name__)

_SHAPES = {
    "C3D4": "tetra", "C3D10": "tetra10", "C3D8": "hexahedron", "C3D20": "hexahedron20",
    "C3D6": "wedge", "C3D15": "wedge15", "CP3": "triangle", "CP6": "triangle6", "CP4": "quad",
    "CP8": "quad8", "T3D2": "line", "T2D2": "line", "T3D3": "line3", "T2D3": "line3",
}  # fmt: skip
#: Ids of the n-th instance start at n times this, so that instances may share ids.
ID_SPAN = 1 << 40
_NOUNS = {"NSET": "node", "ELSET": "element"}


@dataclass
class Scope:
    """An instance, or the deck outside any."""

    prefix: str = ""
    offset: int = 0
    turn: Array = field(default_factory=lambda: np.eye(3))
    shift: Array = field(default_factory=lambda: np.zeros(3))


@dataclass
class ElementCard:
    card: Card
    shape: str
    keys: Array  # ids, with their instance's offset
    nodes: Array


def _placed(card: Card, offset: int) -> Scope:
    """An instance is moved by its first line, and then turned about the axis in its second."""
    scope = Scope(card.required("NAME") + ".", offset)
    for line in card.data:
        values = np.array([line.number(text) for text in line.fields()])
        if len(values) == 7 and (length := np.linalg.norm(axis := values[3:6] - values[:3])):
            scope.turn = Rotation.from_rotvec(np.radians(values[6]) * axis / length).as_matrix()
            scope.shift = scope.turn @ (scope.shift - values[:3]) + values[:3]
        elif len(values) <= 3 and line is card.data[0]:
            scope.shift = np.pad(values, (0, 3 - len(values)))
        else:
            raise line.error(
                "*INSTANCE takes a translation, then two points of an axis and an angle"
            )
    return scope


def expand_instances(cards: list[Card]) -> tuple[list[tuple[Card, Scope]], dict[str, Scope]]:
    """Every card with its scope, a part's once for each instance, and the scopes by prefix."""
    parts: dict[str, list[Card]] = {}
    scopes, expanded, part = {"": Scope()}, list[tuple[Card, Scope]](), None
    scope = scopes[""]
    for card in cards:
        if card.keyword == "PART":
            part = parts[card.required("NAME").upper()] = []
        elif card.keyword == "INSTANCE":
            card.allow("NAME", "PART")
            if (name := card.required("PART").upper()) not in parts:
                raise card.error(
                    f"names the part {name}, which is not defined; {suggest(name, parts)}"
                )
            scope = _placed(card, len(scopes) * ID_SPAN)
            if scopes.setdefault(scope.prefix.upper(), scope) is not scope:
                raise card.error("repeats a name")
            expanded += [(each, scope) for each in parts[name]]
        elif card.keyword in ("ENDPART", "ENDINSTANCE", "ASSEMBLY", "ENDASSEMBLY"):
            part, scope = None, scopes[""]
        elif part is not None:
            part.append(card)
        else:
            expanded.append((card, scope))
    if len(parts) == 1 and len(scopes) == 1:  # a lone part, as some exporters write a mesh
        expanded[:0] = [(card, scope) for card in next(iter(parts.values()))]
    elif unused := set(parts) - {
        c.parameters["PART"].upper() for c in cards if c.keyword == "INSTANCE"
    }:
        log.warning(
            "the parts %s have no instance, so they are not in the model", ", ".join(sorted(unused))
        )
    return expanded, scopes


def _read_elements(card: Card, scope: Scope) -> ElementCard:
    card.allow("TYPE", "ELSET")
    kind = card.required("TYPE").upper()
    if (name := _SHAPES.get(re.sub("^CP[SE]", "CP", kind).removesuffix("R"))) is None:
        raise card.error(
            f"of type {kind} is not supported; use the solids C3D4, 6, 8, 10, 15 and 20, or CPS "
            "and CPE with 3, 4, 6 or 8 nodes"
            + ". In Gmsh, set Mesh.SecondOrderIncomplete = 1"
            * (kind in ("C3D27", "M3D9"))
        )
    width, numbers, pending = len(shape(name).nodes) + 1, list[int](), 0
    for line in card.data:
        fields = line.fields()
        numbers += map(line.integer, fields)
        # An element may go on in the next line, but must end with one.
        if (pending := pending + len(fields)) > width or (
            line is card.data[-1] and pending < width
        ):
            raise line.error(
                f"*ELEMENT of type {kind} needs an id and {width - 1} nodes, here or just above"
            )
        pending %= width
    rows = np.array(numbers, np.int64).reshape(-1, width) + scope.offset
    return ElementCard(
        card, name, rows[:, 0], rows[:, [1, 3, 2]] if name == "line3" else rows[:, 1:]
    )


class DeckMesh:
    """Sets resolve when they are asked for, so they may be defined anywhere in the deck.

    A set that names another takes the members that it has by then, as in the solvers.
    """

    def __init__(self, cards: list[tuple[Card, Scope]], scopes: dict[str, Scope]) -> None:
        self._scopes, self.elements = scopes, list[ElementCard]()
        self.names: dict[tuple[str, str], str] = {}  # (kind, name in capitals) to its spelling
        self._sources: defaultdict[tuple[str, str], list] = defaultdict(list)
        self._resolved: dict[tuple[str, str, int], Array | None] = {}
        self._repeating: set[tuple[str, str]] = set()
        self._places = {(id(card), id(scope)): n for n, (card, scope) in enumerate(cards)}
        keys, points = list[Array]([np.zeros(0, np.int64)]), list[Array]([np.zeros((0, 3))])
        for card, scope in cards:
            if card.keyword == "NODE":
                labels, coordinates = self._read_nodes(card)
                keys.append(labels + scope.offset)
                points.append(coordinates @ scope.turn.T + scope.shift)
                self._define("NSET", card, scope, keys[-1])
            elif card.keyword == "ELEMENT":
                elements = _read_elements(card, scope)
                self.elements += [elements] * bool(len(elements.keys))
                self._define("ELSET", card, scope, elements.keys)
            elif card.keyword in _NOUNS:
                card.allow("NSET", "ELSET", "GENERATE", "INSTANCE", "INTERNAL", "UNSORTED")
                card.required(card.keyword)
                self._define(card.keyword, card, scope, (card, scope))
        self.node_keys, self.points = np.concatenate(keys), np.concatenate(points)
        self.element_keys = np.concatenate([keys[0], *(each.keys for each in self.elements)])
        self._index = {
            "NSET": LabelIndex(self.node_keys, "node"),
            "ELSET": LabelIndex(self.element_keys, "element"),
        }
        for each in self.elements:
            keys_used, each.nodes = each.nodes, self._index["NSET"].find(each.nodes)
            for row, column in np.argwhere(each.nodes < 0)[:1]:
                raise each.card.error(
                    f"has element {each.keys[row] % ID_SPAN} on node "
                    f"{keys_used[row, column] % ID_SPAN}, which is not defined"
                )

    @staticmethod
    def _read_nodes(card: Card) -> tuple[Array, Array]:
        card.allow("NSET", *["SYSTEM"] * (card.parameters.get("SYSTEM", "").upper() == "R"))
        labels, coordinates = [], []
        for line in card.data:
            if not 2 <= len(fields := line.fields()) <= 4:
                raise line.error(
                    "*NODE needs an id and up to three coordinates, with commas between"
                )
            labels.append(line.integer(fields[0]))
            coordinates.append([*map(line.number, fields[1:]), 0.0, 0.0][:3])
        return np.array(labels, np.int64), np.reshape(coordinates, (-1, 3))

    def _define(self, kind: str, card: Card, scope: Scope, source: object) -> None:
        if name := card.parameters.get(kind):
            key = kind, (scope.prefix + name).upper()
            self.names.setdefault(key, scope.prefix + name)
            self._sources[key].append((self._places[id(card), id(scope)], source))

    def find(self, kind: str, text: str, scope: Scope, line: Line, before: int = 0) -> Array:
        """The nodes or elements, by position, that an id or a set's name stands for."""
        if (kind, name := (scope.prefix + text).upper()) in self.names:
            return self.members(kind, name, line, before)
        instance, dot, number = text.rpartition(".")
        if (instance + dot).upper() in self._scopes and dot:
            scope, text = self._scopes[(instance + dot).upper()], number
        if not re.fullmatch(r"\+?\d+\.?0*", text):
            known = [spelling for (each, _), spelling in self.names.items() if each == kind]
            raise line.error(f"there is no {_NOUNS[kind]} set '{text}'; {suggest(text, known)}")
        return self._by_id(kind, [line.integer(text)], scope, line)

    def _by_id(self, kind: str, ids: list[int], scope: Scope, line: Line) -> Array:
        found = self._index[kind].find(np.array(ids, np.int64) + scope.offset)
        if (found < 0).any():
            raise line.error(f"{_NOUNS[kind]} {ids[found.argmin()]} is not defined")
        return found

    def warn_of_repeats(self, kind: str, text: str, scope: Scope, line: Line) -> None:
        """For a set that is loaded, once it has been found."""
        if (key := (kind, (scope.prefix + text).upper())) in self._repeating:
            self._repeating.remove(key)
            message = f"{text} lists a member twice; it is loaded once, as in Abaqus, not twice"
            log.warning("%s as in CalculiX", line.error(message))

    def members(self, kind: str, name: str, line: Line | None = None, before: int = 0) -> Array:
        """The set with this name in capitals, from the cards `before` a place if it has any."""
        sources = self._sources[kind, name]
        sources = [pair for pair in sources if pair[0] < before] or sources
        if (key := (kind, name, len(sources))) not in self._resolved:
            self._resolved[key] = None
            try:
                parts = [
                    self._listed(name, place, *source)
                    if isinstance(source, tuple)
                    else self._index[kind].find(source)
                    for place, source in sources
                ]
            finally:
                del self._resolved[key]
            self._resolved[key] = distinct = np.unique(np.concatenate(parts))
            if len(distinct) < sum(map(len, parts)):
                self._repeating.add((kind, name))
        if (members := self._resolved[key]) is None:
            assert line is not None
            raise line.error(f"the set {name} contains itself")
        return members

    def _listed(self, own_name: str, place: int, card: Card, scope: Scope) -> Array:
        kind, parts = card.keyword, [np.zeros(0, np.int64)]
        if instance := card.parameters.get("INSTANCE"):
            if (key := instance.upper() + ".") not in self._scopes:
                raise card.error(f"names the instance {instance}, which is not defined")
            scope = self._scopes[key]
        if kind == "NSET" and "ELSET" in card.parameters:
            parts.append(
                self.nodes_of(self.find("ELSET", card.required("ELSET"), scope, card.line, place))
            )
        for line in card.data:
            fields = [text for text in line.fields() if text]
            if "GENERATE" in card.parameters and fields:
                first, last, step = [*map(line.integer, fields), 1, 0][:3]
                if len(fields) not in (2, 3) or last < first or not step:
                    raise line.error("GENERATE needs a first id, a last one and perhaps a step")
                parts.append(
                    self._index[kind].between(first + scope.offset, last + scope.offset, step)
                )
                continue
            parts.append(
                self._by_id(kind, [line.integer(t) for t in fields if t.isdigit()], scope, line)
            )
            names = [
                t for t in fields if not t.isdigit() and (scope.prefix + t).upper() != own_name
            ]
            parts += [self.find(kind, name, scope, line, place) for name in names]
        return np.concatenate(parts)

    def by_card(self, elements: Array) -> list[tuple[ElementCard, Array]]:
        """These elements as rows of each card that has any of them."""
        starts = np.cumsum([0] + [len(each.keys) for each in self.elements])
        card_of = np.searchsorted(starts, elements, "right") - 1
        return [(self.elements[n], elements[card_of == n] - starts[n]) for n in np.unique(card_of)]

    def nodes_of(self, elements: Array) -> Array:
        used = [each.nodes[rows].ravel() for each, rows in self.by_card(elements)]
        return np.unique(np.concatenate([elements[:0], *used]))
