"""The protocol of a solver, and the warm start that the iterative ones share."""

import math
from typing import Protocol

import numpy as np

from hpc_rco.fem.forces import Forces
from hpc_rco.helpers.arrays import Array
from hpc_rco.parallel.collective import Comm, total
from hpc_rco.solvers.field_algebra import combine, inner_products

#: The most loads that a solver is given at once. It bounds their work space.
BATCH = 16
#: The tolerance behind every reported figure. Compliances are then good to about its square.
FINAL_TOLERANCE = 1e-9


class NotConverged(Exception):
    """Raised on all processes by a solver that did not reach its tolerance."""


class Solver(Protocol):
    """Solves K Q = B for a structure, with K in units of its `scale`. All calls are collective."""

    name: str

    def update(self, moduli: Array) -> None:
        """Take a relative modulus for each owned cell."""

    def solve(self, loads: Forces, fields: Array, tolerance: float) -> tuple[Array, int]:
        """Improve `fields` (loads, dim, slots) in place, ghosts included.

        Each call may bring any number of loads up to BATCH, of any size, 0 included. The fields
        may be any earlier answers, or 0. Returns the residuals B - K Q of the final fields, which
        are 0 off the owned dofs and last until the next call, and the slowest load's iterations.
        """

    def multiply(self, fields: Array) -> Array:
        """K times `fields` (loads, dim, slots), as new forces: 0 off the owned dofs that are free.

        As in a solve, there are up to BATCH fields, which are valid on ghosts and 0 on fixed dofs.
        """

    def precondition(self, forces: Array) -> Array:
        """Approximate K^-1 times `forces` (loads, dim, slots), as new fields.

        Each of `multiply` and this takes what the other returns. The map is symmetric and positive
        definite, perhaps only to single precision. It may improve from one call to the next.
        """

    def close(self) -> None:
        """Free PETSc's objects, which it would otherwise keep queued."""


class Resumable(Protocol):
    """What a solver carries from one update to the next, which a checkpoint must hold."""

    #: Whether even an unfinished solve gives the same fields on any number of ranks, and after
    #: `restore`. Only then may a run choose loose tolerances.
    is_reproducible: bool

    def state(self) -> dict[str, Array]:
        """Floats: each array has a value per owned cell, or is 0-d and the same on all ranks."""

    def restore(self, state: dict[str, Array]) -> None:
        """Before the first update, take up a `state`. It may be empty, or another solver's."""


class Stateless:
    """For a `Resumable` that stores nothing."""

    def state(self) -> dict[str, Array]:
        return {}

    def restore(self, state: dict[str, Array]) -> None:
        """There is nothing to take up."""


class Method(Solver, Resumable, Protocol):
    """One way to solve, with what is needed to check its answers."""

    def jacobi_scales(self) -> Array:
        """1 / diag(K), or a fixed share of it: float32 (dim, slots), 0 off the owned dofs."""


def has_stalled(history: list[float], target: float, limit: int) -> bool:
    """Whether an error has no prospect of falling to `target` in `limit` steps.

    `history` holds the error at each step so far. Its least value is extrapolated at the rate of
    the last three quarters. CG may rest and then speed up, so it is granted three times the steps.
    """
    steps = len(history) - 1
    earlier, best = min(history[: steps // 4 + 1]), min(history)
    if not 0 < target < best:
        return False
    rate = math.log(earlier / best) / (steps - steps // 4)
    return math.log(best / target) > rate * (3 * limit - steps)


def warm_start(comm: Comm, loads: Forces, fields: Array, products: Array) -> tuple[Array, Array]:
    """Move `fields` Q to the Galerkin solution within their own span. Collective.

    `products` comes in as K Q and leaves as the residual. Both are (loads, dim, slots).
    Returns each load's energy b . q, and its norm |b|.
    """
    squares = np.diag(np.einsum("ab,ab->a", loads.values, loads.values))
    local = [inner_products(products, fields), loads.work(fields), squares]
    stiffness, work, squares = total(comm, local)
    if not np.isfinite([stiffness, squares]).all():
        raise NotConverged("a load or a displacement is not finite")
    size = np.sqrt(np.abs(stiffness.diagonal()))
    size[size == 0] = 1
    scaled = (stiffness + stiffness.T) / (2 * np.outer(size, size))
    inverse = np.linalg.pinv(scaled, 1e-10, hermitian=True) / np.outer(size, size)
    weights = work @ inverse
    # Solving for the change leaves directions that the pseudo-inverse drops as they were. That
    # helps a field that is near its answer, and would swamp an answer that is far smaller, or 0.
    near = size**2 < 1e4 * np.einsum("ab,ab->a", weights, work)
    weights[near] = (np.eye(len(loads)) + (work - stiffness) @ inverse)[near]
    combine(weights, fields)
    combine(-weights, products)
    loads.add_to(products)
    return np.maximum(np.einsum("ab,ab->a", weights, work), 0), np.sqrt(squares.diagonal())
