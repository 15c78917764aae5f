"""The largest of a figure over the scenarios, or its cvar, through a working set."""

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from hpc_rco.helpers.arrays import Array, chunks
from hpc_rco.optimizers.working_set import SOFTNESS, WorkingSet
from hpc_rco.problem.terms.base import FUNCTIONS_AT_ONCE, Function, Stored, Term
from hpc_rco.response import risk
from hpc_rco.response.base import Figure, Reading, RiskReading, RiskResponse

_WATCHED = 6  # of the worst scenarios enter a working set at a time


class WorstCase(Term):
    """The largest w . values over weights w below `caps`. An active function is one such w."""

    is_worst_case = True

    def __init__(self, name: str, figure: Figure, caps: Array, bound: float | None) -> None:
        super().__init__(name, RiskResponse(figure, lambda v: risk.worst_mixture(v, caps)), bound)
        self.multipliers = np.zeros(0)
        self._rows = sparse.csr_matrix((0, len(caps)))
        self._alone = caps >= 1  # a scenario that can be the whole worst case

    def softness(self) -> float:
        return SOFTNESS

    def update(self, reading: Reading, progress: float) -> None:
        assert isinstance(reading, RiskReading)
        values = reading.scenarios.values
        count = min(_WATCHED, len(values))
        top = np.argpartition(-values, count - 1)[:count]
        top = top[self._alone[top]]
        entries = np.ones(len(top)), top, np.arange(len(top) + 1)
        candidates = sparse.csr_matrix(entries, (len(top), len(values)))
        # Scenarios that tie share the exact weights, and each of them is a better constraint. So
        # the exact weights enter only where single scenarios cannot stand for them.
        if len(top) < count:
            candidates = sparse.vstack([sparse.csr_matrix(reading.weights), candidates], "csr")
        working = WorkingSet(self._rows, self.multipliers)
        working.admit(candidates, values)
        self._rows, self.multipliers = working.rows, working.multipliers

    def functions(self, reading: Reading) -> Iterator[Function]:
        assert isinstance(reading, RiskReading)
        for part in chunks(self._rows.shape[0], FUNCTIONS_AT_ONCE):
            rows, scenarios = self._rows[part], reading.scenarios
            yield from map(Function, rows @ scenarios.values, scenarios.gradients(rows.toarray()))

    def stored(self) -> Stored:
        stored, rows = super().stored(), self._rows
        stored.shared |= {"weights": rows.data, "scenarios": rows.indices, "starts": rows.indptr}
        return stored

    def restore(self, stored: Stored) -> None:
        super().restore(stored)
        entries = tuple(stored.shared[name] for name in ("weights", "scenarios", "starts"))
        self._rows = sparse.csr_matrix(entries, (len(self.multipliers), len(self._alone)))
