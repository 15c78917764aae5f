"""Tests marked `mpi` run on 1, 2 and 3 ranks. The others run on one."""

import os
import sys
from pathlib import Path

import pytest
from hypothesis import settings

from hpc_rco.cli.launcher import is_first_copy, launched_as, yield_if_oversubscribed

yield_if_oversubscribed()  # before MPI starts

settings.register_profile("seeded", derandomize=True, max_examples=40, deadline=None, database=None)
settings.load_profile("seeded")


def world():
    from hpc_rco.parallel.petsc import MPI

    return MPI.COMM_WORLD


@pytest.hookimpl(trylast=True)
def pytest_configure(config):
    # MPI must not start yet: xdist's workers would take themselves for parts of this process's job.
    if not is_first_copy():
        config.pluginmanager.get_plugin("terminalreporter")._tw._file = open(os.devnull, "w")  # noqa: SIM115


def pytest_runtest_logreport(report):
    """A failure on one rank would leave the others waiting in the next test."""
    if report.failed and launched_as():
        print(
            f"\nFAILED on rank {world().rank}: {report.nodeid}\n{report.longreprtext}",
            file=sys.__stderr__,
            flush=True,
        )
        world().Abort(1)


@pytest.fixture
def comm():
    return world()


@pytest.fixture
def folder(tmp_path, comm):
    """One temporary folder for all ranks."""
    yield Path(comm.bcast(str(tmp_path)))
    comm.Barrier()
