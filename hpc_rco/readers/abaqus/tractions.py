"""Tractions on faces, as consistent nodal forces."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from hpc_rco.helpers.arrays import Array
from hpc_rco.mesh.face_integrals import integrate, normals
from hpc_rco.readers.abaqus.cards import Line
from hpc_rco.readers.abaqus.geometry import DeckMesh

KINDS = ("TRVEC", "TRSHR")
_LEAST_SLOPE = 1e-6  # of a shear traction's direction to a face's normal


class Traction(NamedTuple):
    """All of a load on one face but its size."""

    kind: str
    where: tuple[int, int]  # a cell and a face
    shape: tuple[float, ...]  # its direction


def _along_faces(direction: Array, areas: Array) -> Array:
    """What is left of a direction in the plane of each of the normals `areas` (..., dim)."""
    units = areas / np.linalg.norm(areas, axis=-1, keepdims=True).clip(1e-300)
    return direction - units * (units @ direction)[..., None]


def check_direction(mesh: DeckMesh, kind: str, sides: Array, direction: Array, line: Line) -> None:
    if mesh.dim == 2 and direction[2]:
        raise line.error(f"{kind} pulls a 2D model out of its plane")
    if kind != "TRSHR":
        return
    for block, _ in mesh.face_blocks(sides):
        along = _along_faces(direction[: mesh.dim], normals(block, mesh.points[:, : mesh.dim]))
        if np.linalg.norm(along, axis=2).min() < _LEAST_SLOPE:
            raise line.error("TRSHR has a direction that is normal to a face, so it gives no shear")


def traction_forces(mesh: DeckMesh, sizes: dict[Traction, float], thickness: Array) -> Array:
    """Forces (nodes, dim). `thickness` is each cell's, and 1 in 3D.

    A shear traction keeps its size, and takes the direction's projection on the face.
    """
    alike = defaultdict(list)
    for traction, size in sizes.items():
        alike[traction.kind, traction.shape].append((*traction.where, size))
    points = mesh.points[:, : mesh.dim]
    forces = np.zeros(points.shape)
    for (kind, shape), rows in alike.items():
        table, direction = np.array(rows), np.array(shape[: mesh.dim])
        for block, chosen in mesh.face_blocks(table[:, :2].astype(int)):
            areas, pulls = normals(block, points), direction
            if kind == "TRSHR":
                pulls = _along_faces(direction, areas)
                pulls /= np.linalg.norm(pulls, axis=2, keepdims=True)
            unit = integrate(block, pulls * np.linalg.norm(areas, axis=2, keepdims=True))
            factors = table[chosen, 2] * thickness[block.cells]
            np.add.at(forces, block.nodes, factors[:, None, None] * unit)
    return forces
