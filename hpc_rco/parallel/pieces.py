"""A broadcast of any size. One MPI message counts its bytes in 32 bits, and so ends at 2 GiB."""

import pickle
from typing import Any

import numpy as np

from hpc_rco.helpers.arrays import chunks

#: The most bytes in one message.
PIECE_BYTES = 256 << 20


def broadcast(comm: Any, item: Any) -> Any:
    """Rank 0's `item` on every rank. Its contiguous arrays are sent with no copy. Collective."""
    if comm.size == 1:
        return item
    parts: list[Any] = []
    if comm.rank == 0:
        arrays: list[pickle.PickleBuffer] = []
        rest = pickle.dumps(item, protocol=5, buffer_callback=arrays.append)
        views = [memoryview(rest), *(array.raw() for array in arrays)]
        parts = [np.frombuffer(view, np.uint8) for view in views]
    sizes = comm.bcast([len(part) for part in parts])
    if comm.rank != 0:
        parts = [np.empty(size, np.uint8) for size in sizes]
    for part in parts:
        for piece in chunks(len(part), PIECE_BYTES):
            comm.Bcast(part[piece])
    return item if comm.rank == 0 else pickle.loads(parts[0], buffers=parts[1:])
