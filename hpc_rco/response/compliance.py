"""C_i = f_i . K^-1 f_i for every scenario, and the gradient of any weighted sum of them."""

from abc import ABC, abstractmethod

import numpy as np

from hpc_rco.fem.forces import Forces
from hpc_rco.fem.structure import Structure
from hpc_rco.helpers.arrays import Array, aligned_zeros, as_rows, chunks, share
from hpc_rco.loads.scenarios import Scenarios
from hpc_rco.loads.svd import Decomposition
from hpc_rco.parallel.collective import concatenate, total
from hpc_rco.solvers.base import BATCH, Solver

_SCENARIOS_AT_ONCE = 4096  # so that their temporaries stay in cache


class Response(ABC):
    """Keeps the displacements of the last design, to start the next from. All is collective."""

    def __init__(self, structure: Structure, solver: Solver, count: int) -> None:
        self.structure, self.solver, self.comm = structure, solver, structure.mesh.comm
        self.fields = aligned_zeros((count, structure.mesh.dim, structure.mesh.slots))
        #: Even batches, since a small last one would use the solver badly.
        self.batches = chunks(count, -(-count // -(-count // BATCH)))
        self.iterations = 0

    def _unit(self, forces: Forces) -> tuple[Forces, Array]:
        """Loads of norm 1, which keep float32 in range, and their sizes in the solver's units."""
        norms = np.sqrt(total(self.comm, np.einsum("ab,ab->a", forces.values, forces.values)))
        unit = Forces(forces.dofs, forces.values / np.where(norms > 0, norms, 1)[:, None])
        return unit, norms / np.sqrt(self.structure.scale)

    def _solve(self, loads: Forces, batch: slice, tolerance: float) -> Array:
        residuals, iterations = self.solver.solve(loads, self.fields[batch], tolerance)
        self.iterations = max(self.iterations * (batch.start > 0), iterations)
        return as_rows(residuals)

    @abstractmethod
    def compliances(self, tolerance: float) -> Array:
        """One per scenario, on every rank, for the moduli that the solver has."""

    @abstractmethod
    def gradient(self, weights: Array) -> Array:
        """The derivative of weights . C by each owned cell's relative modulus."""

    @abstractmethod
    def displacement(self, scenario: int) -> Array:
        """(dim, slots)"""


class SvdResponse(Response):
    """With F = B V^T and K Q = B: C_i = v_i^T G v_i, where G = B^T Q."""

    def __init__(self, structure: Structure, solver: Solver, loads: Decomposition) -> None:
        super().__init__(structure, solver, len(loads.basis))
        self._loads, self._sizes = self._unit(loads.basis)
        self._coefficients = loads.coefficients
        count, ranks = len(loads.coefficients), self.comm.size
        self._shares = [share(count, ranks, rank) for rank in range(ranks)]
        self._mine = loads.coefficients[self._shares[self.comm.rank]] * self._sizes

    def compliances(self, tolerance: float) -> Array:
        gram = np.zeros((len(self.fields), len(self.fields)))
        for batch in self.batches:
            residuals, solved = self._solve(self._loads[batch], batch, tolerance), slice(batch.stop)
            # Adding Q^T R, with R the residual, makes the error of G second order.
            work = self._loads[solved].work(self.fields[batch])
            gram[solved, batch] = work + as_rows(self.fields[solved]) @ residuals.T
        gram = np.triu(total(self.comm, gram))
        gram += np.triu(gram, 1).T
        mine = np.empty(len(self._mine))
        for part in chunks(len(mine), _SCENARIOS_AT_ONCE):
            np.einsum("ia,ia->i", self._mine[part] @ gram, self._mine[part], out=mine[part])
        counts = [part.stop - part.start for part in self._shares]
        return concatenate(self.comm, np.maximum(mine, 0), counts)

    def gradient(self, weights: Array) -> Array:
        """-tr(X Q^T K_e Q) with X = V^T diag(w) V, as a sum of energies along X's eigenvectors."""
        rows, weights = self._mine, weights[self._shares[self.comm.rank]]
        if 2 * len(used := np.flatnonzero(weights)) < len(weights):  # as in a worst case
            rows, weights = rows[used], weights[used]
        mixture = np.zeros((len(self.fields),) * 2)
        for part in chunks(len(weights), _SCENARIOS_AT_ONCE):
            mixture += (rows[part].T * weights[part]) @ rows[part]
        # Q's columns are scaled to their loads first, so that small loads keep their digits.
        values, vectors = np.linalg.eigh(
            total(self.comm, mixture) / np.outer(self._sizes, self._sizes)
        )
        matter = np.abs(values) > 1e-14 * np.abs(values).max()
        values, vectors = values[matter], vectors[:, matter].T * self._sizes
        gradient = np.zeros(len(self.structure.mesh.cell_ids))
        for batch in chunks(len(values), BATCH if len(self.fields) > BATCH else 5):
            combined = (vectors[batch] @ as_rows(self.fields)).reshape(-1, *self.fields.shape[1:])
            gradient -= self.structure.energies(combined, values[batch])
        return gradient

    def displacement(self, scenario: int) -> Array:
        weights = self._coefficients[scenario] * self._sizes / np.sqrt(self.structure.scale)
        return np.tensordot(weights, self.fields, 1)


class NaiveResponse(Response):
    """One solve for each scenario: the paper's baseline."""

    def __init__(self, structure: Structure, solver: Solver, scenarios: Scenarios) -> None:
        super().__init__(structure, solver, len(scenarios))
        self._scenarios, self._sizes = scenarios, np.zeros(len(scenarios))

    def compliances(self, tolerance: float) -> Array:
        values = np.zeros(len(self.fields))
        for batch in self.batches:
            loads, self._sizes[batch] = self._unit(self._scenarios.forces(batch))
            residuals, fields = self._solve(loads, batch, tolerance), self.fields[batch]
            values[batch] = loads.work(fields).diagonal() + np.einsum(
                "ab,ab->a", as_rows(fields), residuals
            )
        return total(self.comm, values) * self._sizes**2

    def gradient(self, weights: Array) -> Array:
        gradient, weights = np.zeros(len(self.structure.mesh.cell_ids)), weights * self._sizes**2
        for batch in filter(lambda batch: weights[batch].any(), self.batches):
            gradient -= self.structure.energies(self.fields[batch], weights[batch])
        return gradient

    def displacement(self, scenario: int) -> Array:
        return self.fields[scenario] * self._sizes[scenario] / np.sqrt(self.structure.scale)
