"""Ghost values: local copies of entries that another process owns."""

import copy
import itertools
from collections.abc import Callable

import numpy as np

from hpc_rco.helpers.arrays import Array
from hpc_rco.parallel.collective import Comm
from hpc_rco.parallel.petsc import MPI
from hpc_rco.parallel.traffic import traffic
from hpc_rco.simd.bounds import require
from hpc_rco.simd.compiler import kernel

_TAG = 7311
_PACK, _SET, _ADD = range(3)


@kernel
def _move(
    values: Array, places: Array, starts: Array, rows: int, stride: int, buffer: Array, how: int
) -> None:
    """Move `values[places + row * stride]` to or from a buffer ordered by neighbour, then row.

    Neighbour n has the `places` from starts[n] up to starts[n + 1]. All arrays are flat.
    """
    require(len(buffer) == rows * len(places))
    filled = 0
    for neighbour in range(len(starts) - 1):
        mine = places[starts[neighbour] : starts[neighbour + 1]]
        for row in range(rows):
            line, part = values[row * stride :], buffer[filled:]
            if how == _PACK:
                for n in range(len(mine)):
                    part[n] = line[mine[n]]
            elif how == _SET:
                for n in range(len(mine)):
                    line[mine[n]] = part[n]
            else:
                for n in range(len(mine)):
                    line[mine[n]] += part[n]
            filled += len(mine)


class _Side:
    """The places that one direction of an exchange touches, grouped by neighbour."""

    def __init__(self, groups: dict[int, Array]) -> None:
        self.ranks = list(groups)
        self.places = np.concatenate([np.zeros(0, int), *groups.values()]).astype(np.uint64)
        self.starts = np.cumsum([0] + [len(group) for group in groups.values()])
        self.end = int(self.places.max()) + 1 if len(self.places) else 0
        self._bounds = list(itertools.pairwise(self.starts.tolist()))
        self._tiled: dict[tuple[int, int], Array] = {}

    def restricted(self, kept: Array, move: Callable[[Array], Array]) -> "_Side":
        places = self.places.astype(np.int64)
        groups = {
            rank: places[a:b][kept[places[a:b]]] for rank, (a, b) in zip(self.ranks, self._bounds)
        }
        return _Side({rank: move(group) for rank, group in groups.items() if len(group)})

    def in_tiles(self, rows: int, width: int) -> Array:
        if (rows, width) not in self._tiled:
            tile, lane = np.divmod(self.places, np.uint64(width))
            self._tiled[rows, width] = tile * np.uint64(rows * width) + lane
        return self._tiled[rows, width]

    def parts(self, buffer: Array, rows: int) -> list[tuple[int, Array]]:
        return [(r, buffer[rows * a : rows * b]) for r, (a, b) in zip(self.ranks, self._bounds)]


class Halo:
    """Exchanges along the last axis of C-ordered arrays, in one message per neighbour.

    Entry `ghosts[n]` is a copy of what process `owners[n]` keeps at `locate(keys[n])`. A process
    may own its own ghosts. Building one and both exchanges are collective.
    """

    def __init__(
        self,
        comm: Comm,
        ghosts: Array,
        owners: Array,
        keys: Array,
        locate: Callable[[Array], Array] = lambda keys: keys,
    ) -> None:
        self.comm = comm
        order = np.argsort(owners, kind="stable")
        ranks, first = np.unique(owners[order], return_index=True)
        groups = dict(zip(ranks.tolist(), np.split(order, first[1:])))
        asked = comm.alltoall([keys[groups[r]] if r in groups else None for r in range(comm.size)])
        self._ghost = _Side({rank: ghosts[group] for rank, group in groups.items()})
        self._owned = _Side({r: locate(keys) for r, keys in enumerate(asked) if keys is not None})

    def restricted(self, kept: Array, move: Callable[[Array], Array]) -> "Halo":
        """For arrays that hold just the entries that the mask `kept` marks, entry n at `move(n)`.

        A ghost must be kept exactly where its owner's entry is. This does not communicate.
        """
        halo = copy.copy(self)
        halo._ghost = self._ghost.restricted(kept, move)
        halo._owned = self._owned.restricted(kept, move)
        return halo

    def update(self, values: Array, tiled: bool = False) -> None:
        """Overwrite the ghosts with their owners' values.

        A `tiled` array is (tiles, rows, width), and has entry n in tile n // width.
        """
        self._exchange(values, self._owned, self._ghost, _SET, tiled)

    def accumulate(self, values: Array, tiled: bool = False) -> None:
        """Add the ghosts to their owners' values: the adjoint of `update`."""
        self._exchange(values, self._ghost, self._owned, _ADD, tiled)

    def _exchange(self, values: Array, source: _Side, target: _Side, how: int, tiled: bool) -> None:
        if not (source.ranks or target.ranks):
            return
        stride = values.shape[-1]
        entries = len(values) * stride if tiled else stride
        require(values.flags.c_contiguous and max(source.end, target.end) <= entries)
        rows = values.shape[1] if tiled else values.size // stride
        flat = values.view(np.uint8).reshape(-1) if values.dtype == bool else values.reshape(-1)

        def move(side: _Side, buffer: Array, action: int) -> None:
            places = side.in_tiles(rows, stride) if tiled else side.places
            _move(flat, places, side.starts, rows, stride, buffer, action)

        incoming = np.empty(rows * len(target.places), flat.dtype)
        outgoing = np.empty(rows * len(source.places), flat.dtype)
        requests = [self.comm.Irecv(part, r, _TAG) for r, part in target.parts(incoming, rows)]
        move(source, outgoing, _PACK)
        requests += [self.comm.Isend(part, r, _TAG) for r, part in source.parts(outgoing, rows)]
        MPI.Request.Waitall(requests)
        move(target, incoming, how)
        traffic.messages += len(source.ranks)
        traffic.message_bytes += outgoing.nbytes
