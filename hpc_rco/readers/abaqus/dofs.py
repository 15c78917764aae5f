"""Reference nodes, rigid bodies, and the unknown that each degree of freedom stands for."""

from dataclasses import replace

import numpy as np

from hpc_rco.helpers.arrays import Array
from hpc_rco.mesh.connections import KinematicCoupling
from hpc_rco.readers.abaqus.axes import nodal_frames
from hpc_rco.readers.abaqus.cards import Card, DeckError, Line
from hpc_rco.readers.abaqus.dialect import ADVICE, Dialect
from hpc_rco.readers.abaqus.geometry import DeckMesh
from hpc_rco.readers.abaqus.instances import ID_SPAN, Cards, Scope
from hpc_rco.readers.abaqus.sets import Sets

_REFERENCES = ("REFNODE", "ROTNODE")
_MEMBERS = {"NSET": "NSET", "PINNSET": "NSET", "TIENSET": "NSET", "ELSET": "ELSET"}


class Dofs:
    """A rigid body gets two new nodes, which carry its translation and its rotation.

    Whatever names its reference nodes goes to those. A coupling's reference node carries its own
    translation, and gets a new node for its rotation. An unknown is a node and one of its *local*
    axes, which `directions` turns into the global ones.
    """

    def __init__(self, cards: Cards, mesh: DeckMesh, sets: Sets, dialect: Dialect) -> None:
        self._mesh, self._sets, self._dialect = mesh, sets, dialect
        self.rigid_bodies: list[tuple[Array, int, int]] = []
        #: The reference nodes of rigid bodies.
        self.rigid_references: set[int] = set()
        #: Those of distributing couplings, which in CalculiX pass on nothing but loads, each
        #: with the nodes of its surface.
        self.spreaders: dict[int, Array] = {}
        self._bodies: list[tuple[Card, KinematicCoupling]] = []
        self._hinged: list[KinematicCoupling] = []
        self._carriers: dict[int, list[int]] = {}  # for each dof of a reference node
        self._rotations: set[int] = set()  # the new nodes that carry one
        self._new_points: list[Array] = []
        #: The number of each node's rigid body, or -1.
        self.body_of = np.full(len(mesh.points), -1)
        self._is_joined = mesh.is_used.copy()  # to anything, so that it has unknowns
        self._frames = nodal_frames(cards, mesh, sets)
        for card, scope in cards:
            if card.keyword == "RIGIDBODY":
                self._read_body(card, scope)

    def _new_node(self, point: Array, like: int | None) -> int:
        """It takes the axes of the node `like`."""
        node = len(self._mesh.points) + len(self._new_points)
        self._new_points.append(point)
        if like in self._frames:
            self._frames[node] = self._frames[like]
        return node

    def _read_body(self, card: Card, scope: Scope) -> None:
        card.allow(*_REFERENCES, *_MEMBERS)
        mesh, references, listed = self._mesh, {}, [np.zeros(0, np.int64)]
        for key in card.parameters:
            if key in _REFERENCES:
                references[key] = self._sets.find(
                    "NSET", card.required(key), scope, card.line
                ).items
            else:
                items = self._sets.named(_MEMBERS[key], card.required(key), scope, card.line).items
                listed.append(mesh.nodes_of(items) if key == "ELSET" else items)
        nodes = np.unique(np.concatenate([*listed, references.get("REFNODE", listed[0])]))
        members = nodes[mesh.is_used[nodes]]
        if not len(members) or any(len(found) != 1 for found in references.values()):
            raise card.error("needs nodes of the mesh, and just one node for each reference")
        moving, turning = (int(references[k][0]) if k in references else None for k in _REFERENCES)
        if (self.body_of[members] >= 0).any() or mesh.is_used[references.get("ROTNODE", [])].any():
            raise card.error("shares nodes with another rigid body, or has a ROT NODE in the mesh")
        is_hinged = moving in self._carriers or turning in self._carriers
        centre = mesh.points[references.get("REFNODE", members)].mean(axis=0)
        move = self._carrier(card, moving, centre, moving, 6)
        turn = self._carrier(card, turning, centre, moving if turning is None else turning, 3)
        if moving is not None:
            self._carriers.setdefault(moving, [move] * 3 + [turn] * 3)
            self.rigid_references.add(moving)
        if turning is not None:
            self._carriers[turning] = [turn] * 3
        self._rotations.add(turn)
        self.body_of[nodes] = len(self._bodies)
        self._bodies.append((card, KinematicCoupling(members, move, turn)))
        if is_hinged:
            self._hinged.append(self._bodies[-1][1])
        else:
            self.rigid_bodies.append((members, move, turn))

    def _carrier(self, card: Card, node: int | None, at: Array, like: int | None, dofs: int) -> int:
        """For a body's reference node, which has `dofs` dofs. Bodies that share one are hinged."""
        if node is None or node not in self._carriers:
            return self._new_node(at, like)
        can_share = self._dialect.is_calculix or "ROTNODE" in card.parameters
        if len(self._carriers[node]) != dofs or not can_share:
            raise card.error("shares nodes with another rigid body")
        return self._carriers[node][0]

    def join(self, nodes: Array) -> Array:
        """Give these nodes unknowns, even if they are in no element. Returns their carriers."""
        self._is_joined[nodes] = True
        return self.carriers_of(nodes)

    def reference(self, node: int, card: Card) -> tuple[int, int]:
        """The nodes that carry the translation and the rotation of a coupling's reference node."""
        if node not in self._carriers:
            if node in self._frames:
                how = "turns the rotations of a coupling's node in Abaqus, and not in CalculiX"
                self._dialect.differs(card.line, f"*TRANSFORM {how}")
            like = None if self._dialect.is_calculix else node
            turn = self._new_node(self._mesh.points[node], like)
            self._rotations.add(turn)
            self._carriers[node] = [node] * 3 + [turn] * 3
            self._is_joined[node] = True
        if len(self._carriers[node]) < 6:
            raise card.error("has the ROT NODE of a rigid body as its reference node")
        return self._carriers[node][0], self._carriers[node][3]

    def set_axes(self, node: int, frame: Array) -> None:
        """For all six dofs of a reference node."""
        self._frames |= dict.fromkeys(self._carriers[node], frame)

    def rotations_of(self, nodes: Array) -> list[int]:
        """The nodes that carry dofs 4 to 6, for those of these nodes that have such."""
        references = nodes[np.isin(nodes, list(self._carriers))].tolist()
        return [carrier for node in references for carrier in self._carriers[node][3:4]]

    def couplings(self) -> list[KinematicCoupling]:
        """The hinged bodies, and for each body its nodes that are joined but in no element."""
        is_rider = self._is_joined & ~self._mesh.is_used & (self.body_of >= 0)
        is_rider[list(self.rigid_references)] = False
        for node in np.flatnonzero(is_rider).tolist():
            if node in self._carriers and not self._dialect.is_calculix:
                raise self._bodies[self.body_of[node]][0].error(
                    f"has node {self._mesh.label(node)}, which is the reference node of a "
                    "coupling; join the two by a kinematic *COUPLING instead"
                )
        return self._hinged + [
            replace(body, nodes=np.flatnonzero(is_rider & (self.body_of == number)))
            for number, (_, body) in enumerate(self._bodies)
            if number in self.body_of[is_rider]
        ]

    def has_unknowns(self, node: int) -> bool:
        return node in self._carriers or bool(self._is_joined[node])

    def unknown(self, node: int, dof: int, line: Line) -> tuple[int, int] | None:
        """(node, local axis) for a dof from 1 to 6, or None if the node does not have it."""
        mesh = self._mesh
        if node not in self._carriers:
            if dof > mesh.dim:
                return None
            if self.body_of[node] >= 0 and not self._is_joined[node]:
                raise line.error(
                    f"node {mesh.node_keys[node] % ID_SPAN} is in a rigid body and in no "
                    "element; load or fix the body's reference node instead"
                )
            return (node, dof - 1) if self._is_joined[node] else None
        if dof > len(self._carriers[node]):
            return None
        carrier, axis = self._carriers[node][dof - 1], (dof - 1) % 3
        if mesh.dim == 2 and carrier in self._rotations:  # the one about z is kept first
            return (carrier, 0) if axis == 2 else None
        return (carrier, axis) if axis < mesh.dim else None

    def needed(self, node: int, dof: int, line: Line, title: str) -> tuple[int, int]:
        """The `unknown` that a spring or an equation acts on."""
        start = f"{title} acts on node {self._mesh.label(node)}, which"
        only_in_abaqus = dof > 3 and node in self.rigid_references
        if self._dialect.is_calculix and node in self.spreaders:
            raise line.error(
                f"{start} in CalculiX passes nothing but loads on to its distributing coupling; "
                f"use a *DISTRIBUTING COUPLING, or {ADVICE}"
            )
        if only_in_abaqus or node in self.spreaders:
            self._dialect.differs(line, f"{title} holds this reference node only in Abaqus")
        place = self.unknown(node, dof, line) if dof else None
        if place is None or (only_in_abaqus and self._dialect.is_calculix):
            raise line.error(f"{start} has no degree of freedom {dof}")
        return place

    def is_turned(self, nodes: Array) -> Array:
        """Which of these nodes have axes of their own."""
        return np.isin(nodes, list(self._frames))

    def directions(self, nodes: Array, axes: Array) -> Array:
        """(unknowns, dim): each one in the global axes."""
        dim = self._mesh.dim
        directions = np.eye(dim)[axes]
        for row in np.flatnonzero(self.is_turned(nodes)):
            directions[row] = self.in_frame(nodes[row], axes[row], self._frames[nodes[row]])
        return directions

    def in_frame(self, node: int, axis: int, frame: Array) -> Array:
        """The direction (dim,) of an unknown whose local axes are the rows of `frame`."""
        if self._mesh.dim == 2 and node in self._rotations:
            return np.array([frame[2, 2], 0.0])
        return frame[axis, : self._mesh.dim]

    def cannot_load(self, node: int, dof: int | str, line: Line) -> DeckError:
        reason = "belongs to no element"
        if self.has_unknowns(node):
            reason = f"has no degree of freedom {dof}"
        return line.error(f"*CLOAD acts on node {self._mesh.label(node)}, which {reason}")

    def carriers_of(self, nodes: Array) -> Array:
        """These nodes, with a new node in place of each reference node of a rigid body."""
        return np.array([self._carriers.get(node, [node])[0] for node in nodes.tolist()], int)

    def points_and_labels(self) -> tuple[Array, Array]:
        """Of the deck's nodes and then the new ones, which take their reference node's id."""
        mesh = self._mesh
        labels = np.append(mesh.node_keys % ID_SPAN, np.full(len(self._new_points), -1))
        for node, carriers in self._carriers.items():
            if carriers[0] != node:
                labels[carriers[0]] = -1 if mesh.is_used[node] else labels[node]
        return np.vstack([mesh.points, *self._new_points]), labels
