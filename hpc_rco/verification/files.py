"""mesh.msh, and model.inp: the same mesh with its material, supports and loads, as a deck."""

import itertools
from pathlib import Path
from typing import TextIO

import meshio
import numpy as np

from hpc_rco.fem.elements import Material
from hpc_rco.helpers.arrays import Array, chunks
from hpc_rco.storage.files import replacing
from hpc_rco.verification.transfer import Transfer

_NUMBER = "%.13g"  # CalculiX reads 20 characters of a number


def write_msh(path: Path, transfer: Transfer) -> None:
    """Gmsh's format 2.2, with the faces of each support and each even load as a named group."""
    solid, setting = transfer.solid, transfer.setting
    places = {f"support{n}": place for n, (place, _) in enumerate(setting.supports.values(), 1)}
    places |= {f"load{n}": each.place for n, each in enumerate(setting.patterns, 1) if each.place}
    blocks, groups = [(solid.shape.name, solid.cells)], {"design": np.array([1, solid.dim])}
    for name, place in places.items():
        if len(faces := transfer.faces_on(place)):
            blocks.append((solid.face_shape.name, solid.faces[faces]))
            groups[name] = np.array([len(blocks), solid.dim - 1])
    tags = [np.full(len(nodes), n) for n, (_, nodes) in enumerate(blocks, 1)]
    data = {"gmsh:physical": tags, "gmsh:geometrical": tags}
    points = np.pad(solid.points, ((0, 0), (0, 3 - solid.dim)))
    with replacing(path) as partial:
        meshio.write(partial, meshio.Mesh(points, blocks, {}, data, groups), "gmsh22", binary=True)


def _card(file: TextIO, keyword: str, formats: list[str], rows: Array) -> None:
    file.write(f"*{keyword}\n")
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


def _dofs(transfer: Transfer, nodes: Array, axes: Array) -> Array:
    """Rows of a node's id and its degree of freedom. In 2D, the one rotation is about z."""
    extra = nodes - len(transfer.solid.points)
    turns = (extra >= 0) & (extra % 2 == 1) & (transfer.solid.dim == 2)
    return np.column_stack([nodes + 1, np.where(turns, 3, axes + 1)])


def write_deck(path: Path, transfer: Transfer, material: Material, sets: dict[str, Array]) -> None:
    """In the dialect of CalculiX, with a step for each load pattern.

    `material` is of the solid's cells. Of the `sets`, "exempt" holds cells, and the others nodes.
    """
    solid, bodies = transfer.solid, transfer.setting.original.mesh.rigid_bodies
    points = np.vstack([solid.points, *([body.centre] * 2 for body in bodies)])
    with replacing(path) as partial, partial.open("w") as file:
        file.write("** A design, as `hpc_rco verify` meshed it\n")
        rows = np.column_stack([1 + np.arange(len(points)), points])
        _card(file, "NODE, NSET=nodes", ["%d"] + [_NUMBER] * solid.dim, rows)
        _cells(file, solid.cells, solid.dim, material)
        for name, members in sets.items():
            _set(file, "ELSET" if name == "exempt" else "NSET", name, members)
        for index, members in enumerate(transfer.members):
            name, reference = f"rigid{index + 1}", len(solid.points) + 2 * index + 1
            _set(file, "NSET", name, members)
            file.write(
                f"*RIGID BODY, NSET={name}, REF NODE={reference}, ROT NODE={reference + 1}\n"
            )
        for nodes, axes in transfer.supports.values():
            if len(nodes) and axes:
                rows = _dofs(transfer, np.repeat(nodes, len(axes)), np.tile(axes, len(nodes)))
                _card(file, "BOUNDARY", ["%d"] * 2, rows)
        for nodes, forces in transfer.loads:
            file.write("*STEP\n*STATIC\n")
            node, axis = np.nonzero(forces)
            rows = np.column_stack([_dofs(transfer, nodes[node], axis), forces[node, axis]])
            _card(file, "CLOAD, OP=NEW", ["%d", "%d", _NUMBER], rows)
            file.write("*NODE FILE\nU\n*EL FILE\nS\n*EL PRINT, ELSET=design, TOTALS=ONLY\nELSE\n")
            file.write("*END STEP\n")
