"""Abaqus and CalculiX decks. What would change the answer is read or refused, and never dropped."""

import logging
from pathlib import Path

import numpy as np

from hpc_rco.errors import InputError, suggest
from hpc_rco.helpers.arrays import Array
from hpc_rco.mesh.readers.abaqus import materials
from hpc_rco.mesh.readers.abaqus import steps as step_cards
from hpc_rco.mesh.readers.abaqus.cards import Card, DeckError, Line, read_cards
from hpc_rco.mesh.readers.abaqus.geometry import ID_SPAN, DeckMesh, Scope, expand_instances
from hpc_rco.mesh.shapes import shape
from hpc_rco.mesh.whole import Group, WholeMesh

log = logging.getLogger(__name__)

_READ = (
    "NODE",
    "ELEMENT",
    "NSET",
    "ELSET",
    "SURFACE",
    "RIGIDBODY",
    *materials.KEYWORDS,
    *step_cards.KEYWORDS,
)
#: Output requests, and the like.
_SILENT = (
    "HEADING PREPRINT STATIC NODEFILE ELFILE NODEPRINT ELPRINT OUTPUT NODEOUTPUT ELEMENTOUTPUT "
    "CONTACTFILE CONTACTPRINT CONTACTOUTPUT ENERGYFILE ENERGYPRINT ENERGYOUTPUT SECTIONPRINT "
    "SECTIONFILE INTEGRATEDOUTPUT FACEPRINT RESTART MONITOR PRINT FILEFORMAT TIMEPOINTS"
)
#: These act only through other keywords that are refused, or not in a linear static solve.
_IDLE = (
    "DENSITY EXPANSION CONDUCTIVITY SPECIFICHEAT DAMPING AMPLITUDE ORIENTATION CONTROLS "
    "SECTIONCONTROLS PHYSICALCONSTANTS"
)


def _refuse_unknown(cards: list[tuple[Card, Scope]]) -> None:
    known = {*_READ, *_SILENT.split(), *_IDLE.split()}
    for card, _ in cards:
        if card.keyword == "SYSTEM" and not any(line.fields() for line in card.data):
            continue  # with no data, it selects the global axes
        if card.keyword not in known or (card.keyword == "RESTART" and "READ" in card.parameters):
            raise card.error(
                "is not supported, and leaving it out could change the answer; remove it if you "
                "can do without"
            )
    if idle := {
        card.line.fields()[0].upper() for card, _ in cards if card.keyword in _IDLE.split()
    }:
        log.info(
            "note: ignoring %s, which cannot change these linear static solves",
            ", ".join(sorted(idle)),
        )


