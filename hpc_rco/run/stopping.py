"""Reasons to stop a job early, at the end of an iteration."""

import time
from collections.abc import Callable

from hpc_rco.config.schema import RunConfig
from hpc_rco.parallel.collective import Comm, largest
from hpc_rco.run.pace import Pace
from hpc_rco.run.state import Row


def seconds_to_stop(pace: Pace, history: list[Row], seconds_to_save: float) -> float:
    """For a checkpoint, a solve to full accuracy and a result."""
    recent = history[-3:]
    to_solve = 6 * max(row["seconds"] for row in recent)
    if len(recent) > 1:  # the least, since a job's first iteration also sets up and compiles
        costs = [pace.cost_of_final_solve(int(row["stage"]) - 1) for row in recent]
        to_solve = max(to_solve, min(cost * row["seconds"] for cost, row in zip(costs, recent)))
    return 3 * seconds_to_save + to_solve


class StopRequests:
    """One job's limits. A sweep shares them between its runs."""

    def __init__(self, started: float | None = None, signal: Callable[[], str] = str) -> None:
        """`started` is on the monotonic clock. `signal` names one that this rank has received."""
        self._started, self._signal, self._iterations = started or time.monotonic(), signal, 0

    def agree(self, comm: Comm, config: RunConfig, reserve: float, asked: bool) -> str:
        """Count an iteration, and give all ranks the first one's reason to stop. Collective.

        Stopping takes `reserve` seconds. `asked` is whether the user's callback asked for it on
        this rank.
        """
        self._iterations += 1
        reason = "the callback" if asked else self._signal()
        if not reason and config.stop_after is not None and self._iterations >= config.stop_after:
            reason = "run.stop_after"
        if not reason and comm.rank == 0 and self._is_out_of_time(config, reserve):
            reason = "run.walltime"
        if not largest(comm, bool(reason)):
            return ""
        return next(filter(None, comm.allgather(reason)))

    def _is_out_of_time(self, config: RunConfig, reserve: float) -> bool:
        walltime, elapsed = config.walltime_seconds(), time.monotonic() - self._started
        return walltime is not None and elapsed + reserve >= 0.98 * walltime
