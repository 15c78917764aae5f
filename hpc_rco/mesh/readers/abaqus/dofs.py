"""Rigid bodies, and the unknown that each degree of freedom of a deck's nodes stands for."""

import numpy as np

from hpc_rco.helpers.arrays import Array
from hpc_rco.mesh.readers.abaqus.cards import Card, DeckError, Line
from hpc_rco.mesh.readers.abaqus.geometry import DeckMesh
from hpc_rco.mesh.readers.abaqus.instances import ID_SPAN, Cards, Scope
from hpc_rco.mesh.readers.abaqus.sets import Sets

_REFERENCES = ("REFNODE", "ROTNODE")
_MEMBERS = {"NSET": "NSET", "PINNSET": "NSET", "TIENSET": "NSET", "ELSET": "ELSET"}


class Dofs:
    """A rigid body gets two new nodes, which carry its translation and its rotation.

    Whatever names its reference nodes goes to those.
    """

    def __init__(self, cards: Cards, mesh: DeckMesh, sets: Sets) -> None:
        self._mesh, self._sets = mesh, sets
        self.rigid_bodies: list[tuple[Array, int, int]] = []
        self._carriers: dict[int, list[int]] = {}  # for each dof of a reference node
        self._rotations: set[int] = set()  # the new nodes that carry one
        self._new_points: list[Array] = []
        self._is_rigid = np.zeros(len(mesh.points), bool)
        for card, scope in cards:
            if card.keyword == "RIGIDBODY":
                self._read_body(card, scope)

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
        if (
            self._is_rigid[members].any()
            or any(int(found[0]) in self._carriers for found in references.values())
            or mesh.is_used[references.get("ROTNODE", [])].any()
        ):
            raise card.error("shares nodes with another rigid body, or has a ROT NODE in the mesh")
        self._is_rigid[nodes] = True
        move = len(mesh.points) + len(self._new_points)
        turn = move + 1
        self._new_points += [mesh.points[references.get("REFNODE", members)].mean(axis=0)] * 2
        if "REFNODE" in references:
            self._carriers[int(references["REFNODE"][0])] = [move] * 3 + [turn] * 3
        if "ROTNODE" in references:
            self._carriers[int(references["ROTNODE"][0])] = [turn] * 3
        self._rotations.add(turn)
        self.rigid_bodies.append((members, move, turn))

    def unknown(self, node: int, dof: int, line: Line) -> tuple[int, int] | None:
        """(node, axis) for a dof from 1 to 6, or None if the node does not have it."""
        mesh = self._mesh
        if node not in self._carriers:
            if dof > mesh.dim:
                return None
            if self._is_rigid[node] and not mesh.is_used[node]:
                raise line.error(
                    f"node {mesh.node_keys[node] % ID_SPAN} is in a rigid body and in no "
                    "element; load or fix the body's reference node instead"
                )
            return (node, dof - 1) if mesh.is_used[node] else None
        if dof > len(self._carriers[node]):
            return None
        carrier, axis = self._carriers[node][dof - 1], (dof - 1) % 3
        if mesh.dim == 2 and carrier in self._rotations:  # the one about z is kept first
            return (carrier, 0) if axis == 2 else None
        return (carrier, axis) if axis < mesh.dim else None

    def cannot_load(self, node: int, dof: int | str, line: Line) -> DeckError:
        has_dofs = node in self._carriers or self._mesh.is_used[node]
        reason = f"has no degree of freedom {dof}" if has_dofs else "belongs to no element"
        label = self._mesh.node_keys[node] % ID_SPAN
        return line.error(f"*CLOAD acts on node {label}, which {reason}")

    def carriers_of(self, nodes: Array) -> Array:
        """These nodes, with a new node in place of each reference node."""
        return np.array([self._carriers.get(node, [node])[0] for node in nodes.tolist()], int)

    def points_and_labels(self) -> tuple[Array, Array]:
        """Of the deck's nodes and then the new ones, which take their reference node's id."""
        mesh = self._mesh
        labels = np.append(mesh.node_keys % ID_SPAN, np.full(len(self._new_points), -1))
        for node, carriers in self._carriers.items():
            labels[carriers[0]] = -1 if mesh.is_used[node] else labels[node]
        return np.vstack([mesh.points, *self._new_points]), labels
