"""The entry point: start what the verb needs, and turn its outcome into an exit status."""

import atexit
import importlib
import itertools
import os
import re
import signal
import sys
import time
import traceback
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

from hpc_rco.cli import arguments, launcher
from hpc_rco.cli.console import console, log, printable, start_printing
from hpc_rco.errors import Error, InputError, SetupError
from hpc_rco.parallel.failure import all_have_failed

_WITHOUT_MPI = ("scale", "report", "example")
_STOP_SIGNALS = (signal.SIGUSR1, signal.SIGTERM, signal.SIGINT)
#: PETSc's codes for what is unsupported, wrong, out of range, or of an unknown or missing type.
_BAD_OPTION = (56, 62, 63, 83, 86, 92)
_MEMORY_ADVICE = (
    "Run fewer processes on each node, or make the problem smaller. More nodes help with too many "
    "cells, but not with too many scenarios or a large mesh file, which a process holds whole"
)


class _Signals:
    """Notes a signal for the end of the iteration. A second Ctrl-C ends the process at once."""

    def __init__(self, numbers: tuple[signal.Signals, ...]) -> None:
        self._numbers, self.received, self.started = numbers, "", time.monotonic()
        self.install()
        atexit.register(self._ignore)

    def install(self) -> None:
        for number in self._numbers:
            signal.signal(number, self._handle)
        signal.signal(signal.SIGPIPE, signal.SIG_IGN)  # as in Python, until PETSc resets it

    def _ignore(self) -> None:
        """Python drops its handlers as it exits, and a signal would then replace the exit status.

        A launcher sends SIGTERM to the other processes once the first has exited with 3 or 75.
        """
        for number in set(self._numbers) - {signal.SIGINT}:
            signal.signal(number, signal.SIG_IGN)

    def _handle(self, number: int, frame: object) -> None:
        self.received = signal.Signals(number).name
        if number == signal.SIGINT:
            signal.signal(number, signal.SIG_DFL)


def _verb(name: str) -> Any:
    return importlib.import_module(f"hpc_rco.cli.{name}").main


def _status(error: Error) -> int:
    return 2 if isinstance(error, InputError) else 1


def _start_mpi(options: list[str]) -> Any:
    launcher.yield_if_oversubscribed()
    try:
        importlib.import_module("mpi4py.MPI")
        importlib.import_module("petsc4py").init(["hpc_rco", *options])
    except (ImportError, RuntimeError) as error:
        raise SetupError.no_petsc(error) from error
    from hpc_rco.parallel.petsc import MPI

    copies, _ = launcher.launched_as() or (1, 0)
    if copies > 1 and MPI.COMM_WORLD.size == 1:
        raise InputError(
            f"the launcher started {copies} copies, and each thinks that it is alone: the launcher "
            f"does not match this MPI library, {MPI.get_vendor()[0]}. Use that library's own "
            "mpiexec, or the srun --mpi that your site names for it (SRUN_MPI in "
            "launch/slurm/site.sh): mostly pmix for Open MPI and pmi2 for MPICH"
        )
    return MPI.COMM_WORLD


def _abort(world: Any, message: str, status: int) -> int:
    """End the job from one rank, since the others are waiting for it."""
    console.show_bar("")
    print(f"error on process {world.rank}: {printable(message)}", file=sys.stderr, flush=True)
    if world.size > 1:
        time.sleep(0.2)  # for the launcher to pass the message on
        world.Abort(status)
    return status


@contextmanager
def _blaming(options: list[str]) -> Iterator[None]:
    """PETSc finds a bad option only when it comes to use it."""
    from hpc_rco.parallel.petsc import PETSc

    try:
        yield
    except PETSc.Error as error:
        options = options + os.environ.get("PETSC_OPTIONS", "").split()
        if not options or error.ierr not in _BAD_OPTION:
            raise
        cause = re.sub(r"^\[\d+\] ", "", str(error).strip().splitlines()[-1])
        raise InputError(f"PETSc cannot use the options {' '.join(options)}: {cause}") from error


def _run_on_ranks(parsed: Namespace) -> int:
    # Before the slow imports, so that an early signal is not fatal, and again after MPI's own.
    signals = _Signals(
        _STOP_SIGNALS if parsed.verb in ("run", "sweep", "finish") else _STOP_SIGNALS[:1]
    )
    world = _start_mpi(parsed.petsc)
    signals.install()
    if world.rank == 0:
        start_printing()
    errors = world.Dup()
    try:
        from hpc_rco.run.stopping import StopRequests

        stop = StopRequests(signals.started, lambda: signals.received)
        with _blaming(parsed.petsc):
            status = _verb(parsed.verb)(parsed, world, stop)
        world.Barrier()  # a launcher may kill rank 0, still writing, as soon as another has exited
        return status
    except Error as error:
        if not all_have_failed(errors):
            return _abort(world, str(error), _status(error))
        console.show_bar("")
        log.error("%s", error)
        errors.Barrier()  # a launcher may kill rank 0 as soon as another has exited
        return _status(error)
    except MemoryError as error:
        detail = f" ({error})" if str(error) else ""
        return _abort(world, f"out of memory{detail}. {_MEMORY_ADVICE}", 1)
    except KeyboardInterrupt:
        return _abort(world, "interrupted", 1)
    except Exception:
        return _abort(world, traceback.format_exc(), 1)


def main() -> int:
    for library in ("OMP", "OPENBLAS", "MKL"):
        os.environ.setdefault(f"{library}_NUM_THREADS", "1")
    try:
        ours = set(itertools.takewhile(lambda word: word != "--", sys.argv))
        if not launcher.is_first_copy() and {"-h", "--help", "--version"} & ours:
            return 0
        parsed = arguments.parse(sys.argv[1:])
        if parsed.verb not in _WITHOUT_MPI:
            return _run_on_ranks(parsed)
        if not launcher.is_first_copy():
            return 0
        start_printing()
        return _verb(parsed.verb)(parsed)
    except Error as error:
        if launcher.is_first_copy():
            print(f"error: {printable(str(error))}", file=sys.stderr, flush=True)
        else:
            with suppress(KeyboardInterrupt):
                time.sleep(2)  # or the launcher might kill the first copy before it has spoken
        return _status(error)
    except KeyboardInterrupt:
        return 130
