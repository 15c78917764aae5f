"""Gravity, rotation and forces per volume: what their lines say, and what they act on."""

from typing import NamedTuple

import numpy as np

from hpc_rco.helpers.arrays import Array
from hpc_rco.mesh.body_forces import BodyForce, PointMasses
from hpc_rco.readers.abaqus.cards import Line, squeezed
from hpc_rco.readers.abaqus.dialect import Dialect
from hpc_rco.readers.abaqus.geometry import DeckMesh
from hpc_rco.readers.abaqus.instances import ID_SPAN, Scope
from hpc_rco.readers.abaqus.materials import Densities
from hpc_rco.readers.abaqus.sets import Sets

KINDS = ("GRAV", "CENTRIF", "BX", "BY", "BZ")
_NUMBERS = {"GRAV": "a size and a direction", "CENTRIF": "omega squared, a point and a direction"}
_DIGITS = 12  # of a direction, so that one written in two ways is the same
_PARALLEL = 1e-10  # of 1 - cos, below which CalculiX takes two directions for one


class BodyLoad(NamedTuple):
    """All of a load but its size."""

    kind: str
    where: str  # the name of its elements
    shape: tuple[float, ...]  # its direction; or its axis's, and then a point of that


def unit_vector(numbers: list[float], line: Line, what: str) -> Array:
    if not (length := np.linalg.norm(numbers)):
        raise line.error(f"{what} needs a direction that is not 0")
    return np.round(np.array(numbers) / length, _DIGITS) + 0.0


def _field(load: BodyLoad) -> tuple[Array, Array]:
    """The constant (3,) and the gradient (3, 3), for a size of 1."""
    direction = np.array(load.shape[:3])
    if load.kind != "CENTRIF":
        return direction, np.zeros((3, 3))
    across = np.eye(3) - np.outer(direction, direction)
    return -across @ load.shape[3:], across


class BodyLoads:
    """`masses` has the node and the mass of each element, with a mass of 0 for most."""

    def __init__(
        self,
        mesh: DeckMesh,
        sets: Sets,
        densities: Densities,
        masses: PointMasses,
        dialect: Dialect,
    ) -> None:
        self._mesh, self._sets, self._densities, self._masses = mesh, sets, densities, masses
        #: For each name that a load gives, its elements and the last line that gave it.
        self.targets: dict[str, tuple[Array, Line]] = {}
        self._dialect = dialect
        #: By kind and name, the loads so far, each with the last point given for its axis.
        self._loads: dict[tuple[str, str], dict[BodyLoad, Array]] = {}

    def _known(self, load: BodyLoad, numbers: list[float], line: Line) -> BodyLoad:
        """The earlier load that this is but for rounding, or else itself."""
        known, direction = self._loads.setdefault(load[:2], {}), np.array(load.shape[:3])
        point = np.array(numbers[:3] if load.kind == "CENTRIF" else [0.0] * 3)
        for earlier, earlier_point in known.items():
            shift = point - earlier_point
            along, distance = shift @ direction, np.linalg.norm(shift)
            is_on_axis = distance <= 1e-10 or abs(along) >= (1 - _PARALLEL) * distance
            if direction @ earlier.shape[:3] >= 1 - _PARALLEL and is_on_axis:
                if along > 1e-10 and self._dialect.is_calculix:
                    raise line.error(
                        "*DLOAD of type CENTRIF names another point of an earlier one's axis, so "
                        "CalculiX 2.20 would keep the earlier load; name the same point"
                    )
                load = earlier
                break
        known[load] = point
        return load

    def read(self, line: Line, scope: Scope) -> tuple[BodyLoad, float]:
        target, kind, *rest = line.fields()
        kind, numbers = squeezed(kind), [line.number(text) for text in rest]
        count = {"GRAV": 4, "CENTRIF": 7}.get(kind, 1)
        if not numbers or any(numbers[count:]):
            raise line.error(f"*DLOAD of type {kind} needs {_NUMBERS.get(kind, 'a size')}")
        size, *numbers = (numbers + [0.0] * count)[:count]
        if kind == "GRAV":
            shape = tuple(unit_vector(numbers, line, "GRAV")) if size or any(numbers) else (0, 0, 0)
        elif kind == "CENTRIF":
            axis, point = unit_vector(numbers[3:], line, "CENTRIF"), np.array(numbers[:3])
            shape = (*axis, *np.round(point - axis * (axis @ point), _DIGITS))
        else:
            shape = tuple(np.eye(3)["XYZ".index(kind[1])])
        load = self._known(BodyLoad(kind, scope.prefix + squeezed(target), shape), numbers, line)
        if target:
            elements = self._sets.find("ELSET", target, scope, line).items
        else:  # Abaqus's way to say all that have a mass
            elements = np.arange(len(self._mesh.is_cell))
        self.targets[load.where] = elements, line
        if size:
            self._check(load, elements, line)
        return load, size

    def _check(self, load: BodyLoad, elements: Array, line: Line) -> None:
        mesh = self._mesh
        constant, gradient = _field(load)
        if mesh.dim == 2 and (constant[2] or gradient[2, :2].any()):
            raise line.error(f"*DLOAD of type {load.kind} pulls a 2D model out of its plane")
        if load.kind not in _NUMBERS:
            return
        cells = elements[mesh.is_cell[elements]]
        massless = cells[~self._densities.is_given(mesh.cell_of[cells])]
        has_no_mass = len(massless) == len(cells) and not self._masses.masses[elements].any()
        if len(massless) and (load.where or has_no_mass):
            raise line.error(
                f"*DLOAD of type {load.kind} acts on element "
                f"{mesh.element_keys[massless[0]] % ID_SPAN}, whose material has no *DENSITY"
            )

    def force(self, load: BodyLoad, size: float, spared: Array | None = None) -> BodyForce:
        """On the load's elements, without those that are `spared`."""
        mesh = self._mesh
        elements, _ = self.targets[load.where]
        if spared is not None:
            elements = elements[~np.isin(elements, spared)]
        constant, gradient = _field(load)
        plane, per_mass = slice(mesh.dim), load.kind in _NUMBERS
        cells = mesh.cell_of[elements[mesh.is_cell[elements]]]
        force = BodyForce(size * constant[plane], size * gradient[plane, plane], per_mass, cells)
        if per_mass:
            heavy = elements[self._masses.masses[elements] != 0]
            force.point_masses = PointMasses(self._masses.nodes[heavy], self._masses.masses[heavy])
        return force
