"""From all equations to their dependents, by the cheapest way that serves each."""

import numpy as np
from scipy import sparse

from hpc_rco.helpers.arrays import Array, rows_of_entries
from hpc_rco.mesh.constraints.elimination import Substitution, eliminated, normalized, solved_for
from hpc_rco.mesh.constraints.splitting import Nodes, is_long, split_once

_LEAST_PIVOT = 1e-3  # of a row's largest term, so that dividing by it keeps the digits
_MOST_ROUNDS = 20  # longer chains of dependents are left to elimination


def _peel(
    rows: sparse.csr_matrix, pivots: Array, is_stiff: Array, dim: int
) -> tuple[list[Array], Array]:
    """Rounds of rows whose pivot stands in no other row that is left, and which rows are idle.

    Nearly all rows are of this kind, and need no elimination. An *idle* one has a pivot that no
    cell or spring depends on. It adds nothing to K, so it may be of any length.
    """
    row = rows_of_entries(rows.indptr)
    is_sound = np.zeros(len(pivots), bool)
    is_sound[row[(rows.indices == pivots[row]) & (np.abs(rows.data) >= _LEAST_PIVOT)]] = True
    is_short, is_stiff = ~is_long(rows, dim), is_stiff.copy()
    is_left, is_idle = np.ones(len(pivots), bool), np.zeros(len(pivots), bool)
    rounds = []
    for _ in range(_MOST_ROUNDS):
        uses = np.bincount(rows.indices[is_left[row]], minlength=rows.shape[1])
        chosen = is_left & is_sound & (uses[pivots] == 1) & (is_short | ~is_stiff[pivots])
        if not chosen.any():
            break
        rounds.append(np.flatnonzero(chosen))
        is_left &= ~chosen
        is_idle |= chosen & ~is_stiff[pivots]
        is_stiff[rows.indices[(chosen & ~is_idle)[row]]] = True
    return rounds, is_idle


def idle_rows(rows: sparse.csr_matrix, pivots: Array, is_stiff: Array, dim: int) -> Array:
    """Which rows add nothing to K. The arguments are those of `solve`."""
    return _peel(rows, pivots, is_stiff, dim)[1]


def _entangled(rows: sparse.csr_matrix, nodes: Nodes) -> Substitution:
    """Solve the short rows, and split the long ones, until none is left."""
    solution, dim = Substitution.none(rows.shape[1]), nodes.points.shape[1]
    while rows.shape[0]:
        long = is_long(rows, dim)
        if long.all() and (split := split_once(rows, nodes)):
            rows, step = normalized(split[0]), split[1]
        else:
            waiting = long & ~long.all()
            step = eliminated(rows[~waiting])
            rows = step.into_equations(rows[waiting])
        solution = solution.then(step)
    return solution


def solve(
    rows: sparse.csr_matrix, pivots: Array, is_stiff: Array, nodes: Nodes
) -> tuple[Substitution, Array]:
    """The dependents of normalized `rows`, and which rows are idle. It may add to `nodes`.

    `pivots` is the dof that each row prefers, and `is_stiff` marks the dofs of cells and springs.
    """
    rounds, is_idle = _peel(rows, pivots, is_stiff, nodes.points.shape[1])
    rest = np.delete(np.arange(len(pivots)), np.concatenate([pivots[:0], *rounds]))
    solution = _entangled(rows[rest], nodes)
    for chosen in reversed(rounds):
        solution = solved_for(rows[chosen], pivots[chosen]).then(solution)
    return solution, is_idle
