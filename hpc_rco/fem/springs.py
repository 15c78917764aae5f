"""Stiffness that does not depend on the design: a deck's springs, and elastic supports."""

from dataclasses import dataclass

import numpy as np

from hpc_rco.config.regions import Region
from hpc_rco.errors import InputError
from hpc_rco.helpers.arrays import Array
from hpc_rco.mesh.base import Block, Mesh
from hpc_rco.mesh.connections import Springs
from hpc_rco.mesh.face_integrals import normals
from hpc_rco.mesh.regions import has_true_surface, select_nodes
from hpc_rco.mesh.spreading import faces_within, spread
from hpc_rco.parallel.collective import largest, total


@dataclass
class SpringMatrices:
    """Like local cells, they are all those that add to the rows of owned nodes."""

    nodes: Array  # (count, n) slots
    matrices: Array  # (count, n, dim, n, dim)
    is_support: bool  # or else they join nodes to each other


def spring_matrices(springs: Springs) -> SpringMatrices:
    directions = springs.directions
    matrices = np.einsum("s,sai,sbj->saibj", springs.stiffness, directions, directions)
    return SpringMatrices(springs.nodes, np.ascontiguousarray(matrices), directions.shape[1] == 1)


def _foundation(nodes: Array, shares: Array, stiffness: Array) -> SpringMatrices:
    """For `shares` (count, n, n) of the whole stiffness along each axis."""
    matrices = np.einsum("cab,ij->caibj", shares, np.diag(stiffness))
    return SpringMatrices(nodes, np.ascontiguousarray(matrices), True)


def _on_faces(mesh: Mesh, faces: list[Block], stiffness: Array) -> list[SpringMatrices]:
    """The integral of N_a N_b over each face, whose row sums are the nodes' shares of a force."""
    products, area = [], 0.0
    for block in faces:
        values = block.shape.values(block.shape.points)
        weights = np.linalg.norm(normals(block, mesh.points()), axis=2) * block.shape.weights
        products.append(np.einsum("fp,pa,pb->fab", weights, values, values))
        area += products[-1].sum(axis=2)[mesh.owned[block.nodes]].sum()
    area = total(mesh.comm, area)
    return [_foundation(b.nodes, each / area, stiffness) for b, each in zip(faces, products)]


def elastic_support(mesh: Mesh, region: Region, stiffness: Array, key: str) -> list[SpringMatrices]:
    """Springs to the ground that add up to `stiffness` (dim,), shared as a force is. Collective.

    Each node has its own, unless a share is negative, as at the corners of quadratic faces.
    """
    weights = spread(mesh, region, key)
    mesh.halo.update(weights)
    if not has_true_surface(mesh) and largest(mesh.comm, (weights < -1e-12).any()):
        faces = faces_within(mesh, region, select_nodes(mesh, region, key))
        if total(mesh.comm, sum(len(block.nodes) for block in faces)):
            return _on_faces(mesh, faces, stiffness)
    weights = weights.clip(0)
    weights /= total(mesh.comm, weights @ mesh.owned)
    slots, links = np.flatnonzero(weights), mesh.links
    followers = np.intersect1d(links.carriers, np.append(links.dependents, links.loose) // mesh.dim)
    if largest(mesh.comm, np.isin(slots, np.append(followers, links.abstract)).any()):
        raise InputError(
            f"{key} has a reference node that only follows other nodes, or that holds a rotation; "
            "choose the coupled surface, or give the node a *SPRING in the deck"
        )
    return [_foundation(slots[:, None], weights[slots, None, None], stiffness)]
