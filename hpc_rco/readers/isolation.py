"""Run a reader in a process of its own, since its library may crash or spin on a damaged file."""

import os
import pickle
import resource
import signal
import subprocess
import sys
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

from hpc_rco.errors import InputError

T = TypeVar("T")

_LEAST_SECONDS = 20  # of processor time, so that a busy machine or a slow disk does not count
_BYTES_PER_SECOND = 1 << 20  # far slower than any sound file is read
_CRASHES = (signal.SIGSEGV, signal.SIGBUS, signal.SIGABRT, signal.SIGFPE, signal.SIGILL)


def read_isolated(read: Callable[[Path], T], path: Path, library: str = "HDF5") -> T:
    """What `read(path)` returns or raises. `read` must be a function at a module's top level."""
    size = path.stat().st_size
    if path.with_suffix(".h5").is_file():  # XDMF keeps its arrays there
        size += path.with_suffix(".h5").stat().st_size
    seconds = _LEAST_SECONDS + size // _BYTES_PER_SECOND
    # A parallel h5py loads mpi4py, which must not join this process's MPI job.
    settings = {"PYTHONPATH": os.pathsep.join(sys.path), "MPI4PY_RC_INITIALIZE": "0"}
    child = subprocess.run(
        [sys.executable, "-P", "-m", __name__, str(seconds)],
        input=pickle.dumps((read, path)),
        capture_output=True,
        env={**os.environ, **settings},
    )
    if -child.returncode in _CRASHES:
        raise InputError(f"it is damaged: the {library} library crashes on it")
    if -child.returncode == signal.SIGXCPU:
        raise InputError(f"it seems to be damaged: {library} had not read it after {seconds} s")
    if child.returncode:
        said = child.stderr.decode(errors="replace").strip().rpartition("\n")[2]
        raise InputError(f"its reader was stopped, with status {child.returncode}. {said}".strip())
    outcome = pickle.loads(child.stdout)
    if isinstance(outcome, Exception):
        raise outcome
    return outcome


def _serve(seconds: int) -> None:
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    ceiling = resource.getrlimit(resource.RLIMIT_CPU)[1]
    if ceiling == resource.RLIM_INFINITY or seconds < ceiling:
        resource.setrlimit(resource.RLIMIT_CPU, (seconds, ceiling))
    with os.fdopen(os.dup(1), "wb") as answers:
        os.dup2(2, 1)  # whatever a library prints must stay out of the answer
        read, path = pickle.load(sys.stdin.buffer)
        try:
            outcome = read(path)
        except Exception as error:
            outcome = error
        pickle.dump(outcome, answers)
    os._exit(0)  # HDF5 may crash as it shuts down, too


if __name__ == "__main__":
    _serve(int(sys.argv[1]))
