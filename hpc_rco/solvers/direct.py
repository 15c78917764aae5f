"""PETSc's sparse Cholesky factorization, by MUMPS where there is one.

PETSc's own is serial. So without MUMPS, rank 0 gathers K and factors it alone.
"""

import numpy as np

from hpc_rco.fem.assembly import AssembledMatrix, stiffness_rows
from hpc_rco.fem.forces import Forces
from hpc_rco.fem.structure import Structure
from hpc_rco.helpers.arrays import Array
from hpc_rco.parallel.collective import largest
from hpc_rco.parallel.petsc import PETSc, configure, released
from hpc_rco.solvers.base import NotConverged, Stateless
from hpc_rco.solvers.checking import JacobiScales


def has_mumps() -> bool:
    return PETSc.Sys.hasExternalPackage("mumps")


def cholesky_options(ranks: int) -> dict[str, object]:
    if has_mumps():
        return {"pc_type": "cholesky", "pc_factor_mat_solver_type": "mumps"}
    serial: dict[str, object] = {"pc_type": "cholesky", "pc_factor_mat_ordering_type": "nd"}
    if ranks == 1:
        return serial
    on_first = {f"telescope_{name}": value for name, value in serial.items()}
    gathering = {"pc_type": "telescope", "pc_telescope_reduction_factor": ranks}
    return {**gathering, "telescope_ksp_type": "preonly", **on_first}


def solve_rows(ksp: PETSc.KSP, rows: Array, total_rows: int) -> Array:
    """Solve for each row of `rows` (loads, local unknowns): all at once, given a factorization."""
    solutions, comm, size = np.zeros_like(rows), ksp.comm, (rows.shape[1], total_rows)
    pc = ksp.getPC()
    if ksp.getType() == "preonly" and pc.getType() in ("cholesky", "lu"):
        sizes = size, (PETSc.DECIDE, len(rows))
        dense = [PETSc.Mat().createDense(sizes, array=a.T, comm=comm) for a in (rows, solutions)]
        with released(pc.getFactorMatrix(), *dense) as (factors, source, target):
            factors.matSolve(source, target)
    else:
        for pair in zip(rows, solutions):
            with released(*(PETSc.Vec().createWithArray(a, size, comm=comm) for a in pair)) as both:
                ksp.solve(*both)
    return solutions


class Direct(Stateless):
    name = "direct"
    is_reproducible = True

    def __init__(self, structure: Structure, prefix: str = "") -> None:
        self._mesh = mesh = structure.mesh
        self._system = AssembledMatrix(stiffness_rows(structure))
        self.jacobi_scales = JacobiScales(self._system.blocks)
        self._ksp = PETSc.KSP().create(mesh.comm)
        self._ksp.setOptionsPrefix(prefix or None)
        self._configured = False

    def update(self, moduli: Array) -> None:
        self._system.assemble(moduli)
        self._ksp.setOperators(self._system.matrix)
        if not self._configured:
            configure(self._ksp, {"ksp_type": "preonly", **cholesky_options(self._mesh.comm.size)})
            self._configured = True
        self._ksp.setUp()

    def multiply(self, fields: Array) -> Array:
        return self._system.multiply(fields)

    def precondition(self, forces: Array) -> Array:
        """It is exact."""
        system = self._system
        solutions = solve_rows(self._ksp, system.to_rows(forces), system.matrix.getSize()[0])
        fields = system.to_fields(solutions)
        self._mesh.halo.update(fields)
        return fields

    def solve(self, loads: Forces, fields: Array, tolerance: float) -> tuple[Array, int]:
        fields[...] = 0
        loads.add_to(fields)
        fields[...] = self.precondition(fields)
        if largest(self._mesh.comm, not np.isfinite(fields).all()):
            raise NotConverged("the factorization failed")
        residuals = self.multiply(-fields)
        loads.add_to(residuals)
        return residuals, 1

    def close(self) -> None:
        self._ksp.destroy()
        self._system.close()
