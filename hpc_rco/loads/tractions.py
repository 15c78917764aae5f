"""Consistent nodal forces of uniform loads on faces and edges."""

import numpy as np

from hpc_rco.helpers.arrays import Array
from hpc_rco.mesh.base import Block
from hpc_rco.mesh.face_integrals import integrate, normals
from hpc_rco.mesh.shapes import shape


def pressure_forces(block: Block, points: Array) -> Array:
    """Forces (faces, nodes, dim) of a unit pressure, which pushes into the material."""
    return -integrate(block, normals(block, points))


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
