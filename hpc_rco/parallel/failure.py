"""An exception on some ranks only must end the job, or the others would wait for ever."""

import sys
import time
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

Comm = Any  # an mpi4py communicator. The command line imports this before it starts MPI

#: Seconds that a rank with an exception waits for the others to have one too.
_PATIENCE = 5


def all_have_failed(errors: Comm) -> bool:
    """Whether every rank calls this soon. `errors` is a communicator that is used for no more."""
    everyone, deadline = errors.Ibarrier(), time.monotonic() + _PATIENCE + errors.size / 8
    while not everyone.Test():
        if time.monotonic() > deadline:
            return False
        time.sleep(0.005)
    return True


@contextmanager
def all_or_abort(comm: Comm) -> Iterator[None]:
    """Let an exception through if every rank has one, and otherwise print it and abort the job."""
    if comm.size == 1:
        yield
        return
    errors = comm.Dup()
    try:
        yield
    except BaseException:
        if not all_have_failed(errors):
            print(f"error on process {comm.rank}: {traceback.format_exc()}", file=sys.stderr)
            sys.stderr.flush()
            time.sleep(0.2)  # for the launcher to pass the message on
            comm.Abort(1)
        raise
    finally:
        errors.Free()
