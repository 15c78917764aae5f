"""Integrals over faces and edges, by each shape's own rule."""

import numpy as np

from hpc_rco.helpers.arrays import Array
from hpc_rco.mesh.base import Block


def normals(block: Block, points: Array) -> Array:
    """Outward normals (faces, points, dim), as long as the face's measure per reference measure."""
    tangents = block.shape.jacobians(points[block.nodes], block.shape.points)
    if block.shape.dim == 2:
        return np.cross(tangents[..., 0], tangents[..., 1])
    return tangents[..., ::-1, 0] * [1, -1] if points.shape[1] == 2 else tangents[..., 0]


def integrate(block: Block, values: Array) -> Array:
    """Integrals (faces, nodes, ...) of each shape function times (faces, points, ...)."""
    rule = block.shape.values(block.shape.points) * block.shape.weights[:, None]
    return np.einsum("pn,fp...->fn...", rule, values)


def shares(blocks: list[Block], points: Array) -> Array:
    """Each node's share (points,) of the area of these faces, or the length of these edges."""
    result = np.zeros(len(points))
    for block in blocks:
        measure = np.linalg.norm(normals(block, points), axis=2)
        np.add.at(result, block.nodes, integrate(block, measure))
    return result


def pressure_forces(block: Block, points: Array) -> Array:
    """Forces (faces, nodes, dim) of a unit pressure, which pushes into the material."""
    return -integrate(block, normals(block, points))
