"""A deck's surfaces, and the faces that a load names."""

import logging
from collections import defaultdict

import numpy as np

from hpc_rco.errors import suggest
from hpc_rco.helpers.arrays import Array
from hpc_rco.mesh.unstructured.whole import Group
from hpc_rco.readers.abaqus.cards import Card, DeckError, Line
from hpc_rco.readers.abaqus.dialect import Dialect
from hpc_rco.readers.abaqus.geometry import DeckMesh
from hpc_rco.readers.abaqus.instances import Cards, Scope
from hpc_rco.readers.abaqus.names import Names, full_name
from hpc_rco.readers.abaqus.sets import Members, Sets, merged

log = logging.getLogger(__name__)


def _weights(line: Line, fields: list[str], count: int) -> Array:
    """The area of each node of a line. It is NaN if faulty, since only a coupling needs it."""
    try:
        return np.full(count, line.number(fields[1]) if fields[1:] else 1.0)
    except DeckError:
        return np.full(count, np.nan)


class Surfaces:
    """A fault in a surface is raised only if the deck uses it."""

    def __init__(self, cards: Cards, mesh: DeckMesh, sets: Sets, dialect: Dialect) -> None:
        self._mesh, self._sets = mesh, sets
        definitions = [
            (full_name(scope, card.required("NAME")), card, scope)
            for card, scope in cards
            if card.keyword == "SURFACE"
        ]
        self._names = Names([(name, card.line) for name, card, _ in definitions], dialect)
        self._nodes: dict[str, list[Array]] = defaultdict(list)
        self._weights: dict[str, list[Array]] = defaultdict(list)  # of those nodes
        self._faces: dict[str, list[Members]] = defaultdict(list)
        self._faults: dict[str, DeckError] = {}
        for name, card, scope in definitions:
            try:
                self._read(self._names.key(name), card, scope)
            except DeckError as error:
                self._faults.setdefault(self._names.key(name), error)
        self._sides = {key: merged(parts) for key, parts in self._faces.items() if parts}

    def _read(self, key: str, card: Card, scope: Scope) -> None:
        card.allow("NAME", "TYPE", "INTERNAL", "TRIM")
        kind, rows = card.option("TYPE", "ELEMENT"), card.rows()
        if kind == "NODE":
            nodes = [self._sets.find("NSET", row[0], scope, line).items for line, row in rows]
            self._nodes[key][:0] = nodes
            self._weights[key][:0] = [_weights(*row, len(each)) for row, each in zip(rows, nodes)]
        elif kind == "ELEMENT" and all(row[1:] and row[1][:1] in ("S", "s") for _, row in rows):
            self._faces[key] += [self.faces(row[0], row[1][1:], scope, line) for line, row in rows]
        else:
            raise card.error("needs nodes, or elements with a face such as S1")

    def faces(self, target: str, face: str, scope: Scope, line: Line) -> Members:
        """Rows (cell, face from 0) for the face with this number, of an element or a set."""
        elements, mesh = self._sets.find("ELSET", target, scope, line), self._mesh
        number = line.integer(face) if face.isdigit() else 0
        has_face = mesh.is_cell[elements.items] & (number <= mesh.face_counts[elements.items])
        if number < 1 or not has_face.all():
            raise line.error(f"{target} has no face {face} of a solid element")
        cells = mesh.cell_of[elements.items]
        return Members(np.column_stack([cells, np.full(len(cells), number - 1)]), elements.times)

    def find(self, name: str, scope: Scope, line: Line) -> Members:
        """Rows (cell, face from 0) of a surface."""
        key = self._names.key(full_name(scope, name))
        if key in self._faults:
            raise self._faults[key]
        if key not in self._sides:
            known = [self._names.spellings[each][0] for each in self._sides]
            raise line.error(
                f"there is no surface '{name}' made of element faces; {suggest(name, known)}"
            )
        return self._sides[key]

    def weighted_nodes(self, name: str, scope: Scope, line: Line) -> tuple[Array, Array | None]:
        """A surface's nodes, and their weights unless it is made of faces."""
        key = self._names.key(full_name(scope, name))
        if key in self._faults or key in self._sides or not self._nodes.get(key):
            blocks = self._mesh.face_blocks(self.find(name, scope, line).items)
            if not blocks:
                raise line.error(f"the surface {name} is empty")
            return np.unique(np.concatenate([block.nodes.ravel() for block, _ in blocks])), None
        nodes, firsts = np.unique(np.concatenate(self._nodes[key]), return_index=True)
        return nodes, np.concatenate(self._weights[key])[firsts]

    def nodes(self, name: str, scope: Scope, line: Line) -> Array:
        return self.weighted_nodes(name, scope, line)[0]

    def groups(self) -> dict[str, Group]:
        """Every sound surface that is not empty, for a config to name."""
        groups: dict[str, Group] = {}
        for key, spellings in self._names.spellings.items():
            if key in self._faults:
                log.warning("%s, so the surface %s cannot be used", self._faults[key], spellings[0])
            elif self._nodes[key] or key in self._sides:
                nodes = np.concatenate(self._nodes[key]) if self._nodes[key] else None
                sides = self._sides[key].items if key in self._sides else None
                groups |= {str(name): Group(nodes=nodes, sides=sides) for name in spellings}
        return groups
