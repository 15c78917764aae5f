"""Rigid bodies, and the unknowns that a force or a support on a node acts on."""

from dataclasses import dataclass

import numpy as np

from hpc_rco.helpers.arrays import Array
from hpc_rco.mesh.readers.nastran import connections
from hpc_rco.mesh.readers.nastran.cards import Bulk, Fields
from hpc_rco.mesh.readers.nastran.cells import Cells
from hpc_rco.mesh.readers.nastran.nodes import Nodes


@dataclass
class Body:
    reference: int
    #: The two new nodes that carry its motion.
    translation: int
    rotation: int


def _references(elements: list[connections.Rigid], grid: Nodes) -> dict[int, int]:
    """For each node of an RBE2, the independent node at the end of its chain."""
    leader: dict[int, int] = {}
    for element in elements:
        for node in element.dependents:
            if leader.setdefault(node, element.reference) != element.reference:
                raise element.fields.error(
                    f"has the dependent GRID {grid.labels[node]}, which follows another RBE2 too"
                )
    references: dict[int, int] = {}
    for element in elements:
        chain, node = set(), element.reference
        while node in leader and node not in references:
            if node in chain:
                raise element.fields.error("depends on itself")
            chain.add(node)
            node = leader[node]
        references |= dict.fromkeys([*chain, node, *element.dependents], references.get(node, node))
    return references


class Dofs:
    """RBE2 elements that share nodes are one rigid body."""

    def __init__(self, bulk: Bulk, grid: Nodes, cells: Cells) -> None:
        self._grid, self._in_mesh = grid, cells.uses
        for average in connections.averages(bulk, grid):
            raise average.fields.error("is not supported")
        elements = connections.rigid_elements(bulk, grid)
        self._refuse_partial(elements)
        nodes_of: dict[int, list[int]] = {}
        for node, reference in _references(elements, grid).items():
            nodes_of.setdefault(reference, []).append(node)

        self.rigid_bodies: list[tuple[Array, int, int]] = []
        self._bodies: list[Body] = []
        self._body_of: dict[int, Body] = {}
        for reference, nodes in nodes_of.items():
            if len(members := np.unique(np.array(nodes)[self._in_mesh[nodes]])):
                first = len(grid.points) + 2 * len(self._bodies)
                self._bodies.append(Body(reference, first, first + 1))
                self._body_of |= dict.fromkeys(nodes, self._bodies[-1])
                self.rigid_bodies.append((members, first, first + 1))

    def _refuse_partial(self, elements: list[connections.Rigid]) -> None:
        """A solid's nodes have no rotations, so for them 123 is as rigid as 123456."""
        references = {element.reference for element in elements}
        for element in elements:
            has_rotations = any(
                node in references or not self._in_mesh[node] for node in element.dependents
            )
            if not element.components >= set(range(6 if has_rotations else 3)):
                raise element.fields.error(
                    f"ties only the components {element.fields.text(2)}, which is not supported"
                )

    def loaded(
        self, node: int, force: Array, moment: Array, fields: Fields
    ) -> list[tuple[int, Array]]:
        """The nodes that take a force and a moment on `node`, and what each takes."""
        label, points = self._grid.labels[node], self._grid.points
        if body := self._body_of.get(node):
            arm = points[node] - points[body.reference]
            return [(body.translation, force), (body.rotation, moment + np.cross(arm, force))]
        if not self._in_mesh[node] and (force.any() or moment.any()):
            raise fields.error(f"acts on GRID {label}, which nothing joins to the solids")
        if moment.any():
            raise fields.error(
                f"acts on GRID {label}, but a solid's nodes have no rotations; put it on an RBE2"
            )
        return [(node, force)] if self._in_mesh[node] else []

    def held(self, node: int, components: set[int], fields: Fields) -> list[tuple[int, Array]]:
        """Nodes, each with the directions (n, 3) that a support on `node` holds.

        A component that the node does not have can be held, to no effect.
        """
        body = self._body_of.get(node)
        moves = sorted(component for component in components if component < 3)
        turns = sorted(component - 3 for component in components if component >= 3)
        if body and node != body.reference and (moves or (turns and not self._in_mesh[node])):
            raise fields.error(
                f"holds GRID {self._grid.labels[node]}, which depends on an RBE2; hold the "
                "independent node instead"
            )
        if body and node == body.reference:
            directions = self._grid.directions(node)
            return [(body.translation, directions[moves]), (body.rotation, directions[turns])]
        if moves and self._in_mesh[node]:
            return [(node, self._grid.directions(node)[moves])]
        return []

    def carriers_of(self, nodes: Array) -> Array:
        """These nodes, with a new node in place of each body's independent node."""
        carriers = {body.reference: body.translation for body in self._bodies}
        return np.array([carriers.get(node, node) for node in nodes.tolist()], int)

    def points_and_labels(self) -> tuple[Array, Array]:
        """Of the file's nodes and then the new ones, which take their independent node's id."""
        references = np.array([body.reference for body in self._bodies], int)
        labels = np.full((len(references), 2), -1)
        labels[:, 0] = np.where(self._in_mesh[references], -1, self._grid.labels[references])
        points = self._grid.points[references].repeat(2, axis=0)
        return np.vstack([self._grid.points, points]), np.append(self._grid.labels, labels)
