"""What MPC = selects: MPC, MPCADD, and a SET3 of the rigid elements to keep or to leave out."""

import logging
from dataclasses import dataclass, field

import numpy as np

from hpc_rco.mesh.connections import Equations
from hpc_rco.readers.nastran.cards import Bulk, Fields
from hpc_rco.readers.nastran.control import Subcase
from hpc_rco.readers.nastran.dofs import Dofs
from hpc_rco.readers.nastran.nodes import Nodes
from hpc_rco.readers.nastran.selection import Selection

log = logging.getLogger(__name__)

CARDS = ("MPC", "MPCADD")
#: By the type of a SET3, the first and the last id of each of its entries.
_Ranges = dict[str, set[tuple[int, int]]]


@dataclass(order=True)
class _Written:
    terms: list[tuple[int, int, float]]  # a node, a component from 0 to 5, and a factor
    card: Fields = field(compare=False)


def _written(fields: Fields, grid: Nodes) -> _Written:
    """Each line has room for two terms, after a field that only the first line fills."""
    if stray := [n for n in fields.filled(1) if n % 8 in (0, 7)]:
        raise fields.error(
            f"has '{fields.text(stray[0])[:20]}' where no term belongs; a line holds two terms, "
            "and a continuation's first starts in field 3"
        )
    if not fields.real(3):
        raise fields.error("needs a first factor that is not 0")
    starts = [n for n in range(len(fields)) if n % 8 in (1, 4) and fields.filled(n, n + 3)]
    terms = [(*grid.component(fields, n), fields.real(n + 2)) for n in starts]
    return _Written([term for term in terms if term[2]], fields)


class MultipointConstraints:
    """It tells `dofs` which GRID cards outside the solids move and turn."""

    def __init__(self, bulk: Bulk, grid: Nodes, dofs: Dofs, subcases: list[Subcase] | None) -> None:
        self._grid, self._dofs = grid, dofs
        selection = Selection(bulk, CARDS, "equation")
        for card in bulk.by_name.get("SET3", []) if subcases else []:
            if "RBE" in card.lines[0].text.upper():
                selection.add(card.fields())
        self._written, self._rigid = selection.shared(subcases, self._read)
        if "MPC" in bulk.by_name and not self._written:
            log.warning("no subcase selects any of the file's MPC cards with MPC =")
        for node, component, _ in (term for each in self._written for term in each.terms):
            if not dofs.in_mesh[node]:
                dofs.join(node, turns=component >= 3)

    def _read(self, cards: list[Fields]) -> tuple[list[_Written], _Ranges]:
        written, rigid = [], _Ranges()
        for fields in cards:
            if fields.card.name == "MPC":
                written.append(_written(fields, self._grid))
                continue
            rigid.setdefault(fields.text(1), set()).update(fields.ranges(fields.filled(2)))
            if set(rigid) not in ({"RBEIN"}, {"RBEEX"}):
                raise fields.error(
                    "is selected by MPC =, whose sets must be all RBEin or all RBEex"
                )
        return sorted(written), rigid

    def keeps(self, element: Fields) -> bool:
        """Whether a rigid element is part of the model."""
        number = element.integer(0)
        return all(
            any(first <= number <= last for first, last in ranges) == (kind == "RBEIN")
            for kind, ranges in self._rigid.items()
        )

    def equations(self) -> list[Equations]:
        """All as one record. Call it when every connection has said which nodes turn."""
        dofs, rows, carriers, vectors = self._dofs, [], [], []
        for row, each in enumerate(self._written):
            for node, component, factor in each.terms:
                if component >= 3 and node not in dofs.turning:
                    label = self._grid.labels[node]
                    raise each.card.error(f"names a rotation of GRID {label}, which has none")
                carrier, direction = dofs.component(node, component)
                rows.append(row)
                carriers.append(carrier)
                vectors.append(factor * direction)
        if not rows:
            return []
        term, axes = np.nonzero(vectors)
        factors = np.array(vectors)[term, axes]
        return [Equations(np.array(rows)[term], np.array(carriers)[term], axes, factors)]
