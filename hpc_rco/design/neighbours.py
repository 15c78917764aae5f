"""Find the points near this rank's points, wherever they are."""

import numpy as np
from scipy.spatial import cKDTree

from hpc_rco.helpers.arrays import Array
from hpc_rco.parallel.collective import Comm
from hpc_rco.parallel.halo import Halo


class Neighbourhood:
    """This rank's `sources`, followed by other ranks' that may be within `radius` of its `targets`.

    Everything is collective.
    """

    def __init__(self, comm: Comm, targets: Array, sources: Array, radius: float) -> None:
        box = targets.min(0, initial=np.inf) - radius, targets.max(0, initial=-np.inf) + radius
        offers = []
        for rank, (low, high) in enumerate(comm.allgather(box)):
            inside = np.flatnonzero(
                ((sources >= low) & (sources <= high)).all(axis=1) & (rank != comm.rank)
            )
            offers.append((inside, sources[inside]))
        keys, points = zip(*comm.alltoall(offers))
        owners = np.repeat(np.arange(comm.size), [len(part) for part in keys])
        others = np.concatenate(points)
        near = np.isfinite(cKDTree(targets).query(others, distance_upper_bound=radius)[0])
        self.points, self._own = np.vstack([sources, others[near]]), len(sources)
        ghosts = np.arange(len(sources), len(self.points))
        self._halo = Halo(comm, ghosts, owners[near], np.concatenate(keys)[near])

    def extend(self, values: Array) -> Array:
        """From a value per source of this rank to one per point."""
        extended = np.zeros(len(self.points), values.dtype)
        extended[: self._own] = values
        self._halo.update(extended)
        return extended

    def reduce(self, values: Array) -> Array:
        """The adjoint of `extend`. It overwrites `values`."""
        self._halo.accumulate(values)
        return values[: self._own]
