"""model.inp: a part's whole model in the dialect of CalculiX, with a step for each load pattern."""

import itertools
import logging
import re
from pathlib import Path
from typing import TextIO

import numpy as np

from hpc_rco.errors import InputError
from hpc_rco.fem.elements import Material
from hpc_rco.helpers.arrays import Array, chunks
from hpc_rco.mesh.unstructured.whole import Step
from hpc_rco.storage.files import replacing
from hpc_rco.verification.carrying import Part

log = logging.getLogger(__name__)

_NUMBER = "%.13g"  # CalculiX reads 20 characters of a number
_REAL = "%.12e"  # and takes a stiffness with no point for a degree of freedom
_LONGEST_NAME = 70


def _card(file: TextIO, keyword: str, formats: list[str], rows: Array) -> None:
    file.write(f"*{keyword}\n")
    _lines(file, formats, rows)


def _lines(file: TextIO, formats: list[str], rows: Array) -> None:
    for part in chunks(len(rows), 1 << 14):
        lines = (", ".join(formats) + "\n") * len(rows[part])
        file.write(lines % tuple(rows[part].ravel().tolist()))


def _set(file: TextIO, kind: str, name: str, members: Array) -> None:
    _card(file, f"{kind}, {kind}={name}", ["%d"], members + 1)


def _cells(file: TextIO, cells: Array, dim: int, material: Material) -> None:
    rows = np.column_stack([np.arange(len(cells)), cells]) + 1
    types = np.where(material.plane_stress, "CPS6", "CPE6") if dim == 2 else ["C3D10"] * len(rows)
    first = 0
    for name, run in itertools.groupby(types):
        end = first + len(list(run))
        _card(file, f"ELEMENT, TYPE={name}, ELSET=design", ["%d"] * rows.shape[1], rows[first:end])
        first = end
    constants = np.column_stack(
        [material.young, material.poisson, material.thickness, material.density]
    )
    sections, which = np.unique(constants, axis=0, return_inverse=True)
    for index, section in enumerate(sections):
        name = f"section{index + 1}"
        _set(file, "ELSET", name, np.flatnonzero(which.ravel() == index))
        _card(file, f"MATERIAL, NAME={name}\n*ELASTIC", [_NUMBER] * 2, section[None, :2])
        if section[3]:
            _card(file, "DENSITY", [_NUMBER], section[3:])
        thickness = section[2:3] if dim == 2 else section[:0]
        _card(file, f"SOLID SECTION, ELSET={name}, MATERIAL={name}", [_NUMBER], thickness)


def _step_names(labels: list[str]) -> list[str]:
    """In the characters that a keyword line can hold, and distinct in any case."""
    names = [re.sub(r"[^A-Za-z0-9_.+-]+", "_", label)[:_LONGEST_NAME] for label in labels]
    folded = [name.casefold() for name in names]
    return [
        f"{name}_{number}" if folded.count(name.casefold()) > 1 else name
        for number, name in enumerate(names, 1)
    ]


