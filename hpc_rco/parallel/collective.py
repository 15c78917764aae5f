"""Reductions, and errors that reach every rank. Everything here is collective."""

import pickle
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from hpc_rco.helpers.arrays import Array
from hpc_rco.parallel.broadcast import broadcast
from hpc_rco.parallel.petsc import MPI

Comm = Any  # an mpi4py intracommunicator
T = TypeVar("T")


def _reduce(comm: Comm, values: ArrayLike, operation: Any) -> Any:
    result = np.array(values, order="C")
    if result.dtype == bool:
        result = result.astype(np.int64)
    if comm.size > 1:
        comm.Allreduce(MPI.IN_PLACE, result.reshape(-1), operation)
    return result if result.ndim else result.item()


def total(comm: Comm, values: ArrayLike) -> Any:
    """The sum over ranks of a number, or of an array entry by entry."""
    return _reduce(comm, values, MPI.SUM)


def largest(comm: Comm, values: ArrayLike) -> Any:
    """The maximum over ranks of a number, or of an array entry by entry."""
    return _reduce(comm, values, MPI.MAX)


def concatenate(comm: Comm, part: Array, counts: list[int]) -> Array:
    """Every rank's 1D `part`, of length `counts[rank]`, joined in rank order on every rank."""
    whole = np.empty(sum(counts), part.dtype)
    comm.Allgatherv(np.ascontiguousarray(part), (whole, counts))
    return whole


def gather_on_node(comm: Comm, item: T) -> list[T]:
    """The items of the ranks that share this rank's memory."""
    node = comm.Split_type(MPI.COMM_TYPE_SHARED)
    items = node.allgather(item)
    node.Free()
    return items


def _portable(error: BaseException) -> BaseException:
    try:
        return pickle.loads(pickle.dumps(error))
    except Exception:
        return RuntimeError(f"{type(error).__name__}: {error}")


@contextmanager
def together(comm: Comm) -> Iterator[None]:
    """If the block raises on any rank, raise on all. The block itself must not communicate."""
    failure: BaseException | None = None
    try:
        yield
    except BaseException as error:  # a user's callback may call sys.exit
        failure = error
    first = comm.size - largest(comm, 0 if failure is None else comm.size - comm.rank)
    if first < comm.size:
        mine = first == comm.rank and failure is not None
        shared = comm.bcast(_portable(failure) if mine and failure else None, root=first)
        raise failure if mine and failure else shared


def on_root(comm: Comm, work: Callable[[], T]) -> T:
    """Do `work` on rank 0 alone, and give every rank its result or its exception."""
    result = None
    with together(comm):
        if comm.rank == 0:
            result = work()
    return broadcast(comm, result)
