"""Between a partition's order and the order of global ids, which no rank count changes."""

import math

import numpy as np

from hpc_rco.helpers.arrays import Array, share
from hpc_rco.parallel.collective import Comm, concatenate


class CanonicalOrder:
    """Moves rows between their owners and slabs: rank r's slab is the r-th share of the ids.

    `ids` are this rank's global ids, each held by exactly one rank. Everything is collective.
    """

    def __init__(self, comm: Comm, ids: Array, count: int) -> None:
        self.comm, self.count = comm, count
        self.slab = share(count, comm.size, comm.rank)
        self._order = np.argsort(ids, kind="stable")
        starts = [share(count, comm.size, rank).start for rank in range(comm.size)]
        self._sent = np.diff(np.searchsorted(ids[self._order], [*starts, count]))
        self._received = np.array(comm.alltoall(self._sent.tolist()))
        self._rows = self._swap(ids[self._order], self._sent, self._received) - self.slab.start

    def _swap(self, rows: Array, sent: Array, received: Array) -> Array:
        width = math.prod(rows.shape[1:])
        result = np.empty((received.sum(), *rows.shape[1:]), rows.dtype)
        self.comm.Alltoallv(
            (np.ascontiguousarray(rows).reshape(-1), (width * sent).tolist()),
            (result.reshape(-1), (width * received).tolist()),
        )
        return result

    def to_slab(self, rows: Array) -> Array:
        received = self._swap(rows[self._order], self._sent, self._received)
        slab = np.empty_like(received)
        slab[self._rows] = received
        return slab

    def to_whole(self, rows: Array) -> Array:
        """All rows in order, on every rank."""
        slab, ranks = self.to_slab(rows), self.comm.size
        width = math.prod(rows.shape[1:])
        spans = [share(self.count, ranks, rank) for rank in range(ranks)]
        counts = [width * (span.stop - span.start) for span in spans]
        return concatenate(self.comm, slab.reshape(-1), counts).reshape(-1, *rows.shape[1:])

    def from_slab(self, slab: Array) -> Array:
        received = self._swap(slab[self._rows], self._received, self._sent)
        rows = np.empty_like(received)
        rows[self._order] = received
        return rows
