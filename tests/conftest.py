"""Tests marked `mpi` run on 1, 2 and 3 ranks. The others run on one."""

import os
import sys
from pathlib import Path

import pytest
from hypothesis import settings

from hpc_rco.cli.launcher import yield_if_oversubscribed

yield_if_oversubscribed()  # before MPI starts

from hpc_rco.parallel.petsc import MPI  # noqa: E402

WORLD = MPI.COMM_WORLD

settings.register_profile("seeded", derandomize=True, max_examples=40, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.hookimpl(trylast=True)
def pytest_configure(config):
    if WORLD.rank:
        config.pluginmanager.get_plugin("terminalreporter")._tw._file = open(os.devnull, "w")  # noqa: SIM115


def pytest_runtest_logreport(report):
    """A failure on one rank would leave the others waiting in the next test."""
    if report.failed and WORLD.size > 1:
        print(
            f"\nFAILED on rank {WORLD.rank}: {report.nodeid}\n{report.longreprtext}",
            file=sys.__stderr__,
            flush=True,
        )
        WORLD.Abort(1)


@pytest.fixture
def comm():
    return WORLD


@pytest.fixture
def folder(tmp_path):
    """One temporary folder for all ranks."""
    yield Path(WORLD.bcast(str(tmp_path)))
    WORLD.Barrier()
