"""Connected groups of cells in a distributed mesh. Everything here is collective."""

import numpy as np

from hpc_rco.helpers.arrays import Array
from hpc_rco.helpers.graphs import components
from hpc_rco.mesh.base import Mesh
from hpc_rco.parallel.collective import total


class Bodies:
    """The groups of `marked` owned cells that faces join, and that `join` joins further."""

    def __init__(self, mesh: Mesh, marked: Array) -> None:
        self._comm = mesh.comm
        labels = mesh.local_bodies(mesh.with_ghosts(1.0 * marked) > 0)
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