class _Writer:
    def __init__(self, file: TextIO, part: Part) -> None:
        self._file, self._part, self._solid, self._mesh = file, part, part.solid, part.mesh
        #: The highest ids so far.
        self._nodes, self._elements = len(part.mesh.points), len(part.solid.cells)

    def _dofs(self, nodes: Array, axes: Array) -> Array:
        """Rows of a node's id and its degree of freedom. In 2D, the one rotation is about z."""
        extra = nodes - len(self._solid.points)
        turns = (extra >= 0) & (extra % 2 == 1) & (self._solid.dim == 2)
        return np.column_stack([nodes + 1, np.where(turns, 3, axes + 1)])

    def _point_elements(self, kind: str, ids: Array, data: str) -> None:
        """On the nodes with these ids, with the property card `kind` and its `data` lines."""
        name, numbers = f"{kind.lower()}{self._elements + 1}", 1 + np.arange(len(ids))
        rows = np.column_stack([self._elements + numbers, ids])
        element = "SPRING1" if kind == "SPRING" else kind
        _card(self._file, f"ELEMENT, TYPE={element}, ELSET={name}", ["%d"] * 2, rows)
        self._file.write(f"*{kind}, ELSET={name}\n{data}\n")
        self._elements += len(ids)

    def _geometry(self) -> None:
        file, mesh = self._file, self._mesh
        rows = np.column_stack([mesh.labels, mesh.points])
        _card(file, "NODE, NSET=nodes", ["%d"] + [_NUMBER] * self._solid.dim, rows)
        _cells(file, self._solid.cells, self._solid.dim, self._part.material)
        for name, group in mesh.groups.items():
            for kind, members in (("ELSET", group.cells), ("NSET", group.nodes)):
                if members is not None:
                    _set(file, kind, name, members)
        for number, (members, move, turn) in enumerate(mesh.rigid_bodies, 1):
            name = f"rigid{number}"
            _set(file, "NSET", name, members)
            file.write(f"*RIGID BODY, NSET={name}, REF NODE={move + 1}, ROT NODE={turn + 1}\n")

    def _springs(self) -> None:
        for springs in self._mesh.springs:
            axis = springs.directions[0, 0].argmax()
            written = np.array([_REAL % stiffness for stiffness in springs.stiffness])
            for stiffness in np.unique(written):
                ids = springs.nodes[written == stiffness, 0] + 1
                self._point_elements("SPRING", ids, f"{axis + 1}\n{stiffness}")

    def _masses(self) -> None:
        """The steps have their forces already. They are here for a *FREQUENCY step."""
        transfer, dim = self._part.transfer, self._solid.dim
        points, masses = transfer.setting.masses_on_nodes()
        for mass in np.unique(masses):
            ids = self._solid.tree.query(points[masses == mass])[1] + 1
            self._point_elements("MASS", ids, _REAL % mass)
        for each in transfer.setting.attached_masses():
            try:
                carriers = [transfer.nodal_forces(pattern) for pattern in each.unit_forces]
            except InputError as error:
                log.warning("model.inp leaves out a mass: %s", error)
                continue
            self._nodes += 1
            row = np.array([[self._nodes, *each.centre]])
            _card(self._file, "NODE", ["%d"] + [_NUMBER] * dim, row)
            self._point_elements("MASS", np.array([self._nodes]), _REAL % each.mass)
            # In a static step, CalculiX leaves no room in its matrix for a mass with equations.
            self._point_elements("SPRING", np.array([self._nodes]), f"1\n{_REAL % 0}")
            for axis, (nodes, forces) in enumerate(carriers):
                self._equation(axis, nodes, forces)
            if dim == 2:
                self._file.write(f"*BOUNDARY\n{self._nodes}, 3\n")

    def _equation(self, axis: int, nodes: Array, forces: Array) -> None:
        """The last node moves along `axis` by the work of a unit force on it, as it is spread."""
        node, along = np.nonzero(np.abs(forces) > 1e-12 * np.abs(forces).max())
        terms = np.column_stack([self._dofs(nodes[node], along), -forces[node, along]])
        self._file.write(f"*EQUATION\n{len(terms) + 1}\n")
        _lines(self._file, ["%d", "%d", _NUMBER], np.vstack([[self._nodes, axis + 1, 1], terms]))

    def _step(self, name: str, step: Step) -> None:
        forces, material = np.zeros(self._mesh.points.shape), self._part.material
        forces[step.nodes] = step.forces
        for field in step.body_forces:
            weights = np.asarray(material.thickness) * (material.density if field.per_mass else 1)
            forces[: len(self._solid.points)] += self._solid.body_forces(field, weights)
        node, axis = np.nonzero(forces)
        self._file.write(f"*STEP, NAME={name}\n*STATIC\n")
        rows = np.column_stack([self._dofs(node, axis), forces[node, axis]])
        _card(self._file, "CLOAD, OP=NEW", ["%d", "%d", _NUMBER], rows)
        self._file.write("*NODE FILE\nU\n*EL FILE\nS\n*EL PRINT, ELSET=design, TOTALS=ONLY\nELSE\n")
        self._file.write("*END STEP\n")

    def write(self) -> None:
        self._file.write("** A design, as hpc_rco meshed it\n")
        self._geometry()
        self._springs()
        self._masses()
        if len(held := self._mesh.supports):
            _card(self._file, "BOUNDARY", ["%d"] * 2, self._dofs(*held.T))
        for name, step in zip(_step_names(list(self._mesh.steps)), self._mesh.steps.values()):
            self._step(name, step)


def write_deck(path: Path, part: Part) -> None:
    with replacing(path) as partial, partial.open("w") as file:
        _Writer(file, part).write()
