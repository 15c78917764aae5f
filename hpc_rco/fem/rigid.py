"""Rigid motions, and the maps between a mesh's dependent dofs and those that they follow.

The solvers count dependents as fixed, so solved fields hold 0 there. With D the matrix of the
mesh's `links`, their true values are D u, and a force f on them acts as D^T f.
"""

import numpy as np

from hpc_rco.errors import InputError
from hpc_rco.helpers.arrays import Array, as_rows
from hpc_rco.mesh.base import Mesh
from hpc_rco.mesh.motions import body_motions
from hpc_rco.parallel.collective import largest


def mesh_length(mesh: Mesh) -> float:
    return float(np.ptp(mesh.bounds, axis=0).max())


def nodal_motions(mesh: Mesh, slots: Array) -> Array:
    """The whole mesh's rigid motions about its middle, (slots, dim, 3 or 6) at these slots."""
    motions = body_motions(mesh.points()[slots], np.zeros(len(slots), bool), mesh.bounds)
    if len(carriers := mesh.links.carriers):
        rows, order = np.flatnonzero(np.isin(slots, carriers)), np.argsort(carriers)
        places = order[np.searchsorted(carriers, slots[rows], sorter=order)]
        motions[rows] = mesh.links.motions[places]
    return motions


def move_members(mesh: Mesh, displacement: Array) -> None:
    """Fill in the dependents of a displacement (dim, slots)."""
    if len(mesh.links.dependents):
        slots, axes = np.divmod(mesh.links.dependents, mesh.dim)
        displacement[axes, slots] = mesh.links.matrix @ displacement.T.ravel()


def _refuse_loose_loads(mesh: Mesh, slots: Array, forces: Array) -> None:
    """A slot may come twice: a load along a coupled, slanted axis cancels on the loose dofs."""
    floor = 1e-9 * largest(mesh.comm, np.abs(forces).max(initial=0))
    rows = np.flatnonzero(np.isin(slots, mesh.links.loose // mesh.dim))
    slots, places = np.unique(slots[rows], return_inverse=True)
    sums = np.zeros((len(forces), len(slots), mesh.dim))
    np.add.at(sums.swapaxes(0, 1), places, forces[:, rows].swapaxes(0, 1))
    sizes = np.abs(sums).max(axis=0, initial=0)
    is_loose = np.isin(slots[:, None] * mesh.dim + np.arange(mesh.dim), mesh.links.loose)
    if mesh.dim == 2:  # a rotation node's second entry stands for nothing
        is_loose[np.isin(slots, mesh.links.abstract), 1] = False
    faults = []
    for row, axis in np.argwhere(is_loose & (sizes > floor))[:1]:
        at = ", ".join(f"{x:.6g}" for x in mesh.points()[slots[row]])
        if slots[row] in mesh.links.abstract:
            faults.append(f"a moment about {'xyz'[axis if mesh.dim == 3 else 2]} at ({at})")
        else:
            faults.append(f"a force along {'xyz'[axis]} at ({at})")
    if faults := mesh.comm.allreduce(faults):
        raise InputError(
            f"{min(faults)} acts on a node that is in no element, and no coupling, equation or "
            "spring carries it in that direction"
        )


def _on_masters(mesh: Mesh, slots: Array, forces: Array) -> tuple[Array, Array]:
    """D^T f, as owned slots and the forces (k, slots, dim) on them."""
    dim, links = mesh.dim, mesh.links
    row_of = np.full(mesh.slots * dim, -1)
    row_of[links.dependents] = np.arange(len(links.dependents))
    rows, values = row_of.reshape(-1, dim)[slots].ravel(), as_rows(forces)
    loaded = np.flatnonzero((rows >= 0) & values.any(axis=0))
    matrix = links.matrix[rows[loaded]]

    # There may be thousands of loads, so only the nodes that they reach are exchanged.
    reached = np.bincount(matrix.indices // dim, minlength=mesh.slots).astype(float)
    mesh.halo.accumulate(reached)
    mesh.halo.update(reached)
    masters = np.flatnonzero(reached)
    columns = (masters * dim + np.arange(dim)[:, None]).ravel()
    moved = np.ascontiguousarray((matrix[:, columns].T @ values[:, loaded].T).T)
    moved = moved.reshape(len(forces), dim, len(masters))
    halo = mesh.halo.restricted(reached > 0, lambda places: np.searchsorted(masters, places))
    halo.accumulate(moved)
    mine = mesh.owned[masters]
    return masters[mine], moved[:, :, mine].transpose(0, 2, 1)


def condense_forces(mesh: Mesh, slots: Array, forces: Array) -> tuple[Array, Array]:
    """Forces (k, n, dim) on owned `slots`, followed by D^T of them. Collective."""
    if not mesh.links.kinds:
        return slots, forces
    masters, moved = _on_masters(mesh, slots, forces)
    slots, forces = np.append(slots, masters), np.concatenate([forces, moved], axis=1)
    _refuse_loose_loads(mesh, slots, forces)
    return slots, forces
