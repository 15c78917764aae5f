"""Choose a solver, check what it returns, and fall back on another when it fails."""

import logging

import numpy as np

from hpc_rco.config.schema import SolverConfig
from hpc_rco.errors import SolverError
from hpc_rco.fem.forces import Forces
from hpc_rco.fem.structure import GridStructure, Structure
from hpc_rco.helpers.arrays import Array, as_rows
from hpc_rco.parallel.collective import total
from hpc_rco.parallel.timing import Stopwatch
from hpc_rco.solvers.base import BATCH, NotConverged, Solver

log = logging.getLogger(__name__)

#: Beyond these unknowns, by dimension, a factorization is too large to try unasked.
_MOST_FOR_DIRECT = {2: 4_000_000, 3: 400_000}
#: Beyond these per rank, an assembled matrix may not fit where the matrix-free solver did.
_MOST_FOR_GAMG = 1_500_000


def choose_method(method: str, dim: int, dofs: int, loads: int, is_grid: bool) -> str:
    """Resolve "auto". docs/performance.md has the measurements behind the rule."""
    if method != "auto":
        return method
    if dofs > _MOST_FOR_DIRECT[dim]:
        return "multigrid"
    if is_grid:
        # They nearly tie below a few thousand unknowns, and with a load for every 25 or so.
        return "direct" if dofs <= max(3000, 25 * loads) else "multigrid"
    return "direct" if dofs <= max(5000, 300 * loads) * (25 if dim == 2 else 1) else "multigrid"


def _create(
    method: str, structure: Structure, loads: int, max_iterations: int, prefix: str
) -> Solver:
    # Imported here, so that a run pays for the solver that it uses and no other.
    if method == "direct":
        from hpc_rco.solvers.direct import Direct

        return Direct(structure, prefix)
    if method == "gamg":
        from hpc_rco.solvers.gamg import Gamg

        return Gamg(structure, max_iterations, prefix)
    from hpc_rco.solvers.multigrid.cg import BlockCG

    if isinstance(structure, GridStructure):
        from hpc_rco.solvers.multigrid.geometric import GeometricHierarchy

        return BlockCG(structure.mesh, GeometricHierarchy(structure), max_iterations)
    from hpc_rco.solvers.multigrid.algebraic import AlgebraicHierarchy

    return BlockCG(structure.mesh, AlgebraicHierarchy(structure, min(loads, BATCH)), max_iterations)


class CheckedSolver:
    """A `Solver` whose answers can be trusted: a failure is recovered or raises `SolverError`."""

    def __init__(
        self, structure: Structure, config: SolverConfig, loads: int, watch: Stopwatch
    ) -> None:
        mesh = structure.mesh
        dofs, is_grid = mesh.dim * mesh.node_count, isinstance(structure, GridStructure)
        self._structure, self._config, self._watch = structure, config, watch
        self.name = choose_method(config.method, mesh.dim, dofs, loads, is_grid)
        self._solver = _create(self.name, structure, loads, config.max_iterations, "")
        small, fits = dofs <= _MOST_FOR_DIRECT[mesh.dim], dofs <= _MOST_FOR_GAMG * mesh.comm.size
        spare = "direct" if small else "gamg" if fits else None
        self._spare = spare if spare != self.name else None
        self._moduli, self._loads = np.zeros(0), loads

    def update(self, moduli: Array) -> None:
        self._moduli = moduli
        with self._watch("solver_setup"):
            self._solver.update(moduli)

    def solve(self, loads: Forces, fields: Array, tolerance: float) -> tuple[Array, int]:
        try:
            with self._watch("solve"):
                residuals, iterations = self._solver.solve(loads, fields, tolerance)
                self._check(loads, fields, residuals, tolerance)
            return residuals, iterations
        except NotConverged as failure:
            self._fall_back(f"the {self.name} solver did not converge ({failure})")
        fields[...] = 0
        return self.solve(loads, fields, tolerance)

    def _check(self, loads: Forces, fields: Array, residuals: Array, tolerance: float) -> None:
        """The work of the residual, q . r, is at most the relative error times the energy."""
        slack = np.array([q @ r for q, r in zip(as_rows(fields), as_rows(residuals))])
        slack, energy = total(self._structure.mesh.comm, [slack, loads.work(fields).diagonal()])
        if not np.all(np.abs(slack) <= max(100 * tolerance, 1e-3) * energy):
            raise NotConverged("its answer does not satisfy the equations")

    def _fall_back(self, cause: str) -> None:
        if self._spare is None:
            raise SolverError(
                f"{cause}. Raise design.min_stiffness or solver.max_iterations, or try another "
                "solver.method; very slender parts and a Poisson's ratio near 0.5 are hard."
            )
        log.warning("%s; going on with %s", cause, self._spare)
        self._solver.close()
        self.name, self._spare = self._spare, None
        self._solver = _create(
            self.name, self._structure, self._loads, self._config.max_iterations, "fallback_"
        )
        self.update(self._moduli)

    def close(self) -> None:
        self._solver.close()
