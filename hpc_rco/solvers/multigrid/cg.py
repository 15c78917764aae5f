"""Conjugate gradients for a block of loads, in float64 around a float32 multigrid cycle.

Each load keeps its own recurrence and leaves the block when it has converged. All of them share
every sweep, message and reduction.
"""

from typing import Protocol

import numpy as np

from hpc_rco.fem.forces import Forces
from hpc_rco.helpers.arrays import Array, aligned_zeros
from hpc_rco.mesh.base import Mesh
from hpc_rco.parallel.collective import total
from hpc_rco.simd.compiler import kernel
from hpc_rco.simd.lanes import add_up, address, advance, count, load, splat, store, zero_lanes
from hpc_rco.solvers.base import NotConverged, warm_start


class Hierarchy(Protocol):
    """K and a multigrid cycle for it, on fields (loads, dim, slots). All calls are collective."""

    def update(self, moduli: Array) -> None: ...

    def multiply(self, fields: Array, out: Array) -> Array:
        """Set `out` to K u in float64, 0 off the owned dofs.

        Returns this rank's share of u . K u.
        """

    def cycle(self, residuals: Array) -> Array:
        """Approximate solutions, ghosts included, for float32 residuals.

        They last until the next.
        """

    def observe(self, iterations: int, reduction: float) -> None:
        """Hear how well the last solve converged."""

    def close(self) -> None: ...


@kernel
def _dots(z: Array, r: Array, kp: Array, out: Array) -> None:
    """z . r and z . K p for each load."""
    size, zero = z.shape[1] * z.shape[2], zero_lanes(out)
    step = count(zero)
    for n in range(len(z)):
        a, b, c = address(z), address(r), address(kp)
        zr = zr_next = zk = zk_next = zero
        for at in range(n * size, (n + 1) * size, 2 * step):
            first, second = load(a, at, zero), load(a, at + step, zero)
            zr, zk = zr + first * load(b, at, zero), zk + first * load(c, at, zero)
            zr_next = zr_next + second * load(b, at + step, zero)
            zk_next = zk_next + second * load(c, at + step, zero)
        out[0, n], out[1, n] = add_up(zr + zr_next), add_up(zk + zk_next)


@kernel
def _turn(p: Array, z: Array, kept: Array, beta: Array) -> None:
    """p = z + beta p for the `kept` loads, which move to the front."""
    size, zero = z.shape[1] * z.shape[2], zero_lanes(p)
    for n in range(len(kept)):
        new, old = advance(address(p), n * size), advance(address(p), kept[n] * size)
        source, factor = advance(address(z), kept[n] * size), splat(beta[n], zero)
        for at in range(0, size, count(zero)):
            store(new, at, load(source, at, zero) + load(old, at, zero) * factor)


@kernel
def _step(q: Array, r: Array, active: Array, alpha: Array, p: Array, kp: Array, r32: Array) -> None:
    """q += alpha p and r -= alpha K p for the `active` loads, and a float32 copy of r."""
    size, zero = q.shape[1] * q.shape[2], zero_lanes(q)
    for n in range(len(active)):
        solution, residual = (
            advance(address(q), active[n] * size),
            advance(address(r), active[n] * size),
        )
        direction, product = advance(address(p), n * size), advance(address(kp), n * size)
        copy, factor = advance(address(r32), n * size), splat(alpha[n], zero)
        for at in range(0, size, count(zero)):
            store(solution, at, load(solution, at, zero) + load(direction, at, zero) * factor)
            value = load(residual, at, zero) - load(product, at, zero) * factor
            store(residual, at, value)
            store(copy, at, value)


class BlockCG:
    """Stops a load when r . z, which estimates its error's energy, is tolerance**2 of b . q."""

    name = "multigrid"

    def __init__(self, mesh: Mesh, hierarchy: Hierarchy, max_iterations: int) -> None:
        self._mesh, self.hierarchy, self._max_iterations = mesh, hierarchy, max_iterations
        self._work: list[Array] = []

    def update(self, moduli: Array) -> None:
        self.hierarchy.update(moduli)

    def _work_space(self, fields: Array) -> list[Array]:
        if not self._work or len(self._work[0]) < len(fields):
            # Any direction is a valid one, so p loses nothing by being float32.
            kinds = np.float64, np.float64, np.float32, np.float32
            self._work = [aligned_zeros(fields.shape, kind) for kind in kinds]
        return [array[: len(fields)] for array in self._work]

    def solve(self, loads: Forces, fields: Array, tolerance: float) -> tuple[Array, int]:
        comm, hierarchy = self._mesh.comm, self.hierarchy
        r, kp, r32, p = self._work_space(fields)
        hierarchy.multiply(fields, r)
        energy = warm_start(comm, loads, fields, r)
        r32[...] = r
        active, curvature = np.arange(len(loads)), np.full(len(loads), np.inf)
        first, last = np.zeros((2, len(loads)))
        for iteration in range(self._max_iterations + 1):
            z, dots = hierarchy.cycle(r32[: len(active)]), np.empty((2, len(active)))
            _dots(z, r32, kp, dots)
            rz, zkp = total(comm, dots)
            target = tolerance**2 * energy[active]
            if not np.all(rz >= -target):  # NaN too
                raise NotConverged("the cycle lost positive definiteness")
            (last if iteration else first)[active] = rz
            kept = np.flatnonzero(rz > target)
            if not len(kept):
                slowest = active[0]
                hierarchy.observe(iteration, np.sqrt(abs(last[slowest]) / (first[slowest] or 1)))
                return r, iteration
            # This beta keeps p conjugate although rounding makes the cycle slightly nonlinear.
            _turn(p, z, kept, -zkp[kept] / curvature[kept])
            active, rz = active[kept], rz[kept]
            curvature = total(comm, hierarchy.multiply(p[: len(active)], kp[: len(active)]))
            if not np.all(curvature > 0):
                raise NotConverged("the stiffness matrix is singular to working precision")
            _step(fields, r, active, rz / curvature, p, kp, r32)
            energy[active] += rz**2 / curvature
        raise NotConverged(f"{self._max_iterations} iterations were not enough")

    def close(self) -> None:
        self.hierarchy.close()
