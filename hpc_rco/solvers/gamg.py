"""PETSc's conjugate gradients with GAMG: one preconditioner for all loads."""

import math

import numpy as np

from hpc_rco.fem.assembly import AssembledMatrix, BlockRows, stiffness_rows
from hpc_rco.fem.forces import Forces
from hpc_rco.fem.rigid import nodal_motions
from hpc_rco.fem.structure import Structure
from hpc_rco.helpers.arrays import Array
from hpc_rco.parallel.collective import total
from hpc_rco.parallel.petsc import PETSc, configure
from hpc_rco.solvers.base import FINAL_TOLERANCE, NotConverged, Stateless, has_stalled, warm_start
from hpc_rco.solvers.checking import JacobiScales

GAMG_OPTIONS: dict[str, object] = {
    "pc_type": "gamg",
    "pc_gamg_threshold": 0.01,
    "pc_gamg_coarse_eq_limit": 400,
    "pc_gamg_reuse_interpolation": True,
    # Otherwise the smoothers keep the eigenvalues of the design that built the hierarchy.
    "pc_gamg_use_sa_esteig": False,
    "mg_levels_esteig_ksp_type": "cg",
    "mg_levels_ksp_type": "chebyshev",
    "mg_levels_pc_type": "jacobi",
    "mg_levels_ksp_max_it": 2,
}


def elastic_matrix(rows: BlockRows) -> AssembledMatrix:
    """K, with the rigid motions as the near-null space that GAMG builds its coarse spaces on."""
    mesh, system = rows.mesh, AssembledMatrix(rows)
    motions = nodal_motions(mesh, rows.rows)
    motions = motions.reshape(-1, motions.shape[2])
    for _ in range(2):  # PETSc wants them orthonormal, and one pass squares the condition number
        motions = (
            motions @ np.linalg.inv(np.linalg.cholesky(total(mesh.comm, motions.T @ motions))).T
        )
    vectors = [system.source.duplicate() for _ in motions.T]
    for vector, motion in zip(vectors, motions.T):
        vector.array[:] = motion
    space = PETSc.NullSpace().create(vectors=vectors, comm=mesh.comm)
    system.matrix.setNearNullSpace(space)
    for handle in (space, *vectors):
        handle.destroy()
    return system


class Ageing:
    """Says when to rebuild an interpolation, which GAMG would otherwise keep for ever.

    That is when the iterations lost to its age add up to `rebuild_cost`, in iterations.
    """

    def __init__(self, rebuild_cost: float) -> None:
        self._rebuild_cost = rebuild_cost
        self.restart()

    def restart(self) -> None:
        self.updates, self._lost, self._best = 0, 0.0, math.inf

    @property
    def stale(self) -> bool:
        return self.updates > 1 and self._lost > self._rebuild_cost

    def observe(self, iterations: float, reduction: float, solves: int = 1) -> None:
        """Take note of solves that each cut the residual by the factor `reduction`."""
        if iterations >= 2 and 0 < reduction < 1:
            decades = -math.log10(reduction)
            self._best = min(self._best, iterations / decades)
            self._lost += solves * max(iterations - 1.2 * self._best * decades, 0)


def tolerance_asked(tolerance: float, prefix: str) -> float:
    """The relative tolerance, once PETSc's options have had their say on all but final solves."""
    if tolerance <= FINAL_TOLERANCE:
        return tolerance
    options = PETSc.Options(prefix)
    # An absolute tolerance promises no relative one.
    return 1.0 if options.getReal("ksp_atol", 0) else options.getReal("ksp_rtol", tolerance)


