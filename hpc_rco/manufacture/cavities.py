"""Closed cavities: groups of void cells, joined by faces, that do not reach the surface."""

import numpy as np

from hpc_rco.helpers.arrays import Array
from hpc_rco.mesh.base import Mesh
from hpc_rco.mesh.bodies import Bodies
from hpc_rco.parallel.collective import total


def cavity_volumes(mesh: Mesh, solid: Array) -> Array:
    """The volume of each cavity, on every rank. Collective."""
    voids, own = Bodies(mesh, ~solid), mesh.own_cells()
    for block in mesh.boundary():  # the label 0 stands for the outside too
        exposed = voids.labels[block.cells[np.isin(block.cells, own)]]
        voids.join(exposed, 0 * exposed)
    body = voids.of_labels()
    volumes = np.bincount(body[voids.labels[own]], mesh.volumes(), body.max() + 1)
    return np.delete(total(mesh.comm, volumes.astype(float)), body[0])
