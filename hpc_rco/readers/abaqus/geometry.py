"""A deck's nodes and elements."""

import math
from dataclasses import dataclass

import numpy as np

from hpc_rco.errors import InputError
from hpc_rco.helpers.arrays import Array
from hpc_rco.mesh.base import Block
from hpc_rco.mesh.shapes import shape
from hpc_rco.mesh.unstructured.whole import LabelIndex
from hpc_rco.readers.abaqus.cards import Card, Line
from hpc_rco.readers.abaqus.element_types import shape_of
from hpc_rco.readers.abaqus.instances import ID_SPAN, Cards, Scope

_NO_KEYS = np.zeros(0, np.int64)
#: The shapes of the elements that join or weigh on nodes, and are no part of the material.
_POINT_ELEMENTS = {
    "SPRINGA": "line", "SPRING2": "line", "SPRING1": "vertex", "MASS": "vertex",
    "DCOUP3D": "vertex", "DCOUP2D": "vertex",
}  # fmt: skip


@dataclass
class ElementCard:
    card: Card
    shape: str
    keys: Array  # ids, with their instance's offset
    nodes: Array

    @property
    def type(self) -> str:
        return self.card.option("TYPE")

    @property
    def is_point_element(self) -> bool:
        return self.type in _POINT_ELEMENTS


def _is_normal(line: Line, fields: list[str]) -> bool:
    """Whether a node's fields after the fourth are a normal, and not due to decimal commas."""
    length = math.hypot(*map(line.number, fields[4:]))
    has_points = any("." in text for text in fields)
    return len(fields) <= 7 and (has_points or (len(fields) == 7 and length == 1))


def _read_nodes(card: Card, scope: Scope) -> tuple[Array, Array]:
    """Keys (n,) and points (n, 3). A node's normal acts only on shells and beams."""
    if card.option("SYSTEM") == "R":
        card.allow("NSET", "SYSTEM")
    else:
        card.allow("NSET")
    labels, coordinates = [], []
    for line in card.data:
        if not (fields := line.fields()):
            continue
        if len(fields) > 4 and not _is_normal(line, fields):
            raise line.error(
                "*NODE needs an id, up to three coordinates and perhaps a normal, with commas "
                "between them and decimal points in them"
            )
        labels.append(line.integer(fields[0]))
        coordinates.append([*map(line.number, fields[1:4]), 0.0, 0.0, 0.0][:3])
    points = np.reshape(coordinates, (-1, 3)) @ scope.turn.T + scope.shift
    return np.array(labels, np.int64) + scope.offset, points


def _read_elements(card: Card, scope: Scope) -> ElementCard:
    card.allow("TYPE", "ELSET")
    name = _POINT_ELEMENTS.get(card.option("TYPE")) or shape_of(card)
    width = 2 if name == "vertex" else len(shape(name).nodes) + 1
    numbers, pending = list[int](), 0
    for line in card.data:
        fields = line.fields()
        numbers += map(line.integer, fields)
        pending += len(fields)
        # An element may go on in the next line, but must end with one.
        if pending > width or (line is card.data[-1] and 0 < pending < width):
            raise line.error(
                f"*ELEMENT of type {card.option('TYPE')} needs an id and {width - 1} nodes, here "
                "or just above"
            )
        pending %= width
    rows = np.array(numbers, np.int64).reshape(-1, width) + scope.offset
    nodes = rows[:, [1, 3, 2]] if name == "line3" else rows[:, 1:]
    return ElementCard(card, name, rows[:, 0], nodes)


def _last_of_each(keys: Array) -> Array:
    """The position at which each key stands last, in the order of those positions."""
    _, from_end = np.unique(keys[::-1], return_index=True)
    return np.sort(len(keys) - 1 - from_end)


