"""Consistent nodal forces of uniform loads on faces and edges."""

import numpy as np

from hpc_rco.helpers.arrays import Array
from hpc_rco.mesh.base import Block
from hpc_rco.mesh.shapes import shape


def _normals(block: Block, points: Array) -> Array:
    """Outward normals (faces, points, dim), as long as the face's measure per reference measure."""
    tangents = block.shape.jacobians(points[block.nodes], block.shape.points)
    if block.shape.dim == 2:
        return np.cross(tangents[..., 0], tangents[..., 1])
    return tangents[..., ::-1, 0] * [1, -1] if points.shape[1] == 2 else tangents[..., 0]


def _integrate(block: Block, values: Array) -> Array:
    """Integrals (faces, nodes, ...) of each shape function times (faces, points, ...)."""
    rule = block.shape.values(block.shape.points) * block.shape.weights[:, None]
    return np.einsum("pn,fp...->fn...", rule, values)


def shares(blocks: list[Block], points: Array) -> Array:
    """Each node's share (slots,) of the area of these faces, or the length of these edges."""
    result = np.zeros(len(points))
    for block in blocks:
        measure = np.linalg.norm(_normals(block, points), axis=2)
        np.add.at(result, block.nodes, _integrate(block, measure))
    return result


def pressure_forces(block: Block, points: Array) -> Array:
    """Forces (faces, nodes, dim) of a unit pressure, which pushes into the material."""
    return -_integrate(block, _normals(block, points))


def edges_within(blocks: list[Block], selected: Array) -> list[Block]:
    """The distinct edges of these cells whose nodes are all selected."""
    found: dict[str, list[Array]] = {}
    for block in blocks:
        near = block.nodes[selected[block.nodes].any(axis=1)]
        for name, local in block.shape.edges:
            edges = near[:, local][selected[near[:, local]].all(axis=1)]
            edges[:, :2].sort(axis=1)
            found.setdefault(name, []).append(edges)
    distinct = {name: np.unique(np.concatenate(parts), axis=0) for name, parts in found.items()}
    return [
        Block(shape(name), edges, np.zeros(len(edges), int)) for name, edges in distinct.items()
    ]
