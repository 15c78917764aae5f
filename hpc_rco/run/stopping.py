"""Reasons to stop a job early, at the end of an iteration."""

import time
from collections.abc import Callable

from hpc_rco.config.schema import RunConfig


class StopRequests:
    """One job's limits. A sweep shares them between its runs."""

    def __init__(self, started: float | None = None, signal: Callable[[], str] = str) -> None:
        """`started` is on the monotonic clock. `signal` names one that this rank has received."""
        self._started, self._signal, self._iterations = started or time.monotonic(), signal, 0

    def count_iteration(self) -> None:
        self._iterations += 1

    def reason(self, config: RunConfig, reserve: float) -> str:
        """Why this rank would stop now, if it would. `reserve` is the time that stopping takes."""
        if received := self._signal():
            return received
        if config.stop_after is not None and self._iterations >= config.stop_after:
            return "run.stop_after"
        walltime = config.walltime_seconds()
        if walltime is not None and time.monotonic() - self._started + reserve >= 0.98 * walltime:
            return "run.walltime"
        return ""