class Gamg(Stateless):
    """It gives up a solve that has stalled after `patience` iterations."""

    name = "gamg"
    is_reproducible = False  # its aggregates follow the partition

    def __init__(
        self,
        structure: Structure,
        max_iterations: int,
        patience: float = math.inf,
        prefix: str = "",
    ) -> None:
        self._patience, self._norms = patience, list[float]()
        self._mesh, self._max_iterations, self._prefix = structure.mesh, max_iterations, prefix
        self._system = elastic_matrix(stiffness_rows(structure))
        self.jacobi_scales = JacobiScales(self._system.blocks)
        self._ksp: PETSc.KSP = None
        self._ageing = Ageing(rebuild_cost=60)

    def _build(self) -> None:
        if self._ksp is not None:
            self._ksp.destroy()
        self._ksp = PETSc.KSP().create(self._mesh.comm)
        self._ksp.setOptionsPrefix(self._prefix or None)
        self._ksp.setOperators(self._system.matrix)
        defaults = {"ksp_type": "cg", "ksp_max_it": self._max_iterations, **GAMG_OPTIONS}
        if PETSc.Options(self._prefix).getString("ksp_type", "cg") == "cg":
            defaults["ksp_norm_type"] = "natural"
        configure(self._ksp, defaults)
        self._ksp.setConvergenceHistory(2, reset=True)
        if self._ksp.getPC().getType() == "gamg":  # a plainer choice may rest for long, and recover
            self._ksp.setMonitor(self._watch)
        self._ageing.restart()

    def update(self, moduli: Array) -> None:
        self._system.assemble(moduli)
        if self._ksp is None or self._ageing.stale:
            self._build()
        self._ksp.getPC().setUp()
        self._ageing.updates += 1

    def multiply(self, fields: Array) -> Array:
        return self._system.multiply(fields)

    def precondition(self, forces: Array) -> Array:
        fields = self._system.apply(self._ksp.getPC().apply, forces)
        self._mesh.halo.update(fields)
        return fields

    def _watch(self, ksp: PETSc.KSP, iteration: int, norm: float) -> None:
        """End a solve that has stalled, by lowering its limit. That KSP is not used again."""
        self._norms.append(norm)
        if iteration >= self._patience and iteration % 10 == 0:
            relative, absolute, _, limit = ksp.getTolerances()
            if has_stalled(self._norms, max(relative * self._norms[0], absolute), limit):
                ksp.setTolerances(max_it=iteration)

    def _correct(self, residual: Array, energy: float, tolerance: float) -> int:
        """Solve K d = `residual` into the system's target vector."""
        ksp, system = self._ksp, self._system
        options, floor = PETSc.Options(self._prefix), 0.0
        if tolerance > FINAL_TOLERANCE:
            tolerance = options.getReal("ksp_rtol", tolerance)
            floor = options.getReal("ksp_atol", 0)
        if ksp.getNormType() == PETSc.KSP.NormType.NATURAL:
            # This norm estimates the error's energy, so the start's energy sets its target.
            floor = max(floor, tolerance * math.sqrt(energy))
        ksp.setTolerances(tolerance, max(floor, 1e-100))
        system.source.array[:] = residual
        self._norms.clear()
        ksp.solve(system.source, system.target)
        if (reason := ksp.getConvergedReason()) < 0:
            names = {value: name for name, value in vars(PETSc.KSP.ConvergedReason).items()}
            raise NotConverged(f"{names.get(reason)} after {ksp.getIterationNumber()} iterations")
        return ksp.getIterationNumber()

    def solve(self, loads: Forces, fields: Array, tolerance: float) -> tuple[Array, int]:
        system = self._system
        residuals = system.multiply(fields)
        energies, _ = warm_start(self._mesh.comm, loads, fields, residuals)
        rows, counts, reductions = system.to_rows(residuals), [], []
        for row, energy in zip(rows, energies):
            try:
                counts.append(self._correct(row, energy, tolerance))
            except NotConverged:
                if self._ageing.updates <= 1:
                    raise
                self._build()
                counts.append(self._correct(row, energy, tolerance))
            first = self._ksp.getConvergenceHistory()[:1].sum()
            reductions.append(self._ksp.getResidualNorm() / first if first else 1.0)
            row[:] = system.target.array_r
        count = len(counts)
        self._ageing.observe(sum(counts) / count, math.prod(reductions) ** (1 / count), count)
        fields += system.to_fields(rows)
        self._mesh.halo.update(fields)
        residuals = system.multiply(-fields)
        loads.add_to(residuals)
        return residuals, max(counts)

    def close(self) -> None:
        if self._ksp is not None:
            self._ksp.destroy()
        self._system.close()
