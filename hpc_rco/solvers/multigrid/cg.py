"""Conjugate gradients for a block of loads, in float32, towards a solution in float64.

Each load keeps its own recurrence and leaves the block when it has converged. All of them share
every sweep, message and reduction. Rounding makes the recurrence's residual drift from the true
one, so a long solve replaces it now and then by b - K q in float64.
"""

import math
from typing import Protocol

import numpy as np

from hpc_rco.fem.forces import Forces
from hpc_rco.helpers.arrays import Array, aligned_zeros
from hpc_rco.parallel.collective import Comm, largest, total
from hpc_rco.solvers.base import NotConverged, Resumable, has_stalled, warm_start
from hpc_rco.solvers.multigrid import cg_vectors

#: A residual is replaced once r . z has fallen by the first factor, or by the second if that has
#: taken these many steps. Without that, a slender part takes up to half as many steps again.
_QUICK_FALL, _SLOW_FALL, _SLOW_STEPS = 1e-6, 1e-2, 10
#: A step is expected to shrink r . z by this multiple of the worse of the last two steps' factors.
#: Above 1, it keeps a solve whose pace varies from stopping a step early.
_CAUTION = 1.5
#: The first steps remove the rough part of the error, and so promise more than the next ones keep.
#: Without this floor, loose solves stop so early that they fail their check.
_EARLY_FACTOR = 0.5
#: A load takes no step if r . z is below this share of its target, where p . K p may round to 0.
_NEGLIGIBLE = 1e-4


class Hierarchy(Resumable, Protocol):
    """K and a multigrid cycle for it, on fields (loads, dim, slots). All calls are collective."""

    def update(self, moduli: Array) -> None: ...

    def multiply(self, fields: Array, out: Array) -> Array:
        """Set `out` to K u, 0 off the owned dofs. Both are float64, or both float32.

        Returns this process's share of u . K u.
        """

    def cycle(self, residuals: Array) -> Array:
        """Approximate solutions, ghosts included, for float32 residuals.

        They last until the next.
        """

    def jacobi_scales(self) -> Array:
        """See `Method`."""

    def close(self) -> None: ...


class _Block:
    """The work space of a solve, whose first rows belong to the `active` loads.

    The float64 `residuals` share their memory with r and K p, which are never needed with them.
    """

    def __init__(self, memory: Array, fields: Array) -> None:
        count = len(fields)
        self.r, self.kp, self.p = memory[: 3 * count].reshape(3, *fields.shape)
        self.residuals = memory[: 2 * count].reshape(-1).view(np.float64).reshape(fields.shape)
        self._whole, self.active = (self.r, self.kp, self.p), np.arange(count)

    def activate_all(self) -> None:
        self.r, self.kp, self.p = self._whole
        self.active = np.arange(len(self.r))

    def narrow(self, units: Array) -> None:
        """Turn the `residuals` into r, in each load's unit."""
        everyone = self._whole[0]
        cg_vectors.narrow(self.residuals, 1 / units, everyone)
        for row, load in enumerate(self.active):
            if row != load:  # `keep` took it from beyond the rows that are in use
                self.r[row] = everyone[load]

    def keep(self, kept: Array) -> None:
        """Go on with the rows of this mask. The last ones fill the gaps."""
        count = int(kept.sum())
        for gap, row in zip(np.flatnonzero(~kept[:count]), count + np.flatnonzero(kept[count:])):
            for rows in self.r, self.kp, self.p, self.active:
                rows[gap] = rows[row]
        self.r, self.kp, self.p = self.r[:count], self.kp[:count], self.p[:count]
        self.active = self.active[:count]


def _units(sizes: Array) -> Array:
    """A power of two near each load's size. Dividing by it keeps float32 in range, exactly."""
    return 2.0 ** np.round(np.log2(np.where(sizes > 0, sizes, 1)))


