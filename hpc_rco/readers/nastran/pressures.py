"""PLOAD4: the face that it means, and the nodal forces of one that is no uniform pressure."""

import numpy as np

from hpc_rco.helpers.arrays import Array
from hpc_rco.mesh.shapes import quartic_triangle, shape
from hpc_rco.readers.nastran.cards import Fields
from hpc_rco.readers.nastran.cells import Cells
from hpc_rco.readers.nastran.nodes import Nodes


def _is_meant(family: str, corners: list[int], first: int, other: int | None) -> bool:
    """Whether G1 and the field after it, which is G3 or G4, name the face with these corners."""
    if family == "tetra":
        return other not in corners
    if other is None:
        return (family, len(corners)) in (("wedge", 3), ("pyramid", 4))
    if family == "pyramid" and len(corners) == 3:
        return {first, other} == set(corners[:2])
    return len(corners) == 4 and corners[corners.index(first) - 2] == other


def loaded_side(fields: Fields, grid: Nodes, cells: Cells) -> tuple[int, int]:
    """The cell, and the number of its face."""
    cell = int(cells.index.find(np.array(fields.integer(1))))
    if cell < 0 or fields.text(6) == "THRU" or fields.text(12) not in ("", "SURF"):
        raise fields.error(f"must act on a face of one solid, and names element {fields.text(1)}")
    name, nodes = cells.cell(cell)
    solid = shape(name)
    first, other = (grid.at(fields, n) if fields.integer(n, 0) else None for n in (6, 7))
    faces = [
        number
        for number, (face, local) in enumerate(solid.faces)
        if first is not None
        and first in (corners := nodes[local[: shape(face).corners]].tolist())
        and _is_meant(solid.family, corners, first, other)
    ]
    if len(faces) != 1:
        raise fields.error(
            f"has the nodes '{fields.text(6)}' and '{fields.text(7)}', which name no face of "
            f"element {fields.text(1)}"
        )
    return cell, faces[0]


def is_uniform_pressure(fields: Fields) -> bool:
    pressure = fields.real(2)
    return all(fields.real(n, pressure) == pressure for n in (3, 4, 5)) and not any(
        fields.real(n) for n in (9, 10, 11)
    )


def nodal_forces(
    fields: Fields, side: tuple[int, int], grid: Nodes, cells: Cells
) -> tuple[Array, Array]:
    """The face's nodes, and the integral (nodes, 3) of each one's shape function times the load.

    P1 acts at G1, and the others follow anticlockwise as seen from outside.
    """
    name, nodes = cells.cell(side[0])
    face_name, local = shape(name).faces[side[1]]
    face, nodes = shape(face_name), nodes[local]
    sense = -1 if cells.is_backward(side[0]) else 1
    steps = sense * (np.arange(face.corners) - nodes.tolist().index(grid.at(fields, 6)))
    at_corners = [fields.real(2 + step, fields.real(2)) for step in steps % face.corners]

    # The rule of the face's own shape is too coarse for a load that varies.
    rule = shape("quad9")
    at, weights = quartic_triangle() if face.family == "triangle" else (rule.points, rule.weights)
    tangents = face.jacobians(grid.points[nodes][None], at)[0]
    loads = -sense * np.cross(tangents[..., 0], tangents[..., 1])
    if (direction := fields.vector(9)).any():
        system = grid.systems.get(fields.integer(8, 0), fields)
        places = face.values(at) @ grid.points[nodes]
        along = np.array([direction @ system.directions(place) for place in places])
        loads = np.linalg.norm(loads, axis=1)[:, None] * along / np.linalg.norm(direction)
    sizes = weights * (shape(face.family).values(at) @ at_corners)
    return nodes, face.values(at).T @ (sizes[:, None] * loads)
