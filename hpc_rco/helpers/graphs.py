"""Graphs as Boolean sparse matrices, and their connected components."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from hpc_rco.helpers.arrays import Array


def incidence(rows: Array, columns: Array, shape: tuple[int, int]) -> sparse.csr_matrix:
    """A Boolean matrix that is true at each (row, column)."""
    return sparse.csr_matrix((np.ones(len(rows), bool), (rows, columns)), shape)


def components(count: int, first: Array, second: Array) -> Array:
    """A label from 0 for each of `count` things, which the pairs (first, second) share."""
    return connected_components(incidence(first, second, (count, count)), directed=False)[1]
