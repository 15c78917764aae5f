"""CELAS1, CELAS2 and CBUSH."""

from collections.abc import Iterator

import numpy as np

from hpc_rco.helpers.arrays import Array
from hpc_rco.mesh.connections import Springs
from hpc_rco.readers.nastran.cards import Bulk, Fields, only
from hpc_rco.readers.nastran.dofs import Dofs
from hpc_rco.readers.nastran.nodes import Nodes

ELEMENTS = ("CELAS1", "CELAS2", "CBUSH")
CARDS = (*ELEMENTS, "PELAS", "PBUSH")
_COINCIDENT = 1e-4  # the distance below which Nastran takes a bush's nodes for one point

#: A stiffness, and the nodes and directions whose motions add up to the stretch.
_Spring = tuple[float, list[tuple[int, Array]]]


def _stiffness(fields: Fields, index: int) -> float:
    if (stiffness := fields.real(index)) < 0:
        raise fields.error("has a negative stiffness, which is not supported")
    return stiffness


def _bush_stiffnesses(section: Fields) -> Array:
    """Each line of a PBUSH has a flag. Damping and the recovery of stresses cannot act."""
    stiffnesses = np.zeros(6)
    for first in range(1, len(section), 8):
        flag = section.text(first)
        if flag == "K":
            stiffnesses[:] = [_stiffness(section, first + n) for n in range(1, 7)]
        elif flag == "M" and section.real(first + 1):
            raise section.error("has a mass, which is not supported; make it a CONM2")
        elif flag not in ("B", "GE", "RCV", "M", "T") and section.filled(first, first + 7):
            raise section.error("needs one of K, B, GE, RCV, M and T in field 3 of each line")
    return stiffnesses


class _Reader:
    def __init__(self, bulk: Bulk, grid: Nodes, dofs: Dofs) -> None:
        self._grid, self._dofs = grid, dofs
        self._sections = {
            "CELAS1": bulk.by_set(["PELAS"], second_at=4),
            "CBUSH": bulk.by_set(["PBUSH"]),
        }

    def _section(self, fields: Fields) -> Fields:
        number, sections = fields.integer(1, fields.integer(0)), self._sections[fields.card.name]
        if number not in sections:
            raise fields.error(f"has the property {number}, which is not defined")
        return only(sections[number])

    def scalar(self, fields: Fields) -> Iterator[_Spring]:
        """Between a component of each of two nodes. A blank node is the ground."""
        has_property = fields.card.name == "CELAS1"
        stiffness = _stiffness(self._section(fields) if has_property else fields, 1)
        ends = []
        for index, sign in ((2, 1), (4, -1)):
            if fields.integer(index, 0):
                node, component = self._grid.component(fields, index)
                self._dofs.join(node, turns=component >= 3)
                carrier, direction = self._dofs.component(node, component)
                ends.append((carrier, sign * direction))
        if not ends:
            raise fields.error("needs a GRID")
        yield stiffness, ends

    def _bush_axes(self, fields: Fields, first: int, span: Array, stiffnesses: Array) -> Array:
        """A row for each of x, y and z: by CID, or else along the bush and towards a vector."""
        grid = self._grid
        if fields.text(7):
            return grid.systems.get(fields.integer(7), fields).directions(grid.points[first])
        if not span.any():
            raise fields.error("needs a CID, since it has no two nodes that lie apart")
        along = span / np.linalg.norm(span)
        if fields.text(4).isdigit() and not fields.filled(5, 7):
            towards = grid.points[grid.at(fields, 4)] - grid.points[first]
        else:
            towards = fields.vector(4) @ grid.directions(first)
        normal = np.cross(along, towards)
        if np.linalg.norm(normal) > 1e-6 * np.linalg.norm(towards):
            normal /= np.linalg.norm(normal)
            return np.array([along, np.cross(normal, along), normal])
        if stiffnesses[[1, 2, 4, 5]].any():
            raise fields.error("has stiffness across its line, and needs a vector off it or a CID")
        return np.array([along, np.zeros(3), np.zeros(3)])

    def bush(self, fields: Fields) -> Iterator[_Spring]:
        """Six springs at one point, to which a rigid arm reaches from each node."""
        grid, dofs = self._grid, self._dofs
        stiffnesses = _bush_stiffnesses(self._section(fields))
        nodes = [grid.at(fields, n) for n in ((2, 3) if fields.integer(3, 0) else (2,))]
        start, span = grid.points[nodes[0]], grid.points[nodes[-1]] - grid.points[nodes[0]]
        span *= np.linalg.norm(span) >= _COINCIDENT
        axes = self._bush_axes(fields, nodes[0], span, stiffnesses)
        if (system := fields.integer(9, -1)) == -1:
            arm = fields.real(8, 0.5) * span
        else:
            arm = fields.vector(10) @ grid.systems.get(system, fields).directions(start)
        for component in np.flatnonzero(stiffnesses).tolist():
            axis, ends = axes[component % 3], []
            for node, reach, sign in zip(nodes, (arm, arm - span), (1, -1)):
                lever = np.cross(reach, axis) if component < 3 else axis
                turns = bool(component >= 3 or lever @ lever > 1e-12 * (reach @ reach))
                dofs.join(node, turns)
                ends += [(node, sign * axis)] if component < 3 else []
                ends += [(dofs.rotation(node), sign * lever)] if turns else []
            yield stiffnesses[component], ends


def read_springs(bulk: Bulk, grid: Nodes, dofs: Dofs) -> list[Springs]:
    """A record for each number of nodes. It tells `dofs` which GRID cards move and turn."""
    reader, by_size = _Reader(bulk, grid, dofs), dict[int, list[_Spring]]()
    for name in ELEMENTS:
        for fields in bulk.elements(name):
            for spring in reader.bush(fields) if name == "CBUSH" else reader.scalar(fields):
                by_size.setdefault(len(spring[1]), []).append(spring)
    return [
        Springs(
            np.array([[node for node, _ in ends] for _, ends in springs]),
            np.array([[direction for _, direction in ends] for _, ends in springs]),
            np.array([stiffness for stiffness, _ in springs]),
        )
        for springs in by_size.values()
    ]
