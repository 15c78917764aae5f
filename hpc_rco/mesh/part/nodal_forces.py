"""A deck's nodal forces as the tractions that they stand for.

On a grid that is finer than the deck's mesh, each would otherwise be a point load.
"""

import itertools

import numpy as np

from hpc_rco.helpers.arrays import Array
from hpc_rco.mesh.shapes import Shape, shape

_PER_CELL = 3  # points along a cell's edge
_LEAST, _MOST = 4, 512  # points along a face's edge


def _even_points(face: Shape, count: int) -> Array:
    """The middles of equal parts of the reference face, with `count` parts along an edge."""
    steps = np.array(list(itertools.product(range(count), repeat=face.dim)))
    if face.family != "triangle":
        return (steps + 0.5) / count
    upright, inverted = steps[steps.sum(axis=1) < count], steps[steps.sum(axis=1) < count - 1]
    return np.vstack([upright + 1 / 3, inverted + 2 / 3]) / count


def _areas(face: Shape, corners: Array) -> Array:
    tangents = face.jacobians(corners, face.points)
    return np.sqrt(np.linalg.det(tangents.swapaxes(2, 3) @ tangents).clip(0)) @ face.weights


def as_tractions(
    points: Array, forces: Array, faces: list[tuple[str, Array]], cell_size: float
) -> tuple[Array, Array]:
    """Close points (n, dim) and forces at them, with the same sum and moment as nodal `forces`.

    `faces` are the surface's, by shape. On one whose nodes are all loaded, the traction is the sum
    of its shape functions N that gives back those forces: N (N^T N)^-1 f. Other forces stay.
    """
    is_loaded, loaded, around = forces.any(axis=1), [], np.zeros(len(points))
    for name, nodes in faces:
        # An even traction leaves the corners of a six-node triangle with no force.
        nodes = nodes[is_loaded[nodes[:, 3:] if name == "triangle6" else nodes].all(axis=1)]
        areas = _areas(shape(name), points[nodes])
        loaded.append((shape(name), nodes[areas > 0], areas[areas > 0]))
        np.add.at(around, nodes, areas[:, None])
    lone = is_loaded & (around == 0)
    places, values = [points[lone]], [forces[lone]]
    for face, nodes, areas in loaded:
        shared = forces[nodes] * (areas[:, None] / around[nodes])[:, :, None]
        lengths = np.linalg.norm(np.ptp(points[nodes], axis=1), axis=1)
        counts = np.ceil(_PER_CELL * lengths / cell_size).clip(_LEAST, _MOST).astype(int)
        for count in np.unique(counts):
            functions = face.values(_even_points(face, count))
            places.append(functions @ points[nodes[counts == count]])
            values.append(np.linalg.pinv(functions).T @ shared[counts == count])
    places, values = ([part.reshape(-1, points.shape[1]) for part in p] for p in (places, values))
    return np.vstack(places), np.vstack(values)
