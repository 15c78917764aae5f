"""Connected components."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from hpc_rco.helpers.arrays import Array


def components(count: int, first: Array, second: Array) -> Array:
    """A label from 0 for each of `count` things, which the pairs (first, second) share."""
    links = sparse.csr_matrix((np.ones(len(first), bool), (first, second)), (count, count))
    return connected_components(links, directed=False)[1]
