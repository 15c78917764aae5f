"""One copy on each host of what all of its ranks only read.

The copy is a file in memory that the ranks map, and whose name is gone at once. Unlike an MPI
window it needs no collective call to free it, so no array outlives its memory, and a host with too
little shared memory says so in time.
"""

import mmap
import tempfile
from collections.abc import Callable
from contextlib import ExitStack, suppress
from typing import Any, TypeVar

import numpy as np

from hpc_rco.helpers.arrays import Array
from hpc_rco.parallel.broadcast import broadcast, from_parts, to_parts
from hpc_rco.parallel.collective import Comm, largest, together
from hpc_rco.parallel.petsc import MPI

T = TypeVar("T")

SHARED_FOLDER = "/dev/shm"
#: Anything smaller is not worth a file.
LEAST_BYTES = 1 << 20


def _mapped(host: Comm, parts: list[Array]) -> list[Array] | None:
    """The first rank's arrays of bytes in shared memory, or None on all if that cannot be had."""
    sizes = host.bcast([len(part) for part in parts])
    if host.size == 1 or sum(sizes) < LEAST_BYTES:
        return None
    # Each part starts on a page, and so is aligned for any type.
    starts = np.cumsum([0, *(size + -size % mmap.PAGESIZE for size in sizes)]).tolist()
    name, memory = None, None
    with ExitStack() as stack:
        if host.rank == 0:
            with suppress(OSError):
                file = stack.enter_context(
                    tempfile.NamedTemporaryFile(dir=SHARED_FOLDER, prefix="hpc_rco-")
                )
                with open(file.name, "r+b") as target:
                    for start, part in zip(starts, parts):
                        target.seek(start)
                        target.write(part.data)
                    target.truncate(starts[-1])
                name = file.name
        if name := host.bcast(name):
            with suppress(OSError), open(name, "rb") as source:
                memory = mmap.mmap(source.fileno(), 0, access=mmap.ACCESS_COPY)
        if largest(host, memory is None) or memory is None:
            return None
    whole = np.frombuffer(memory, np.uint8)
    return [whole[start : start + size] for start, size in zip(starts, sizes)]


def once_per_host(comm: Comm, work: Callable[[], T]) -> T:
    """As `on_root`, but the ranks of a host share one copy of the result's arrays. Collective."""
    item: Any = None
    with together(comm):
        if comm.rank == 0:
            item = work()
    if comm.size == 1:
        return item
    host = comm.Split_type(MPI.COMM_TYPE_SHARED, key=comm.rank)
    is_first = host.rank == 0
    firsts = comm.Split(0 if is_first else MPI.UNDEFINED, comm.rank)
    if is_first:
        item = broadcast(firsts, item)
        firsts.Free()
    parts = _mapped(host, to_parts(item) if is_first else [])
    item = broadcast(host, item) if parts is None else from_parts(parts)
    host.Free()
    return item
