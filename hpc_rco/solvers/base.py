"""The protocol of a solver, and the warm start that the iterative ones share."""

from typing import Protocol

import numpy as np

from hpc_rco.fem.forces import Forces
from hpc_rco.helpers.arrays import Array, as_rows, chunks
from hpc_rco.parallel.collective import Comm, total

#: The most loads that a solver is given at once. It bounds their work space.
BATCH = 16
#: The tolerance behind every reported figure. Compliances are then good to about its square.
FINAL_TOLERANCE = 1e-9


class NotConverged(Exception):
    """Raised on all ranks by a solver that did not reach its tolerance."""


class Solver(Protocol):
    """Solves K Q = B for a structure, with K in units of its `scale`. All calls are collective."""

    name: str

    def update(self, moduli: Array) -> None:
        """Take a relative modulus for each owned cell."""

    def solve(self, loads: Forces, fields: Array, tolerance: float) -> tuple[Array, int]:
        """Improve `fields` (loads, dim, slots) in place, ghosts included.

        Returns the residuals B - K Q, which are 0 off the owned dofs and last until the next call,
        and the iterations of the slowest load.
        """

    def close(self) -> None:
        """Free PETSc's objects, which it would otherwise keep queued."""


def combine(weights: Array, fields: Array) -> None:
    """Replace field a by the sum over b of weights[a, b] times field b, a few columns at a time."""
    rows = as_rows(fields)
    for part in chunks(rows.shape[1], 2048 if len(rows) > 1 else rows.shape[1]):
        rows[:, part] = weights @ rows[:, part]


def warm_start(comm: Comm, loads: Forces, fields: Array, products: Array) -> Array:
    """Move `fields` Q to the Galerkin solution within their own span.

    `products` comes in as K Q and leaves as the residual. Returns each load's energy b . q.
    """
    local = [as_rows(products) @ as_rows(fields).T, loads.work(fields)]
    stiffness, work = total(comm, local)
    size = np.sqrt(np.abs(stiffness.diagonal()))
    size[size == 0] = 1
    scaled = (stiffness + stiffness.T) / (2 * np.outer(size, size))
    inverse = np.linalg.pinv(scaled, 1e-10, hermitian=True) / np.outer(size, size)
    # Solving for the change leaves directions that the pseudo-inverse drops as they were.
    weights = np.eye(len(loads)) + (work - stiffness) @ inverse
    combine(weights, fields)
    combine(-weights, products)
    loads.add_to(products)
    return np.maximum(np.einsum("ab,ab->a", weights, work), 0)
