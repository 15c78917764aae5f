"""SPC, SPC1 and SPCADD, and the permanent supports of GRID cards."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from hpc_rco.mesh.connections import Equations
from hpc_rco.readers.nastran.cards import Bulk, Fields
from hpc_rco.readers.nastran.control import Subcase
from hpc_rco.readers.nastran.dofs import Dofs, along_axes
from hpc_rco.readers.nastran.nodes import Nodes
from hpc_rco.readers.nastran.selection import Selection

CARDS = ("SPC", "SPC1", "SPCADD")


@dataclass(eq=False)
class Held:
    axes: list[tuple[int, int]]  # node and axis
    oblique: list[Equations]  # for nodes that are held along other directions

    def __eq__(self, other: object) -> bool:
        def terms(held: Held) -> list[tuple]:
            return [(*each.nodes, *each.axes, *each.factors) for each in held.oblique]

        return isinstance(other, Held) and (self.axes, terms(self)) == (other.axes, terms(other))


class Supports:
    def __init__(self, bulk: Bulk, grid: Nodes, dofs: Dofs) -> None:
        self._grid, self._dofs = grid, dofs
        self._selection = Selection(bulk, CARDS, "support")

    def _entries(self, fields: Fields) -> Iterator[tuple[int, set[int], Fields]]:
        if fields.card.name == "SPC1":
            components = fields.components(1)
            for node in self._grid.listed(fields, fields.filled(2)):
                yield node, components, fields
            return
        if len(fields) > 7:
            raise fields.error("has more than two nodes")
        for first in (1, 4) if fields.text(4) else (1,):
            if fields.real(first + 2):
                raise fields.error("prescribes a displacement other than 0, which is not supported")
            yield self._grid.at(fields, first), fields.components(first + 1), fields

    def _held(self, cards: list[Fields]) -> Held:
        """By these cards, and by the GRID cards."""
        dofs = self._dofs
        # PS = 456 on the nodes of solids is there to remove rotations, and not to clamp an RBE2.
        entries = [
            (node, held - {3, 4, 5} if node in dofs.turned and dofs.in_mesh[node] else held, fields)
            for node, held, fields in self._grid.permanent_supports()
        ]
        entries += [entry for fields in cards for entry in self._entries(fields)]
        merged: dict[int, tuple[set[int], Fields]] = {}
        for node, components, fields in entries:
            earlier, card = merged.get(node, (set(), fields))
            merged[node] = earlier | components, card
        held = Held([], [])
        for node, (components, fields) in sorted(merged.items()):
            for carrier, directions in dofs.held(node, components):
                if (axes := along_axes(directions)) is not None:
                    held.axes += [(carrier, axis) for axis in axes]
                else:
                    nodes = np.full((len(directions), 1), carrier)
                    vectors = directions[:, None].round(14)
                    held.oblique.append(Equations.of_vectors(nodes, vectors, fields.source))
        return held

    def of(self, subcases: list[Subcase] | None) -> Held:
        """The supports, which all subcases must share."""
        return self._selection.shared(subcases, self._held)
