"""A broadcast of any size. One MPI message counts its bytes in 32 bits, and so ends at 2 GiB."""

import pickle
from typing import Any

import numpy as np

from hpc_rco.helpers.arrays import Array, chunks

#: The most bytes in one message.
CHUNK_BYTES = 256 << 20


def to_parts(item: Any) -> list[Array]:
    """`item` as arrays of bytes. Its own contiguous arrays are among them with no copy."""
    arrays: list[pickle.PickleBuffer] = []
    rest = pickle.dumps(item, protocol=5, buffer_callback=arrays.append)
    views = [memoryview(rest), *(array.raw() for array in arrays)]
    return [np.frombuffer(view, np.uint8) for view in views]


def from_parts(parts: list[Array]) -> Any:
    """The item again. Its arrays are views of the parts."""
    return pickle.loads(parts[0].data, buffers=parts[1:])


def broadcast(comm: Any, item: Any) -> Any:
    """Rank 0's `item` on every rank. Its contiguous arrays are sent with no copy. Collective."""
    if comm.size == 1:
        return item
    parts = to_parts(item) if comm.rank == 0 else []
    sizes = comm.bcast([len(part) for part in parts])
    if comm.rank != 0:
        parts = [np.empty(size, np.uint8) for size in sizes]
    for part in parts:
        for chunk in chunks(len(part), CHUNK_BYTES):
            comm.Bcast(part[chunk])
    return item if comm.rank == 0 else from_parts(parts)