class _Deck:
    def __init__(self, path: Path) -> None:
        self.cards, scopes = expand_instances(read_cards(path))
        _refuse_unknown(self.cards)
        self.mesh = mesh = DeckMesh(self.cards, scopes)
        shapes = [shape(each.shape) for each in mesh.elements]
        self.dim = max((each.dim for each in shapes), default=0)
        if self.dim < 2:
            raise InputError("it has no solid or plane elements")
        self._counts = [len(each.keys) for each in mesh.elements]
        self.is_cell = np.repeat([each.dim == self.dim for each in shapes], self._counts)
        self._cell_of = np.cumsum(self.is_cell) - 1
        self._face_counts = np.repeat([len(each.faces) for each in shapes], self._counts)
        self._is_used = np.zeros(len(mesh.points), bool)
        self._is_used[mesh.nodes_of(np.flatnonzero(self.is_cell))] = True
        self.groups: dict[str, Group] = {}
        self._surfaces: dict[str, Array] = {}
        self._carriers: dict[int, list[int]] = {}  # a reference node's six dofs, by node
        self._loose_members: set[int] = set()  # of rigid bodies, in no element
        self._rigid_points: list[Array] = []
        self.rigid_bodies: list[tuple[Array, int, int]] = []

    def _with(self, keyword: str) -> list[tuple[Card, Scope]]:
        return [pair for pair in self.cards if pair[0].keyword == keyword]

    def _group(self, name: str) -> Group:
        """An element set is one group with the node set or surface of its name."""
        return self.groups.setdefault(
            next((n for n in self.groups if n.upper() == name.upper()), name), Group()
        )

    def sides(self, target: str, face: str | None, scope: Scope, line: Line) -> Array:
        """(cell, face) for this face of some elements, or with no face for a surface."""
        if face is None:
            if (name := (scope.prefix + target).upper()) not in self._surfaces:
                raise line.error(
                    f"there is no surface '{target}' made of element faces; "
                    f"{suggest(target, self._surfaces)}"
                )
            return self._surfaces[name]
        elements, number = self.mesh.find("ELSET", target, scope, line), line.integer(face)
        self.mesh.warn_of_repeats("ELSET", target, scope, line)
        if not (
            number >= 1 and (self.is_cell[elements] & (number <= self._face_counts[elements])).all()
        ):
            raise line.error(f"{target} has no face {number} of a solid element")
        return np.column_stack([self._cell_of[elements], np.full(len(elements), number - 1)])

    def dofs(
        self, target: str, dof: int, scope: Scope, line: Line, is_load: bool
    ) -> list[tuple[int, int]]:
        """(node, axis) for a dof from 1 to 6.

        One that does not exist can be fixed, but not loaded.
        """
        keys, nodes = [], self.mesh.find("NSET", target, scope, line).tolist()
        if not nodes:
            raise line.error(f"the set {target} is empty")
        if is_load:
            self.mesh.warn_of_repeats("NSET", target, scope, line)
        for node in nodes:
            if node in self._loose_members and node not in self._carriers and dof <= self.dim:
                raise line.error(
                    f"node {self.mesh.node_keys[node] % ID_SPAN} is in a rigid body and in no "
                    "element; load or fix the body's reference node instead"
                )
            carriers = self._carriers.get(node, [node] * 3 * int(self._is_used[node]))
            carrier, axis = carriers[dof - 1] if 1 <= dof <= len(carriers) else -1, (dof - 1) % 3
            if self.dim == 2 and any(carrier == body[2] for body in self.rigid_bodies):
                axis = 0 if axis == 2 else 2  # the one rotation, about z, is kept first
            if carrier >= 0 and axis < self.dim:
                keys.append((carrier, axis))
            elif is_load:
                reason = f"has no degree of freedom {dof}" if carriers else "belongs to no element"
                raise line.error(
                    f"*CLOAD acts on node {self.mesh.node_keys[node] % ID_SPAN}, which {reason}"
                )
        return keys

    def read_surfaces(self) -> None:
        for card, scope in self._with("SURFACE"):
            card.allow("NAME", "TYPE", "INTERNAL", "TRIM")
            name, kind = (
                scope.prefix + card.required("NAME"),
                card.parameters.get("TYPE", "ELEMENT").upper(),
            )
            rows = [(line, [*line.fields(), ""]) for line in card.data if line.fields()]
            if kind == "NODE" and rows:
                group = self._group(name)
                nodes = [self.mesh.find("NSET", fields[0], scope, line) for line, fields in rows]
                group.nodes = np.concatenate(nodes + [group.nodes] * (group.nodes is not None))
            elif kind == "ELEMENT" and rows and all(f[1][:1] in ("S", "s") for _, f in rows):
                sides = [self.sides(fields[0], fields[1][1:], scope, line) for line, fields in rows]
                sides += [self._surfaces[name.upper()]] if name.upper() in self._surfaces else []
                self._surfaces[name.upper()] = self._group(name).sides = np.unique(
                    np.concatenate(sides), axis=0
                )
            else:
                raise card.error("needs nodes, or elements with a face such as S1")

    def read_rigid_bodies(self) -> None:
        """Each gets two new nodes, and whatever names its reference nodes goes to those."""
        kinds = {"NSET": "NSET", "PINNSET": "NSET", "TIENSET": "NSET", "ELSET": "ELSET"}
        for card, scope in self._with("RIGIDBODY"):
            card.allow("REFNODE", "ROTNODE", *kinds)
            named = {
                key: self.mesh.find(kinds.get(key, "NSET"), card.required(key), scope, card.line)
                for key in card.parameters
            }
            sets = [
                self.mesh.nodes_of(v) if k == "ELSET" else v
                for k, v in named.items()
                if k != "ROTNODE"
            ]
            members = np.unique(np.concatenate([np.zeros(0, int), *sets]))
            self._loose_members |= set(members[~self._is_used[members]].tolist())
            members = members[self._is_used[members]]
            if not len(members) or any(
                len(named.get(key, [0])) != 1 for key in ("REFNODE", "ROTNODE")
            ):
                raise card.error("needs nodes of the mesh, and just one node for each reference")
            references = [int(named[key][0]) for key in ("REFNODE", "ROTNODE") if key in named]
            shared = any(np.isin(members, other).any() for other, _, _ in self.rigid_bodies)
            if (
                shared
                or set(references) & set(self._carriers)
                or self._is_used[named.get("ROTNODE", [])].any()
            ):
                raise card.error(
                    "shares nodes with another rigid body, or has a ROT NODE in the mesh"
                )
            move = len(self.mesh.points) + len(self._rigid_points)
            self._rigid_points += [self.mesh.points[named.get("REFNODE", members)].mean(axis=0)] * 2
            for key, carriers in (
                ("REFNODE", [move] * 3 + [move + 1] * 3),
                ("ROTNODE", [move + 1] * 3),
            ):
                self._carriers |= {int(node): carriers for node in named.get(key, [])}
            self.rigid_bodies.append((members, move, move + 1))

    def read_sets(self) -> None:
        surfaces = {name.upper() for name in self.groups}
        for (kind, key), name in self.mesh.names.items():
            try:
                members = self.mesh.members(kind, key)
            except (
                DeckError
            ) as error:  # had the deck itself used this set, it would have failed by now
                log.warning("%s, so the set %s cannot be used", error, name)
                continue
            if kind == "NSET":
                if key in surfaces:
                    log.info("note: %s names a surface, so its node set is %s_nodes", name, name)
                    name += "_nodes"
                self._group(name).nodes = np.array(
                    [self._carriers.get(n, [n])[0] for n in members.tolist()], int
                )
                continue
            if self.is_cell[members].any():
                self._group(name).cells = self._cell_of[members[self.is_cell[members]]]
            others = self.mesh.by_card(members[~self.is_cell[members]])
            self._group(name).parts += [(each.shape, each.nodes[rows]) for each, rows in others]

    def whole_mesh(self) -> WholeMesh:
        mesh, cells = (
            self.mesh,
            [each for each in self.mesh.elements if shape(each.shape).dim == self.dim],
        )
        labels = np.append(mesh.node_keys % ID_SPAN, np.full(len(self._rigid_points), -1))
        for node, carriers in self._carriers.items():
            labels[carriers[0]] = -1 if self._is_used[node] else labels[node]
        whole = WholeMesh(
            np.vstack([mesh.points, *self._rigid_points]),
            labels,
            [(each.shape, each.nodes) for each in cells if len(each.keys)],
            mesh.element_keys[self.is_cell] % ID_SPAN,
            self.groups,
            any_orientation=False,
            properties=materials.cell_properties(self.cards, mesh, self.is_cell, self.dim),
            rigid_bodies=self.rigid_bodies,
        )
        types = [each.card.parameters["TYPE"].upper() for each in cells]
        if self.dim == 2:
            whole.properties["plane_stress"] = np.repeat(
                [t.startswith("CPS") for t in types], [len(c.keys) for c in cells]
            )
        # Abaqus and CalculiX under-integrate their wedges too, without an R in the name.
        if reduced := sorted({kind for kind in types if kind.endswith(("R", "D6", "D15"))}):
            log.info(
                "note: %s uses the full integration rule here, so it is a little stiffer",
                ", ".join(reduced),
            )
        if lower := int((~self.is_cell).sum()):
            log.info(
                "note: %d elements of lower dimension have no section, so they only mark sets",
                lower,
            )
        return whole


def read_deck(path: Path, dialect: str | None = None) -> WholeMesh:
    deck = _Deck(path)
    deck.read_surfaces()
    deck.read_rigid_bodies()
    whole, steps = deck.whole_mesh(), step_cards.Steps(deck.dofs, deck.sides)
    for card, scope in deck.cards:
        if card.keyword in step_cards.KEYWORDS:
            steps.take(card, scope)
    whole.supports, whole.steps = steps.finish(deck.dim)
    deck.read_sets()
    return whole
