"""Solve sparse equations C u = 0 for one dof each, and drop those that others imply."""

import itertools
from collections import defaultdict
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from hpc_rco.errors import InputError
from hpc_rco.helpers.arrays import Array, rows_of_entries

_ROUNDING = 1e-13  # of a term, over its row's largest
_IMPLIED = 1e-9  # what is left of a row's largest term once the others are put in
_SOUND = 0.1  # the least share of its row's largest term that a pivot has
_MOST_STEPS = 100_000_000  # terms that are handled one by one


def largest_terms(rows: sparse.csr_matrix) -> Array:
    largest = np.zeros(rows.shape[0])
    filled = np.diff(rows.indptr) > 0
    largest[filled] = np.maximum.reduceat(np.abs(rows.data), rows.indptr[:-1][filled])
    return largest


def normalized(rows: sparse.csr_matrix) -> sparse.csr_matrix:
    """With a largest term of 1 in each row, and no terms that are rounding errors."""
    rows = rows.tocsr(copy=True)
    rows.data /= np.repeat(largest_terms(rows), np.diff(rows.indptr)).clip(1e-300)
    rows.data[np.abs(rows.data) < _ROUNDING] = 0
    rows.eliminate_zeros()
    return rows


@dataclass
class Substitution:
    """u[dependents] = matrix @ u, where no dependent has a column."""

    dependents: Array
    matrix: sparse.csr_matrix

    @classmethod
    def none(cls, dofs: int) -> "Substitution":
        return cls(np.zeros(0, int), sparse.csr_matrix((0, dofs)))

    def into(self, rows: sparse.csr_matrix) -> sparse.csr_matrix:
        """These rows, with each dependent replaced. They may have fewer columns than `matrix`."""
        shape = rows.shape[0], self.matrix.shape[1]
        kept = rows.data * ~np.isin(rows.indices, self.dependents)
        whole = sparse.csr_matrix((rows.data, rows.indices, rows.indptr), shape)
        rest = sparse.csr_matrix((kept, rows.indices, rows.indptr), shape)
        return (rest + whole[:, self.dependents] @ self.matrix).tocsr()

    def into_equations(self, rows: sparse.csr_matrix) -> sparse.csr_matrix:
        """Likewise for normalized equations, less those that are then satisfied."""
        rows = self.into(rows)
        return normalized(rows[largest_terms(rows) > _IMPLIED])

    def then(self, later: "Substitution") -> "Substitution":
        """Both, where `later` is among the dofs that this one leaves."""
        matrix = sparse.vstack([later.into(self.matrix), later.matrix], "csr")
        return Substitution(np.append(self.dependents, later.dependents), matrix)


def solved_for(rows: sparse.csr_matrix, pivots: Array) -> Substitution:
    """For rows whose `pivots` stand in no other of them."""
    row = rows_of_entries(rows.indptr)
    is_pivot = rows.indices == pivots[row]
    values = np.where(is_pivot, 0, -rows.data / rows.data[is_pivot][row])
    matrix = sparse.csr_matrix((values, rows.indices.copy(), rows.indptr.copy()), rows.shape)
    matrix.eliminate_zeros()
    return Substitution(pivots, matrix)


class _Eliminator:
    """Gauss-Jordan elimination, a row at a time."""

    def __init__(self) -> None:
        self.solved: dict[int, dict[int, float]] = {}
        self._users: dict[int, set[int]] = defaultdict(set)  # the dependents that have a dof
        self._steps = 0

    def _spend(self, steps: int) -> None:
        self._steps += steps
        if self._steps > _MOST_STEPS:
            raise InputError(
                f"the constraints are too entangled to solve in {_MOST_STEPS:,} steps; start each "
                "equation with a degree of freedom that stands in no other"
            )

    def add(self, dofs: list[int], factors: list[float]) -> None:
        terms: dict[int, float] = defaultdict(float)
        for dof, factor in zip(dofs, factors):
            parts = self.solved.get(dof, {dof: 1.0})
            self._spend(len(parts))
            for other, share in parts.items():
                terms[other] += factor * share
        if (largest := max(map(abs, terms.values()), default=0)) <= _IMPLIED:
            return
        # The pivot that the fewest dependents have causes the least fill.
        sound = [dof for dof, factor in terms.items() if abs(factor) >= _SOUND * largest]
        pivot = min(sound, key=lambda dof: (len(self._users[dof]), -abs(terms[dof])))
        divisor = -terms.pop(pivot)
        parts = {dof: f / divisor for dof, f in terms.items() if abs(f) > _ROUNDING * largest}
        users = self._users.pop(pivot)
        self._spend(len(users) * len(parts))
        for user in users:
            row = self.solved[user]
            factor = row.pop(pivot)
            for dof, share in parts.items():
                row[dof] = row.get(dof, 0.0) + factor * share
        self.solved[pivot] = parts
        for dof in parts:
            self._users[dof].update(users, [pivot])


def eliminated(rows: sparse.csr_matrix) -> Substitution:
    """For any normalized rows."""
    eliminator, dofs, factors = _Eliminator(), rows.indices.tolist(), rows.data.tolist()
    for start, end in itertools.pairwise(rows.indptr.tolist()):
        eliminator.add(dofs[start:end], factors[start:end])
    solved = eliminator.solved
    starts = np.cumsum([0, *map(len, solved.values())])
    columns = np.array([dof for row in solved.values() for dof in row], int)
    values = np.array([value for row in solved.values() for value in row.values()], float)
    values[np.abs(values) < _ROUNDING] = 0
    matrix = sparse.csr_matrix((values, columns, starts), (len(solved), rows.shape[1]))
    matrix.eliminate_zeros()
    return Substitution(np.array(list(solved), int), matrix)
