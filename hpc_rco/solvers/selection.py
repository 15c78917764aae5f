"""Choose a solver, check what it returns, and fall back on another when it fails."""

import logging
import math
from collections.abc import Callable

import numpy as np

from hpc_rco.config.schema import SolverConfig
from hpc_rco.errors import SolverError
from hpc_rco.fem.forces import Forces
from hpc_rco.fem.structure import GridStructure, Structure
from hpc_rco.helpers.arrays import Array, chunks
from hpc_rco.mesh.base import Mesh
from hpc_rco.mesh.grid.box import Grid
from hpc_rco.parallel.collective import largest
from hpc_rco.parallel.timing import Stopwatch
from hpc_rco.simd.bounds import require_shape
from hpc_rco.solvers.base import BATCH, Method, NotConverged
from hpc_rco.solvers.checking import Checker
from hpc_rco.solvers.flatness import flatness

log = logging.getLogger(__name__)

#: Beyond these unknowns, by dimension, a factorization is too large to try unasked.
_MOST_FOR_DIRECT = {2: 4_000_000, 3: 400_000}
#: Beyond these per process, an assembled matrix may not fit where the matrix-free solver did.
_MOST_FOR_GAMG = 1_500_000
#: From this ratio of a cell's length to its thickness on, multigrid's iterations climb steeply.
_FLAT = 3.0


def choose_method(
    method: str,
    dim: int,
    dofs: int,
    loads: int,
    is_grid: bool,
    flat: float = 1.0,
    is_split: bool = False,
) -> str:
    """Resolve "auto", for cells of `flatness` `flat`, and with `has_split_equations` as `is_split`.

    docs/solvers.md has the reasons.
    """
    if method != "auto":
        return method
    if is_grid:
        # They nearly tie below a few thousand unknowns, and with a load for every 25 or so.
        tie = float(max(3000, 25 * loads))
    else:
        tie = max(15_000, 7500 * loads) if dim == 2 else max(5000, 300 * loads)
    if flat >= _FLAT:
        tie *= flat**2
    if is_split:
        tie = math.inf
    return "direct" if dofs <= min(tie, _MOST_FOR_DIRECT[dim]) else "multigrid"


def has_split_equations(mesh: Mesh) -> bool:
    """Whether long equations stiffen the mesh, as a held distributing coupling's do. Collective.

    Splitting them adds nodes that have no label.
    """
    abstract = mesh.links.abstract
    return bool(largest(mesh.comm, len(abstract) > 0 and mesh.node_labels("")[abstract].min() < 0))


def method_for(mesh: Mesh, method: str, loads: int) -> str:
    """The solver that a run on this mesh starts with, for `loads` solves each time. Collective."""
    dofs, is_grid = mesh.dim * mesh.node_count, isinstance(mesh, Grid)
    return choose_method(
        method, mesh.dim, dofs, loads, is_grid, flatness(mesh), has_split_equations(mesh)
    )


def _create(
    method: str, structure: Structure, max_iterations: int, patience: float, prefix: str
) -> Method:
    # Imported here, so that a run pays for the solver that it uses and no other.
    if method == "direct":
        from hpc_rco.solvers.direct import Direct

        return Direct(structure, prefix)
    if method == "gamg":
        from hpc_rco.solvers.gamg import Gamg

        return Gamg(structure, max_iterations, patience, prefix)
    if isinstance(structure, GridStructure):
        from hpc_rco.solvers.multigrid.geometric.hierarchy import grid_solver

        return grid_solver(structure, max_iterations, patience)
    from hpc_rco.solvers.multigrid.algebraic.hierarchy import AlgebraicHierarchy
    from hpc_rco.solvers.multigrid.cg import BlockCG

    return BlockCG(structure.mesh.comm, AlgebraicHierarchy(structure), max_iterations, patience)


def _in_batches(operator: Callable[[Array], Array], fields: Array) -> Array:
    """Replace `fields` by their images."""
    for batch in chunks(len(fields), BATCH):
        fields[batch] = operator(fields[batch])
    return fields


