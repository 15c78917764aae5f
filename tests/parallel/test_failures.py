"""No exception on one rank leaves the others waiting."""

import sys

import jobs
import numpy as np
import pytest
from problems import cantilever

from hpc_rco import optimize
from hpc_rco.optimizers.dual import maximise
from hpc_rco.parallel.collective import total


@pytest.mark.mpi
def test_an_exit_in_one_ranks_callback_is_raised_on_all(comm):
    with pytest.raises(SystemExit, match="7"):
        optimize(cantilever(), callback=lambda _: comm.rank == comm.size - 1 and sys.exit(7))


def test_running_out_of_memory_on_one_rank_ends_a_script(tmp_path):
    script = f"""
import hpc_rco, hpc_rco.parallel.failure as failure, hpc_rco.run.step as step
from mpi4py import MPI

def fail(*_):
    raise MemoryError("only here")

failure._PATIENCE = 0
if MPI.COMM_WORLD.rank == 1:
    step._reach = fail
hpc_rco.optimize({cantilever()!r})
"""
    done = jobs.finish(jobs.start(tmp_path, ranks=2, program=["-c", script]))
    assert done.returncode != 0
    assert "error on process 1" in done.stderr
    assert "MemoryError: only here" in done.stderr


@pytest.mark.mpi
def test_ranks_that_round_differently_leave_the_dual_together(comm):
    def derivatives(multipliers):
        """Of -(m - 2)**4, with a reduction, and an error on each rank beyond the tolerance."""
        offset = total(comm, multipliers - 2) / comm.size
        return -4 * offset**3 + 1e-9 * comm.rank, 12 * np.diag(offset**2)

    found = maximise(comm, derivatives, np.ones(1), np.full(1, 9.0))
    assert found == pytest.approx([2], abs=1e-3)
    assert len(set(comm.allgather(found[0]))) == 1