def _expected(errors: list[Array], active: Array) -> Array:
    """r . z after the step that is being taken, from its values so far. It is at most the last."""
    recent = np.array(errors[-3:])[:, active]
    factors = _CAUTION * (recent[1:] / recent[:-1]).max(axis=0, initial=0)
    return recent[-1] * factors.clip(_EARLY_FACTOR if len(errors) <= 3 else 0, 1)


def _is_old(expected: Array, target: Array, fresh: Array, steps: int) -> Array:
    """Whether to replace a residual, whose r . z was `fresh` when it was true, these `steps` ago.

    Slow progress is the sign of a slender part, on which float32 loses more digits.
    """
    fall = _QUICK_FALL if steps < _SLOW_STEPS else _SLOW_FALL
    return (expected < fall * fresh) & (target < 1e-2 * fall * fresh)


class _Solve:
    """One solve. All but q is in each load's unit."""

    def __init__(
        self,
        comm: Comm,
        hierarchy: Hierarchy,
        block: _Block,
        loads: Forces,
        fields: Array,
        tolerance: float,
        energy: Array,
        norms: Array,
    ) -> None:
        self._comm, self._hierarchy, self._block = comm, hierarchy, block
        self._loads, self._fields, self._tolerance = loads, fields, tolerance
        self._units = _units(norms)
        self._energy = energy / self._units**2
        self._scales = hierarchy.jacobi_scales()
        #: This rank's share of r . D^-1 r when each load left the block.
        self._sizes = np.zeros(len(fields))

    def iterate(self, limit: int, patience: float) -> int:
        """Improve the fields and count the steps. It starts and ends with true `residuals`."""
        block, count = self._block, len(self._fields)
        block.activate_all()
        block.narrow(self._units)
        errors: list[Array] = []  # r . z of every load, at each iteration
        curvature, overlap = np.full(count, np.inf), np.zeros(count)  # p . K p and p . r
        fresh = np.full(count, np.inf)  # r . z of the last true residual
        steps = replaced = 0  # the steps so far, and before that residual
        while len(active := block.active):
            z = self._hierarchy.cycle(block.r)
            rz, zkp = total(self._comm, cg_vectors.dots(z, block.r, block.kp if steps else z))
            target = self._tolerance**2 * self._energy[active]
            if not np.all(rz >= -target):  # NaN too
                raise NotConverged("the cycle lost positive definiteness")
            errors.append(np.zeros(count))
            errors[-1][active] = rz
            if steps == replaced:
                # One that has hardly fallen is float64's own rounding, which no replacement mends.
                fresh[active] = np.where(rz < 0.5 * fresh[active], rz, 0)
            if (moves := rz > _NEGLIGIBLE * target).any():
                # This beta keeps p conjugate although rounding makes the cycle slightly nonlinear.
                beta = -zkp / curvature[active]
                curvature[active] = self._step(z, beta, rz + beta * overlap[active], moves)
                steps += 1
            expected = _expected(errors, active)
            goes_on = moves & (expected > target)
            if goes_on.any():
                self._give_up_if_hopeless(errors, active[goes_on], limit, patience)
            is_old = _is_old(expected, target, fresh[active], steps - replaced)
            self._keep(goes_on)
            overlap[:] = 0
            if (is_old & goes_on).any():
                overlap[block.active], replaced = self._replace_residuals(), steps
        self._find_residuals()
        return steps

    def _step(self, z: Array, beta: Array, slope: Array, moves: Array) -> Array:
        """Go along p = z + beta p, whose p . r is `slope`, to the least energy. Returns p . K p."""
        block, active = self._block, self._block.active
        cg_vectors.turn(block.p, z, beta)
        curvature = total(self._comm, self._hierarchy.multiply(block.p, block.kp))
        if not np.all(curvature[moves] > 0):
            raise NotConverged("the stiffness matrix is singular to working precision")
        alpha = np.divide(slope, curvature, out=np.zeros(len(slope)), where=moves)
        cg_vectors.step(self._fields, active, self._units, alpha, block.p, block.kp, block.r)
        self._energy[active] += alpha * slope
        return curvature

    def _give_up_if_hopeless(
        self, errors: list[Array], unfinished: Array, limit: int, patience: float
    ) -> None:
        steps = len(errors) - 1
        if len(errors) >= limit:
            raise NotConverged(f"{limit} iterations were not enough")
        if steps >= patience and steps % 10 == 0:
            targets = self._tolerance**2 * self._energy[unfinished]
            for history, target in zip(np.array(errors).T[unfinished], targets):
                if has_stalled(history.tolist(), target, limit):
                    raise NotConverged(f"it had stalled after {steps} iterations")

    def _keep(self, kept: Array) -> None:
        block = self._block
        for row in np.flatnonzero(~kept):
            self._sizes[block.active[row]] = cg_vectors.size(block.r[row], self._scales)
        if not kept.all():
            block.keep(kept)

    def _find_residuals(self) -> None:
        self._hierarchy.multiply(self._fields, self._block.residuals)
        np.negative(self._block.residuals, out=self._block.residuals)
        self._loads.add_to(self._block.residuals)

    def _replace_residuals(self) -> Array:
        """Returns p . r, which is no longer 0."""
        block = self._block
        self._find_residuals()
        block.narrow(self._units)
        self._hierarchy.multiply(block.p, block.kp)
        return total(self._comm, cg_vectors.dots(block.p, block.r, block.r)[0])

    def has_drifted(self) -> bool:
        """Whether a true residual is larger than the recurrence said, by enough to matter."""
        sizes = [cg_vectors.size(each, self._scales) for each in self._block.residuals]
        true, believed = total(self._comm, [sizes / self._units**2, self._sizes])
        return bool(np.any(true > 1.5 * believed + 0.01 * self._tolerance**2 * self._energy))


