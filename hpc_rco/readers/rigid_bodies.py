"""Kinematic couplings that are plain rigid bodies, which `verify` can carry to another mesh."""

import numpy as np

from hpc_rco.helpers.arrays import Array
from hpc_rco.mesh.connections import KinematicCoupling
from hpc_rco.mesh.unstructured.whole import WholeMesh


def find_rigid_bodies(mesh: WholeMesh, in_cell: Array) -> None:
    """Move to `mesh.rigid_bodies` each coupling of all directions that has its nodes to itself.

    Those on one reference node make one body. `in_cell` is a mask of the file's nodes.
    """
    in_cell = np.pad(in_cell, (0, len(mesh.points) - len(in_cell)))
    bodies = {(move, turn): members for members, move, turn in mesh.rigid_bodies}
    is_taken, couplings = np.zeros(len(mesh.points), bool), []
    for pair, members in bodies.items():
        is_taken[[*members, *pair]] = True
    for each in mesh.couplings:
        pair = each.translation, each.rotation
        if (
            isinstance(each, KinematicCoupling)
            and each.directions is None
            and len(each.nodes)
            and (in_cell[each.nodes] & ~is_taken[each.nodes]).all()
            and (pair in bodies or not (in_cell[each.translation] or is_taken[list(pair)].any()))
        ):
            bodies[pair] = np.append(bodies.get(pair, each.nodes[:0]), each.nodes)
            is_taken[[*each.nodes, *pair]] = True
        else:
            couplings.append(each)
    mesh.rigid_bodies = [(members, *pair) for pair, members in bodies.items()]
    mesh.couplings = couplings
