"""HDF5 files of distributed arrays in canonical order. Everything here is collective.

Rank 0 lays the file out. Then the ranks write their slabs together where h5py is parallel, and
otherwise hand them to rank 0 in bounded pieces. Both ways give the same file.
"""

import errno
import os
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack
from pathlib import Path

import h5py
import numpy as np

from hpc_rco.helpers.arrays import Array, chunks, share
from hpc_rco.parallel.canonical import CanonicalOrder
from hpc_rco.parallel.collective import Comm, on_root, together
from hpc_rco.storage.files import new_hdf5, partial_name, publish, storing

#: The most rows of another rank that rank 0 holds at once.
PIECE_ROWS = 1 << 18

Distributed = Mapping[str, tuple[CanonicalOrder, Array]]


def is_collective(comm: Comm) -> bool:
    wanted = h5py.get_config().mpi and comm.size > 1 and not os.environ.get("HPC_RCO_SERIAL_HDF5")
    return comm.bcast(bool(wanted))


def _lay_out(file: h5py.File, large: Distributed) -> None:
    for name, (order, rows) in large.items():
        early = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
        early.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
        early.set_fill_time(h5py.h5d.FILL_TIME_NEVER)
        file.create_dataset(name, (order.count, *rows.shape[1:]), rows.dtype, dcpl=early)


def _pieces(comm: Comm, order: CanonicalOrder, rows: Array) -> Iterator[tuple[int, Array]]:
    """On rank 0, every piece with its first row. The other ranks send theirs and yield nothing."""
    slab = order.to_slab(rows)
    for rank in range(comm.size) if comm.rank == 0 else [comm.rank]:
        span = share(order.count, comm.size, rank)
        for part in chunks(span.stop - span.start, PIECE_ROWS):
            if comm.rank != 0:
                comm.Ssend(slab[part], 0)
                continue
            piece = slab[part]
            if rank:
                piece = np.empty((part.stop - part.start, *rows.shape[1:]), rows.dtype)
                comm.Recv(piece, rank)
            yield span.start + part.start, piece


def _write_slabs(comm: Comm, path: Path, large: Distributed) -> None:
    """Each rank writes its own slab with no message to another, so that it may fail alone."""
    partial = partial_name(path)
    with together(comm), storing(path):
        partial.open("r+b").close()  # a node may not see the file that rank 0 made
    with storing(path):
        file = h5py.File(partial, "r+", driver="mpio", comm=comm)
        try:
            for name, (order, rows) in large.items():
                slab, dataset = order.to_slab(rows), file[name]
                with together(comm):
                    dataset[order.slab] = slab
        except OSError:  # on all ranks. Closing is collective, so it would hang after any other
            file.close()
            raise
        file.close()


def write_file(
    comm: Comm,
    path: Path,
    small: Callable[[h5py.File], None],
    large: Distributed,
    keep_old_as: Path | None = None,
) -> None:
    """Write `path` whole or not at all. `small` adds rank 0's own data."""
    collective, partial = is_collective(comm), partial_name(path)
    with ExitStack() as stack:
        with together(comm), storing(path):
            if comm.rank == 0:
                file = stack.enter_context(new_hdf5(partial))
                small(file)
                _lay_out(file, large)
        for name, (order, rows) in {} if collective else large.items():
            for start, piece in _pieces(comm, order, rows):
                file[name][start : start + len(piece)] = piece
        with together(comm), storing(path):
            stack.close()
            if collective and comm.rank == 0:
                _reserve(partial)
    if collective:
        _write_slabs(comm, path, large)

    def finish() -> None:
        with storing(path):
            publish(path, keep_old_as)

    on_root(comm, finish)


def _reserve(path: Path) -> None:
    """Claim the space now: a full disk while the ranks close the file could leave ranks waiting."""
    with path.open("r+b") as file:
        try:
            os.posix_fallocate(file.fileno(), 0, path.stat().st_size)
        except AttributeError:
            return
        except OSError as error:
            if error.errno not in (errno.EOPNOTSUPP, errno.EINVAL):
                raise
