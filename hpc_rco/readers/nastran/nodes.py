"""The GRID cards: where the nodes are, and which way their degrees of freedom point."""

import numpy as np

from hpc_rco.errors import InputError
from hpc_rco.helpers.arrays import Array
from hpc_rco.mesh.unstructured.whole import LabelIndex
from hpc_rco.readers.nastran.cards import Bulk, Fields, only
from hpc_rco.readers.nastran.systems import Systems


class Nodes:
    """In the file's order. A node is an index into `points` and `labels`."""

    def __init__(self, bulk: Bulk) -> None:
        self._cards = bulk.by_name.get("GRID", [])
        if not self._cards:
            raise InputError("it holds no GRID cards, and so no mesh")
        defaults = list(bulk.each("GRDSET"))
        self._defaults = only(defaults) if defaults else Fields(self._cards[0], [])
        default_system = self._defaults.integer(1, 0)

        count = len(self._cards)
        self.labels, self._given_in = np.zeros(count, np.int64), np.zeros(count, np.int64)
        self._given = np.zeros((count, 3))
        self._node_of: dict[int, int] = {}
        self._with_supports: list[int] = []
        for node, fields in enumerate(bulk.each("GRID")):
            self.labels[node] = label = fields.integer(0)
            self._given_in[node] = fields.integer(1, default_system)
            self._given[node] = fields.real(2), fields.real(3), fields.real(4)
            if (first := self._node_of.setdefault(label, node)) != node:
                only([self._cards[first].fields(), fields])
                self.labels[node] = -1 - node  # no cell will use the repetition
            elif fields.text(6) or self._defaults.text(6):
                self._with_supports.append(node)
        self.index = LabelIndex(self.labels, "GRID")

        self.systems = Systems(bulk, self._locate)
        self.points = self._given.copy()
        for number in np.unique(self._given_in[self._given_in != 0]).tolist():
            nodes = np.flatnonzero(self._given_in == number)
            system = self.systems.get(number, self._cards[nodes[0]].fields())
            self.points[nodes] = system.to_basic(self._given[nodes])

    def _locate(self, label: int, user: Fields) -> Array:
        node = self.find(label, user)
        system = self.systems.get(int(self._given_in[node]), self._cards[node].fields())
        return system.to_basic(self._given[[node]])[0]

    def find(self, label: int, user: Fields) -> int:
        if label not in self._node_of:
            raise user.error(f"names GRID {label}, which is not defined")
        return self._node_of[label]

    def at(self, fields: Fields, index: int) -> int:
        """The node that a field names."""
        return self.find(fields.integer(index), fields)

    def component(self, fields: Fields, index: int) -> tuple[int, int]:
        """The node that a field names, and the one component, from 0 to 5, in the next field."""
        if len(components := fields.components(index + 1)) != 1:
            raise fields.error(
                f"needs one component from 1 to 6 for point {fields.text(index)[:20]}; scalar "
                "points are not supported"
            )
        return self.at(fields, index), components.pop()

    def listed(self, fields: Fields, indices: list[int]) -> list[int]:
        """The nodes that these fields name. A range with THRU may have gaps."""
        nodes = []
        for first, last in fields.ranges(indices):
            if first == last:
                nodes.append(self.find(first, fields))
            else:
                nodes += self.index.between(first, last, 1).tolist()
            if len(nodes) > 10 * len(self.labels) + len(indices):
                raise fields.error("lists the model's nodes more than 10 times over")
        return nodes

    def directions(self, node: int) -> Array:
        """A row for the direction of each of a node's components, by its field CD."""
        fields = self._cards[node].fields()
        number = fields.integer(5, self._defaults.integer(5, 0))
        return self.systems.get(number, fields).directions(self.points[node])

    def permanent_supports(self) -> list[tuple[int, set[int], Fields]]:
        """Each node whose field PS holds components, with those and its card."""
        supports = []
        for node in self._with_supports:
            fields = self._cards[node].fields()
            source = fields if fields.text(6) else self._defaults
            supports.append((node, source.components(6), fields))
        return supports