class DeckMesh:
    """Nodes and elements, by position. The cells are the elements of the highest dimension."""

    def __init__(self, cards: Cards) -> None:
        self.elements: list[ElementCard] = []
        #: The keys that each *NODE and *ELEMENT card defines, by its place in the deck.
        self.defined: dict[int, Array] = {}
        keys, points = [_NO_KEYS], [np.zeros((0, 3))]
        for place, (card, scope) in enumerate(cards):
            if card.keyword == "NODE":
                self.defined[place], coordinates = _read_nodes(card, scope)
                keys.append(self.defined[place])
                points.append(coordinates)
            elif card.keyword == "ELEMENT" and any(line.fields() for line in card.data):
                self.elements.append(_read_elements(card, scope))
                self.defined[place] = self.elements[-1].keys
            elif card.keyword == "ELEMENT":
                self.defined[place] = _NO_KEYS
        latest = _last_of_each(np.concatenate(keys))  # in both solvers, a node may be moved
        self.node_keys = np.concatenate(keys)[latest]
        self.points = np.concatenate(points)[latest]
        self.node_index = LabelIndex(self.node_keys, "node")
        self._index_elements()
        self._find_cells()

    def _index_elements(self) -> None:
        self.element_keys = np.concatenate([_NO_KEYS, *(each.keys for each in self.elements)])
        self._starts = np.cumsum([0] + [len(each.keys) for each in self.elements])
        _, firsts = np.unique(self.element_keys, return_index=True)
        repeats = np.delete(np.arange(len(self.element_keys)), firsts)
        for each, rows in self.by_card(repeats[:1]):
            raise each.card.error(
                f"has element {each.keys[rows[0]] % ID_SPAN}, which is defined twice"
            )
        self.element_index = LabelIndex(self.element_keys, "element")
        for each in self.elements:
            keys_used, each.nodes = each.nodes, self.node_index.find(each.nodes)
            for row, column in np.argwhere(each.nodes < 0)[:1]:
                raise each.card.error(
                    f"has element {each.keys[row] % ID_SPAN} on node "
                    f"{keys_used[row, column] % ID_SPAN}, which is not defined"
                )

    def _find_cells(self) -> None:
        shapes = [shape("line" if e.is_point_element else e.shape) for e in self.elements]
        self.dim = max((each.dim for each in shapes), default=0)
        if self.dim < 2:
            raise InputError("it has no solid or plane elements")
        counts = np.diff(self._starts)
        self.cell_cards = [e for e, of in zip(self.elements, shapes) if of.dim == self.dim]
        self.is_cell = np.repeat([each.dim == self.dim for each in shapes], counts)
        self.cell_of = np.cumsum(self.is_cell) - 1
        self.face_counts = np.repeat([len(each.faces) for each in shapes], counts)
        #: Whether a node belongs to a cell.
        self.is_used = np.zeros(len(self.points), bool)
        for each in self.cell_cards:
            self.is_used[each.nodes] = True

    def by_card(self, elements: Array) -> list[tuple[ElementCard, Array]]:
        """These elements as rows of each card that has any of them."""
        card_of = np.searchsorted(self._starts, elements, "right") - 1
        return [
            (self.elements[n], elements[card_of == n] - self._starts[n]) for n in np.unique(card_of)
        ]

    def with_places(self) -> list[tuple[ElementCard, Array]]:
        """Each card, with the positions of its elements."""
        starts = zip(self.elements, self._starts)
        return [(each, start + np.arange(len(each.keys))) for each, start in starts]

    def label(self, node: int) -> int:
        return int(self.node_keys[node] % ID_SPAN)

    def face_blocks(self, sides: Array) -> list[tuple[Block, Array]]:
        """The faces that `sides` (n, 2) names, by shape, each block with its rows of `sides`."""
        blocks, first = [], 0
        for each in self.cell_cards:
            within = (sides[:, 0] >= first) & (sides[:, 0] < first + len(each.keys))
            for number, (face, local) in enumerate(shape(each.shape).faces):
                if len(rows := np.flatnonzero(within & (sides[:, 1] == number))):
                    cells = sides[rows, 0]
                    nodes = each.nodes[cells - first][:, local]
                    blocks.append((Block(shape(face), nodes, cells), rows))
            first += len(each.keys)
        return blocks

    def nodes_of(self, elements: Array) -> Array:
        used = [each.nodes[rows].ravel() for each, rows in self.by_card(elements)]
        return np.unique(np.concatenate([_NO_KEYS, *used]))