class BlockCG:
    """Stops a load when r . z, which estimates its error's energy, is tolerance**2 of b . q.

    The last r . z is extrapolated, since it would cost a cycle that serves nothing else.
    It gives up a solve that has stalled after `patience` iterations.
    """

    name = "multigrid"

    def __init__(
        self, comm: Comm, hierarchy: Hierarchy, max_iterations: int, patience: float = math.inf
    ) -> None:
        self._comm, self.hierarchy = comm, hierarchy
        self._max_iterations, self._patience = max_iterations, patience
        self._memory = np.zeros(0)
        self.is_reproducible = hierarchy.is_reproducible
        self.state, self.restore = hierarchy.state, hierarchy.restore

    def update(self, moduli: Array) -> None:
        self.hierarchy.update(moduli)

    def jacobi_scales(self) -> Array:
        return self.hierarchy.jacobi_scales()

    def multiply(self, fields: Array) -> Array:
        products = aligned_zeros(fields.shape)
        self.hierarchy.multiply(fields, products)
        return products

    def precondition(self, forces: Array) -> Array:
        """One cycle."""
        units = _units(largest(self._comm, np.abs(forces).max(axis=(1, 2), initial=0)))
        single, fields = aligned_zeros(forces.shape, np.float32), aligned_zeros(forces.shape)
        cg_vectors.narrow(forces, 1 / units, single)
        return np.multiply(self.hierarchy.cycle(single), units[:, None, None], out=fields)

    def solve(self, loads: Forces, fields: Array, tolerance: float) -> tuple[Array, int]:
        if len(self._memory) < 3 * len(fields):
            self._memory = aligned_zeros((3 * len(fields), *fields.shape[1:]), np.float32)
        block = _Block(self._memory, fields)
        self.hierarchy.multiply(fields, block.residuals)
        energy, norms = warm_start(self._comm, loads, fields, block.residuals)
        solve = _Solve(self._comm, self.hierarchy, block, loads, fields, tolerance, energy, norms)
        iterations = solve.iterate(self._max_iterations, self._patience)
        if solve.has_drifted():
            iterations += solve.iterate(self._max_iterations, self._patience)
        return block.residuals, iterations

    def close(self) -> None:
        self.hierarchy.close()
