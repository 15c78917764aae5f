import numpy as np
import pytest

from hpc_rco.parallel import broadcast


class Watched:
    """A communicator that notes the size of each buffer that it broadcasts."""

    def __init__(self, comm):
        self.size, self.rank, self.bcast = comm.size, comm.rank, comm.bcast
        self._comm, self.sizes = comm, [0]

    def Bcast(self, buffer):
        self.sizes.append(buffer.nbytes)
        self._comm.Bcast(buffer)


@pytest.mark.mpi
def test_arrays_of_any_layout_arrive_whole_in_messages_of_bounded_size(comm, monkeypatch):
    monkeypatch.setattr(broadcast, "CHUNK_BYTES", 100)
    table = np.arange(600.0).reshape(100, 6)
    sent = [table, table.T, table[::3, 1], np.arange(7), np.zeros((0, 2)), None, "text"]
    watched = Watched(comm)
    received = broadcast.broadcast(watched, sent if comm.rank == 0 else None)
    assert all(np.array_equal(a, b) for a, b in zip(received, sent, strict=True))
    assert received[0].flags.writeable
    assert max(watched.sizes) == (100 if comm.size > 1 else 0)
    assert comm.size == 1 or sum(watched.sizes) > 2 * table.nbytes