class CheckedSolver:
    """A `Solver` whose answers can be trusted: a failure is recovered or raises `SolverError`.

    `loads`, the number of solves for each update, only guides the choice of a method.
    """

    def __init__(
        self, structure: Structure, config: SolverConfig, loads: int, watch: Stopwatch
    ) -> None:
        mesh = structure.mesh
        self._structure, self._config, self._watch = structure, config, watch
        self._checker, self._moduli, self._prefix = Checker(structure), np.zeros(0), ""
        self.name = method_for(mesh, config.method, loads)
        #: While set, a failure raises `NotConverged`, for a caller that can do without the solve.
        self.may_fail = False
        dofs = mesh.dim * mesh.node_count
        small, fits = dofs <= _MOST_FOR_DIRECT[mesh.dim], dofs <= _MOST_FOR_GAMG * mesh.comm.size
        spare = "direct" if small else "gamg" if fits else None
        self._spare = spare if spare != self.name else None
        # Giving up early pays only if a factorization is at hand, and the sooner the smaller it is.
        patience = max(60, 400 * dofs / _MOST_FOR_DIRECT[mesh.dim]) if small else math.inf
        self._solver = _create(self.name, structure, config.max_iterations, patience, self._prefix)

    def _cell_factors(self, moduli: Array) -> Array:
        require_shape(moduli, self._structure.mesh.cell_ids.shape)
        return self._structure.cell_factors(moduli)

    def update(self, moduli: Array) -> None:
        self._moduli = moduli
        with self._watch("solver_setup"):
            self._solver.update(self._cell_factors(moduli))

    @property
    def is_reproducible(self) -> bool:
        return self._solver.is_reproducible

    def state(self) -> dict[str, Array]:
        return self._solver.state()

    def restore(self, state: dict[str, Array]) -> None:
        self._solver.restore(state)

    def solve(self, loads: Forces, fields: Array, tolerance: float) -> tuple[Array, int]:
        loads = self._checker.free_loads(loads, fields)
        if not len(loads):
            return np.zeros_like(fields), 0
        try:
            with self._watch("solve"):
                residuals, iterations = self._solver.solve(loads, fields, tolerance)
                scales = self._solver.jacobi_scales()
                self._checker.check(loads, fields, residuals, scales, self._promised(tolerance))
            return residuals, iterations
        except NotConverged as failure:
            if self.may_fail:
                raise
            self._fall_back(f"the {self.name} solver did not converge ({failure})")
        fields[...] = 0
        return self.solve(loads, fields, tolerance)

    def multiply(self, fields: Array) -> Array:
        """For any number of fields. Only their owned dofs that are free are read."""
        fields = self._checker.free_part(fields)
        self._structure.mesh.halo.update(fields)
        return _in_batches(self._solver.multiply, fields)

    def precondition(self, forces: Array) -> Array:
        """For any number of forces. Only their owned dofs that are free are read."""
        return _in_batches(self._solver.precondition, self._checker.free_part(forces))

    def _promised(self, tolerance: float) -> float:
        if self.name != "gamg":
            return tolerance
        from hpc_rco.solvers.gamg import tolerance_asked

        return max(tolerance, tolerance_asked(tolerance, self._prefix))

    def _fall_back(self, cause: str) -> None:
        if self._spare is None:
            raise SolverError(
                f"{cause}. Raise design.min_stiffness or solver.max_iterations, or try another "
                "solver.method; very slender parts and a Poisson's ratio near 0.5 are hard."
            )
        log.warning("%s; going on with %s", cause, self._spare)
        self._solver.close()
        self.name, self._spare, self._prefix = self._spare, None, "fallback_"
        limit = self._config.max_iterations
        self._solver = _create(self.name, self._structure, limit, math.inf, self._prefix)
        self.update(self._moduli)

    def close(self) -> None:
        self._solver.close()
