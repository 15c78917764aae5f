"""Rigid motions, and rigid bodies, whose nodes are condensed into two that hold their motion.

A member node moves by t + r x (point - centre). The body's `translation` node holds t, and its
`rotation` node holds r times the mesh's size, so that both are lengths. In 2D, r is in the first
entry. Members count as fixed: the cells and forces that touch them act on t and r instead.
"""

import numpy as np

from hpc_rco.helpers.arrays import Array
from hpc_rco.mesh.base import Mesh, RigidBody


def rigid_motions(offsets: Array) -> Array:
    """Displacements (points, dim, 3 or 6) by each unit translation, then each unit rotation."""
    count, dim = offsets.shape
    in_space = np.pad(offsets, ((0, 0), (0, 3 - dim)))
    turns = [np.cross(axis, in_space)[:, :dim] for axis in np.eye(3)[0 if dim == 3 else 2 :]]
    return np.dstack([np.broadcast_to(np.eye(dim), (count, dim, dim)), *turns])


def mesh_length(mesh: Mesh) -> float:
    return float(np.ptp(mesh.bounds, axis=0).max())


def nodal_motions(mesh: Mesh, slots: Array) -> Array:
    """The whole mesh's rigid motions about its middle, (slots, dim, 3 or 6) at these slots."""
    motions = rigid_motions((mesh.points()[slots] - mesh.bounds.mean(axis=0)) / mesh_length(mesh))
    for body in mesh.rigid_bodies:
        motions[slots == body.rotation] = np.eye(mesh.dim, motions.shape[2], mesh.dim)
    return motions


def _leverage(mesh: Mesh, body: RigidBody, points: Array) -> Array:
    """How members at `points` move (points, dim, 2, dim) with the body's two nodes."""
    motions = rigid_motions((points - body.centre) / mesh_length(mesh))
    padded = np.pad(motions, ((0, 0), (0, 0), (0, 2 * mesh.dim - motions.shape[2])))
    return padded.reshape(len(points), mesh.dim, 2, mesh.dim)


def condense_cells(
    mesh: Mesh, nodes: Array, cells: Array, matrices: Array
) -> list[tuple[Array, Array, Array]]:
    """Groups (nodes, cells, matrices) in which cells that touch a body act on its two nodes."""
    groups, dim = [(nodes, cells, matrices)], mesh.dim
    for body in mesh.rigid_bodies:
        for nodes, cells, matrices in [groups.pop(0) for _ in range(len(groups))]:
            member = np.isin(nodes, body.nodes)
            touch, size = member.any(axis=1), nodes.shape[1]
            groups.append((nodes[~touch], cells[~touch], matrices[~touch]))
            if not touch.any():
                continue
            nodes, member, count = nodes[touch], member[touch], int(touch.sum())
            follow = np.zeros((count, size, dim, size + 2, dim))
            follow[:, :, :, :size] = np.eye(size * dim).reshape(size, dim, size, dim)
            follow[member] = 0
            follow[member, :, size:] = _leverage(mesh, body, mesh.points()[nodes[member]])
            follow = follow.reshape(count, size * dim, -1)
            square = matrices[touch].reshape(count, size * dim, size * dim)
            condensed = (follow.transpose(0, 2, 1) @ square @ follow).reshape(
                count, *[size + 2, dim] * 2
            )
            extra = np.broadcast_to([body.translation, body.rotation], (count, 2))
            groups.append((np.hstack([nodes, extra]), cells[touch], condensed))
    return groups


def condense_forces(mesh: Mesh, slots: Array, forces: Array) -> tuple[Array, Array]:
    """Forces (k, n, dim) on owned `slots`, with those on members added to their bodies' nodes.

    The rank that owns a body's two nodes may own few of its members, so this is collective.
    """
    for body in mesh.rigid_bodies:
        member = np.isin(slots, body.nodes)
        leverage = _leverage(mesh, body, mesh.points()[slots[member]])
        resultant = mesh.comm.allreduce(np.einsum("kni,niaj->kaj", forces[:, member], leverage))
        if mesh.owned[body.translation]:
            slots = np.append(slots, [body.translation, body.rotation])
            forces = np.concatenate([forces, resultant], axis=1)
    return slots, forces


def move_members(mesh: Mesh, displacement: Array) -> None:
    """Fill in the members' entries of a displacement (dim, slots)."""
    for body in mesh.rigid_bodies:
        motion = displacement[:, [body.translation, body.rotation]]
        leverage = _leverage(mesh, body, mesh.points()[body.nodes])
        displacement[:, body.nodes] = np.einsum("niaj,ja->in", leverage, motion)
