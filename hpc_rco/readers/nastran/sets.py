"""Named sets: of each property's elements, and of the SET and SET3 cards."""

import logging
import re

import numpy as np

from hpc_rco.helpers.arrays import Array
from hpc_rco.mesh.unstructured.whole import Group, LabelIndex
from hpc_rco.readers.abaqus.cards import DeckError, Line
from hpc_rco.readers.nastran.cards import Bulk, Fields, only
from hpc_rco.readers.nastran.cells import Cells
from hpc_rco.readers.nastran.nodes import Nodes

log = logging.getLogger(__name__)

#: The comments in which HyperMesh, ANSA and Femap keep the name that goes with an id.
_NAMES = {
    "property": [
        r'\$HMNAME PROP\w* +(\d{1,11}) *"([^"]+)"',
        r"\$ANSA_NAME_COMMENT;(\d{1,11});P(?:SOLID|SHELL);([^;]+);",
        r"\$ Femap (?:with NX Nastran )?Property (\d{1,11}) : (.*\S)",
    ],
    "set": [
        r'\$HMSET +(\d{1,11}) +\d+ *"([^"]+)"',
        r"\$ANSA_NAME_COMMENT;(\d{1,11});SET;([^;]+);",
    ],
}
_MOST_MEMBERS = 100_000_000  # of all sets together, since a short THRU can fill the memory


def mark_properties(cells: Cells) -> None:
    """Put each element into the group of its property, under the name that meshio gives it."""
    for run in cells.runs:
        order = np.argsort(run.properties, kind="stable")
        numbers, starts = np.unique(run.properties[order], return_index=True)
        for number, rows in zip(numbers.tolist(), np.split(order, starts[1:])):
            if number:
                run.groups[f"nastran:ref={number}"] = rows


class _Listed:
    """Reads the SET and SET3 cards."""

    def __init__(self, grid: Nodes, cells: Cells) -> None:
        self._grid, self._cells, self._members = grid, cells, 0

    def _find(self, fields: Fields, first: int, index: LabelIndex) -> Array:
        found = [np.zeros(0, int)]
        for low, high in fields.ranges(fields.filled(first)):
            found.append(index.between(low, high, 1))
            self._members += len(found[-1])
            if self._members > _MOST_MEMBERS:
                raise fields.error(f"takes the sets beyond {_MOST_MEMBERS:,} members in all")
        return np.unique(np.concatenate(found))

    def group(self, fields: Fields) -> Group | None:
        is_list = fields.card.name == "SET3" or fields.text(2) in ("", "LIST")
        first = 2 if fields.card.name == "SET3" else 3
        if is_list and fields.text(1) == "GRID":
            return Group(nodes=self._find(fields, first, self._grid.index), in_digest=False)
        if is_list and fields.text(1) == "ELEM":
            return Group(cells=self._find(fields, first, self._cells.index), in_digest=False)
        return None


def further_groups(
    groups: dict[str, Group], bulk: Bulk, comments: list[Line], grid: Nodes, cells: Cells
) -> dict[str, Group]:
    """Beside the properties' `groups`. They leave the mesh's digest as it is without them."""
    named = {}
    for name, group in groups.items():
        number = name.removeprefix("nastran:ref=")
        named[f"property{number}"] = Group(cells=group.cells, parts=group.parts, in_digest=False)
    listed, definitions = _Listed(grid, cells), dict[str, list[Fields]]()
    for card in (card for name in ("SET", "SET3") for card in bulk.by_name.get(name, [])):
        try:
            if found := listed.group(fields := card.fields()):
                name = f"set{fields.text(0).lower()}"
                named.pop(name, None)
                definitions.setdefault(name, []).append(fields)
                only(definitions[name])
                named[name] = found
        except DeckError as error:
            log.warning("%s, so it is no set here", error)
    for kind, patterns in _NAMES.items():
        for pattern in map(re.compile, patterns):
            for match in filter(None, (pattern.match(line.text) for line in comments)):
                if (key := f"{kind}{int(match[1])}") in named and match[2] not in groups:
                    named.setdefault(match[2].strip(), named[key])
    return named
