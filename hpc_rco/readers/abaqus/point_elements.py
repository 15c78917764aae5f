"""Springs and point masses: elements that are no cells."""

import logging
from collections.abc import Iterator

import numpy as np

from hpc_rco.helpers.arrays import Array
from hpc_rco.mesh.body_forces import PointMasses
from hpc_rco.mesh.connections import Springs
from hpc_rco.readers.abaqus.axes import Orientations
from hpc_rco.readers.abaqus.cards import Card
from hpc_rco.readers.abaqus.dialect import Dialect
from hpc_rco.readers.abaqus.dofs import Dofs
from hpc_rco.readers.abaqus.geometry import DeckMesh, ElementCard
from hpc_rco.readers.abaqus.instances import ID_SPAN, Cards, Scope
from hpc_rco.readers.abaqus.sets import Sets

log = logging.getLogger(__name__)

_TYPES = {"SPRING": ("SPRINGA", "SPRING1", "SPRING2"), "MASS": ("MASS",)}


def _assigned(
    keyword: str, cards: Cards, mesh: DeckMesh, sets: Sets
) -> Iterator[tuple[Card, Scope, ElementCard, Array, Array]]:
    """Each card of this keyword, with elements of one card: their rows in it, and their places.

    An element takes its last card, and each of these types needs one.
    """
    chosen = [(card, scope) for card, scope in cards if card.keyword == keyword]
    card_of = np.full(len(mesh.is_cell), -1)
    for number, (card, scope) in enumerate(chosen):
        card_of[sets.named("ELSET", card.required("ELSET"), scope, card.line).items] = number
    for each, places in mesh.with_places():
        numbers = card_of[places]
        if each.type in _TYPES[keyword] and (numbers < 0).any():
            label = each.keys[numbers.argmin()] % ID_SPAN
            raise each.card.error(f"has element {label}, which has no *{keyword}")
        for number in np.unique(numbers[numbers >= 0]):
            card, scope = chosen[number]
            if each.type not in _TYPES[keyword]:
                raise card.error(f"is given to elements of type {each.type}")
            rows = np.flatnonzero(numbers == number)
            yield card, scope, each, rows, places[rows]


def _one_value(card: Card, skipped: int, what: str) -> float:
    """The first number of the one line that follows `skipped` others."""
    values = {line.number(fields[0]) for line, fields in card.rows()[skipped:]}
    if len(values) != 1 or min(values) < 0:
        raise card.error(f"needs one line with {what} of 0 or more; a table is not supported")
    return values.pop()


def _axial(card: Card, mesh: DeckMesh, each: ElementCard, rows: Array) -> Array:
    """Directions (springs, 2, dim) along the line between each spring's nodes."""
    spans = np.diff(mesh.points[each.nodes[rows]], axis=1)
    lengths = np.linalg.norm(spans, axis=2, keepdims=True)
    if not lengths.all():
        label = each.keys[rows[lengths.argmin()]] % ID_SPAN
        raise card.error(f"has the SPRINGA {label}, whose nodes coincide; use SPRING2")
    return (spans / lengths * [[-1], [1]])[:, :, : mesh.dim]


class SpringReader:
    def __init__(
        self, mesh: DeckMesh, dofs: Dofs, orientations: Orientations, dialect: Dialect
    ) -> None:
        self._mesh, self._dofs = mesh, dofs
        self._orientations, self._dialect = orientations, dialect

    def read(self, cards: Cards, sets: Sets) -> list[Springs]:
        found = []
        for card, scope, each, rows, _ in _assigned("SPRING", cards, self._mesh, sets):
            card.allow("ELSET", "ORIENTATION")
            nodes = self._dofs.join(each.nodes[rows].ravel()).reshape(len(rows), -1)
            if each.type == "SPRINGA":
                stiffness = _one_value(card, 0, "a stiffness")
                for node in {*nodes.ravel().tolist()} & self._dofs.spreaders.keys():
                    self._dofs.needed(node, 1, card.line, card.title)
                directions = _axial(card, self._mesh, each, rows)
            else:
                stiffness = _one_value(card, 1, "degrees of freedom, then one with a stiffness")
                nodes, directions = self._on_dofs(card, scope, each.nodes[rows])
            found.append(Springs(nodes, directions, np.full(len(rows), stiffness)))
        return found

    def _on_dofs(self, card: Card, scope: Scope, nodes: Array) -> tuple[Array, Array]:
        """The carriers and the directions of springs whose card names a dof at each end."""
        mesh, dofs, (line, fields) = self._mesh, self._dofs, card.rows()[0]
        numbers = [line.integer(text) for text in fields[: nodes.shape[1]]]
        if len(numbers) < nodes.shape[1] or not all(1 <= number <= 6 for number in numbers):
            raise line.error("*SPRING needs a degree of freedom from 1 to 6 for each node")
        is_global = not card.option("ORIENTATION")
        if is_global and not self._dialect.is_calculix and dofs.is_turned(nodes).any():
            raise card.error("acts on a node of a *TRANSFORM; state its axes with ORIENTATION")
        carriers, directions = nodes.copy(), np.zeros((*nodes.shape, mesh.dim))
        for end, (number, sign) in enumerate(zip(numbers, (1, -1))):
            frames = self._orientations.frames(card, scope, mesh.points[nodes[:, end]], mesh.dim)
            for row, node in enumerate(nodes[:, end].tolist()):
                place = dofs.needed(node, number, line, card.title)
                carriers[row, end] = place[0]
                directions[row, end] = sign * dofs.in_frame(*place, frames[row])
        return carriers, directions


def element_masses(cards: Cards, mesh: DeckMesh, sets: Sets, dofs: Dofs) -> PointMasses:
    """The node and the mass of every element, which is 0 unless it is a point mass."""
    found = PointMasses(np.zeros(len(mesh.is_cell), int), np.zeros(len(mesh.is_cell)))
    for card, _, each, rows, places in _assigned("MASS", cards, mesh, sets):
        card.allow("ELSET", "ALPHA", "COMPOSITE")  # the last two are damping
        nodes = each.nodes[rows, 0]
        is_joined = np.array([dofs.has_unknowns(n) or dofs.body_of[n] >= 0 for n in nodes.tolist()])
        if not is_joined.all():
            label = mesh.label(nodes[is_joined.argmin()])
            message = f"is on node {label}, which nothing joins to the part, so it is left out"
            log.warning("%s", card.error(message))
        found.nodes[places[is_joined]] = dofs.join(nodes[is_joined])
        found.masses[places[is_joined]] = _one_value(card, 0, "a mass")
    return found
