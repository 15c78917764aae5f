"""Connected groups of cells in a distributed mesh. Everything here is collective."""

import numpy as np

from hpc_rco.helpers.arrays import Array
from hpc_rco.helpers.graphs import components
from hpc_rco.mesh.base import Mesh
from hpc_rco.mesh.faces import Faces
from hpc_rco.mesh.grid.box import Grid
from hpc_rco.parallel.collective import total


def _on_this_rank(mesh: Mesh, marked: Array) -> Array:
    if isinstance(mesh, Grid):
        return mesh.packing.groups(marked)[0].astype(np.int64)
    labels = np.zeros(len(marked), np.int64)
    blocks = [block.where(marked[block.cells]) for block in mesh.blocks()]
    if blocks := [block for block in blocks if len(block.cells)]:
        faces = Faces([(block.shape.name, block.nodes) for block in blocks])
        labels[np.concatenate([block.cells for block in blocks])] = faces.body + 1
    return labels


class Bodies:
    """The groups of `marked` owned cells that faces join, and that `join` joins further."""

    def __init__(self, mesh: Mesh, marked: Array) -> None:
        self._comm = mesh.comm
        labels = _on_this_rank(mesh, mesh.with_ghosts(1.0 * marked) > 0)
        self._count, self._pairs = 1, [np.zeros((0, 2), np.int64)]
        #: Of each local cell: 0 if it is not marked. One body may have several labels.
        self.labels = np.append(0, self.new_labels(int(labels.max(initial=0))))[labels]
        self.join(self.labels, mesh.with_ghosts(1.0 * self.labels[mesh.own_cells()]))

    def new_labels(self, count: int) -> Array:
        """That many, which no rank has used."""
        first = self._count + (self._comm.exscan(count) or 0)
        self._count += total(self._comm, count)
        return first + np.arange(count)

    def join(self, first: Array, second: Array) -> None:
        """Make each pair of labels one body. This does not communicate."""
        differ = first != second
        pairs = np.column_stack([first[differ], second[differ]]).astype(np.int64)
        self._pairs.append(np.unique(pairs, axis=0))

    def of_labels(self) -> Array:
        """The body of each label, on every rank."""
        pairs = np.concatenate(self._comm.allgather(np.concatenate(self._pairs)))
        return components(self._count, *pairs.T)
