"""The element cards, as lists of cells."""

import itertools
from dataclasses import dataclass

import numpy as np

from hpc_rco.errors import InputError
from hpc_rco.helpers.arrays import Array, chunks
from hpc_rco.mesh.shapes import shape
from hpc_rco.mesh.unstructured.whole import LabelIndex
from hpc_rco.readers.meshes.elements import Elements
from hpc_rco.readers.nastran.cards import Bulk, Card, Fields, only
from hpc_rco.readers.nastran.nodes import Nodes

#: Each card's shape without and with nodes on its edges.
SHAPES = {
    "CTETRA": ("tetra", "tetra10"),
    "CPENTA": ("wedge", "wedge15"),
    "CHEXA": ("hexahedron", "hexahedron20"),
    **dict.fromkeys(["CPYRAM", "CPYRA"], ("pyramid", "pyramid13")),
    "CTRIA6": ("triangle", "triangle6"),
    "CQUAD8": ("quad", "quad8"),
    "CQUAD9": ("quad", "quad9"),
    **dict.fromkeys(["CTRIA3", "CTRIAR"], ("triangle", "triangle")),
    **dict.fromkeys(["CQUAD4", "CQUADR", "CSHEAR"], ("quad", "quad")),
    **dict.fromkeys(["CBAR", "CBEAM", "CROD", "CBUSH", "CBUSH1D", "CGAP"], ("line", "line")),
}
#: Which of Nastran's nodes each of ours is. It lists the upright edges before the top ones.
_ORDERS = {
    "wedge15": [*range(9), 12, 13, 14, 9, 10, 11],
    "hexahedron20": [*range(12), *range(16, 20), *range(12, 16)],
}


@dataclass
class Run(Elements):
    """Elements of one shape and sense that follow each other in the file."""

    cards: list[Card]
    properties: Array  # each one's id, or 0 where that is blank


def _row(fields: Fields) -> tuple[str, list[int]]:
    """The shape, and the ids of the element, its property and its nodes."""
    linear, quadratic = SHAPES[fields.card.name]
    corners, size = shape(linear).corners, len(shape(quadratic).nodes)
    labels = fields.integers(2, min(size, max(corners, len(fields) - 2)))
    if shape(linear).dim == 3 and any(fields.text(n).isdigit() for n in fields.filled(2 + size)):
        raise fields.error(f"has more than {size} nodes")
    name = quadratic if any(labels[corners:]) else linear
    labels = labels[: len(shape(name).nodes)]
    if name != "line" and (len(labels) < len(shape(name).nodes) or not all(labels)):
        counts = " or ".join(map(str, sorted({corners, size})))
        raise fields.error(
            f"has {np.count_nonzero(labels)} nodes and needs {counts}; is a continuation missing? "
            "Elements with nodes on only some edges are not supported"
        )
    return name, [fields.integer(0), fields.integer(1, 0), *labels]


def _are_backward(name: str, nodes: Array, points: Array) -> Array:
    cell, backward = shape(name), np.zeros(len(nodes), bool)
    middle = cell.nodes.mean(axis=0, keepdims=True)
    for part in chunks(len(nodes) if cell.dim == 3 else 0, 1 << 14):
        backward[part] = np.linalg.det(cell.jacobians(points[nodes[part]], middle))[:, 0] < 0
    return backward


def _runs(name: str, cards: list[Card], rows: Array, grid: Nodes) -> list[Run]:
    nodes = grid.index.find(rows[:, 2:])
    for row, column in np.argwhere(nodes < 0)[:1]:
        grid.find(rows[row, 2 + column], cards[row].fields())  # which refuses it
    nodes = nodes[:, _ORDERS.get(name, slice(None))]
    backward = _are_backward(name, nodes, grid.points)
    # The mesh's check turns any tetrahedron, and other solids only by the block.
    changes = np.flatnonzero(np.diff(backward) & (shape(name).family != "tetra")) + 1
    runs = []
    for start, end in itertools.pairwise([0, *changes, len(rows)]):
        labels, properties = rows[start:end, :2].T
        runs.append(Run(name, nodes[start:end], labels, {}, cards[start:end], properties))
    return runs


class Cells:
    """The elements of the highest dimension are the cells. The others can only mark sets."""

    def __init__(self, bulk: Bulk, grid: Nodes) -> None:
        self._points = grid.points
        #: Springs to the ground, which mark no edge.
        self.grounded: list[Card] = []
        seen: dict[int, Card] = {}
        lists: list[tuple[str, list[Card], list[list[int]]]] = []
        for card in (card for card in bulk.cards if card.name in SHAPES):
            name, row = _row(card.fields())
            if not all(row[2:]):
                self.grounded.append(card)
                continue
            # Some meshers count the elements of each dimension from 1.
            if shape(name).dim == 3 and (first := seen.setdefault(row[0], card)) is not card:
                only([first.fields(), card.fields()])
                continue
            if not lists or lists[-1][0] != name:
                lists.append((name, [], []))
            lists[-1][1].append(card)
            lists[-1][2].append(row)
        self.runs = [
            run for name, cards, rows in lists for run in _runs(name, cards, np.array(rows), grid)
        ]
        self.dim = max((run.dim for run in self.runs), default=0)
        if self.dim < 2:
            raise InputError("it holds no CTETRA, CPENTA or CHEXA cards, and no plane mesh")

        self._own = [run for run in self.runs if run.dim == self.dim]
        self._starts = np.cumsum([0, *(len(run.labels) for run in self._own)])
        self.cards = [card for run in self._own for card in run.cards]
        self.properties = np.concatenate([run.properties for run in self._own])
        self.index = LabelIndex(np.concatenate([run.labels for run in self._own]), "element")
        #: (nodes,): whether a cell has it.
        self.uses = np.zeros(len(grid.points), bool)
        for run in self._own:
            self.uses[run.nodes] = True

    def are(self, name: str) -> Array:
        """Whether each cell has this shape."""
        return np.repeat([run.shape == name for run in self._own], np.diff(self._starts))

    def cell(self, cell: int) -> tuple[str, Array]:
        """Its shape and its nodes."""
        number = int(np.searchsorted(self._starts, cell, "right")) - 1
        return self._own[number].shape, self._own[number].nodes[cell - self._starts[number]]

    def is_backward(self, cell: int) -> bool:
        """Nastran lets a solid's nodes run either way round."""
        name, nodes = self.cell(cell)
        return bool(_are_backward(name, nodes[None], self._points)[0])
