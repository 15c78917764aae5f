"""Every kind of constraint as rows of one matrix."""

import numpy as np
from scipy import sparse

from hpc_rco.errors import InputError
from hpc_rco.helpers.arrays import Array
from hpc_rco.mesh.connections import DistributingCoupling, Equations, KinematicCoupling, Springs
from hpc_rco.mesh.motions import rigid_motions
from hpc_rco.mesh.unstructured.whole import WholeMesh


def _by_node(rows: Array, dim: int) -> Array:
    """From (..., 3 or 6) factors of a rigid motion to (..., 2, dim), on the two nodes of it."""
    padded = np.zeros((*rows.shape[:-1], 2 * dim))
    padded[..., : rows.shape[-1]] = rows
    return padded.reshape(*rows.shape[:-1], 2, dim)


def _kinematic(coupling: KinematicCoupling, points: Array) -> Equations:
    """d . u = d . (t + r x offset), for each node and each of its directions d."""
    nodes, dim = coupling.nodes, points.shape[1]
    given = np.eye(dim)[None] if coupling.directions is None else coupling.directions
    directions = np.broadcast_to(given, (len(nodes), *given.shape[1:]))
    motions = directions @ rigid_motions(points[nodes] - points[coupling.translation])
    vectors = np.concatenate([directions[:, :, None], -_by_node(motions, dim)], axis=2)
    named = np.column_stack(np.broadcast_arrays(nodes, coupling.translation, coupling.rotation))
    named = np.repeat(named, given.shape[1], axis=0)
    return Equations.of_vectors(named, vectors.reshape(-1, 3, dim), coupling.source)


def _distributing(coupling: DistributingCoupling, points: Array) -> Equations:
    """The point moves by the rigid motion q that has the least sum of w |u - A q|^2.

    With A the nodes' `rigid_motions`, q = J^-1 sum of w A^T u, where J = sum of w A^T A.
    """
    at, dim = points[coupling.nodes], points.shape[1]
    centre, size = at.mean(axis=0), np.ptp(at, axis=0).max() or 1.0
    motions = rigid_motions((at - centre) / size)
    weighted = motions * coupling.weights.reshape(len(at), -1, 1)
    inertias, axes = np.linalg.eigh(np.einsum("nia,nib->ab", weighted, motions))
    is_fitted = np.abs(inertias) > 1e-11 * np.abs(inertias).max()
    inertias, axes = inertias[is_fitted], axes[:, is_fitted]

    at_point = np.eye(motions.shape[2]) / size
    at_point[:dim] = rigid_motions((points[coupling.translation] - centre)[None] / size)[0]
    directions = np.eye(len(at_point)) if coupling.directions is None else coupling.directions
    wanted = directions @ at_point
    missed = np.linalg.norm(wanted - wanted @ axes @ axes.T, axis=1)
    if (missed > 1e-5 * np.linalg.norm(wanted, axis=1)).any():
        raise InputError(
            f"{coupling.source} has nodes that cannot carry every load on its reference node, as "
            "when they lie on one line; give it more nodes, or couple fewer degrees of freedom"
        )
    shares = np.einsum("ra,nia->rni", wanted @ (axes / inertias) @ axes.T, weighted)
    vectors = np.concatenate([_by_node(directions, dim), -shares], axis=1)
    nodes = np.append([coupling.translation, coupling.rotation], coupling.nodes)
    return Equations.of_vectors(np.tile(nodes, (len(vectors), 1)), vectors, coupling.source)


def all_equations(mesh: WholeMesh) -> list[Equations]:
    bodies = [KinematicCoupling(*body, source="a rigid body") for body in mesh.rigid_bodies]
    found = [
        _kinematic(each, mesh.points)
        if isinstance(each, KinematicCoupling)
        else _distributing(each, mesh.points)
        for each in (*bodies, *mesh.couplings)
    ]
    return [each for each in found + mesh.equations if len(each.rows)]


def as_matrix(equations: list[Equations], units: Array) -> tuple[sparse.csr_matrix, Array]:
    """C, and for each row the dof to solve it for: the weightiest of its first term's node.

    `units` (nodes, dim) is what 1 in each dof stands for.
    """
    blocks, pivots = [sparse.csr_matrix((0, units.size))], [np.zeros(0, int)]
    for each in equations:
        _, firsts, rows = np.unique(each.rows, return_index=True, return_inverse=True)
        dofs = each.nodes * units.shape[1] + each.axes
        entries = each.factors * units.ravel()[dofs], (rows, dofs)
        blocks.append(sparse.csr_matrix(entries, (len(firsts), units.size)))
        weights = np.abs(each.factors) * (each.nodes == each.nodes[firsts][rows])
        pivots.append(dofs[np.lexsort([-weights, rows])[firsts]])
    return sparse.vstack(blocks, "csr"), np.concatenate(pivots)


def stretches(springs: list[Springs], dofs: int) -> sparse.csr_matrix:
    """A row for each spring that has stiffness, which gives its stretch."""
    blocks = [sparse.csr_matrix((0, dofs))]
    for each in springs:
        directions = each.directions * (each.stiffness > 0)[:, None, None]
        rows, ends, axes = np.nonzero(directions)
        columns = each.nodes[rows, ends] * directions.shape[2] + axes
        entries = directions[rows, ends, axes], (rows, columns)
        blocks.append(sparse.csr_matrix(entries, (len(directions), dofs)))
    return sparse.vstack(blocks, "csr")
