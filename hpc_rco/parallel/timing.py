"""Wall time by phase. Each phase is also a PETSc log stage, for -log_view."""

import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager

from hpc_rco.parallel.petsc import PETSc

#: The phases of one design iteration.
ITERATION_PHASES = ("filter", "solver_setup", "solve", "scenarios", "sensitivity", "optimizer")


class Stopwatch:
    """Adds up seconds by phase. Time in a nested phase counts for that phase alone.

    The phase "final" keeps all of its time, so that the others describe the iterations.
    """

    def __init__(self) -> None:
        self.seconds: defaultdict[str, float] = defaultdict(float)
        self.started = time.perf_counter()
        self._open: list[str] = []

    @contextmanager
    def __call__(self, phase: str) -> Iterator[None]:
        if self._open[-1:] == ["final"]:
            yield
            return
        stage = PETSc.Log.Stage(phase)
        stage.push()
        self._open.append(phase)
        start = time.perf_counter()
        try:
            yield
        finally:
            spent = time.perf_counter() - start
            self.seconds[self._open.pop()] += spent
            if self._open:
                self.seconds[self._open[-1]] -= spent
            stage.pop()

    def elapsed(self) -> float:
        return time.perf_counter() - self.started

    def table(self, earlier: dict[str, float]) -> dict[str, float]:
        """Seconds by phase and in total, added to the `earlier` table of a resumed run."""
        now = {**self.seconds, "total": self.elapsed()}
        now["other"] = max(now["total"] - sum(self.seconds.values()), 0.0)
        return {name: earlier.get(name, 0.0) + now.get(name, 0.0) for name in {**now, **earlier}}
