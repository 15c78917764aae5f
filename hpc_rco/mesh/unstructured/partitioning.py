"""Which process gets which cell."""

import ctypes

import numpy as np
from scipy import sparse

from hpc_rco.helpers.arrays import Array
from hpc_rco.parallel.petsc import PETSc, released


def bisect(centroids: Array, parts: int) -> Array:
    """Recursive coordinate bisection, which needs no library."""
    if parts == 1 or len(centroids) <= 1:
        return np.zeros(len(centroids), int)
    order = np.argsort(centroids[:, np.ptp(centroids, axis=0).argmax()], kind="stable")
    low, high = np.split(order, [len(order) * (parts // 2) // parts])
    owners = np.empty(len(order), int)
    owners[low] = bisect(centroids[low], parts // 2)
    owners[high] = bisect(centroids[high], parts - parts // 2) + parts // 2
    return owners


def _scotch_index_bytes() -> int | None:
    """The size of an index in the Scotch that PETSc is linked to, if it can be asked."""
    try:
        return ctypes.CDLL(PETSc.__file__).SCOTCH_numSizeof()
    except (OSError, AttributeError):
        return None


def graph_partitioner() -> str | None:
    """PETSc hands Scotch its own index arrays, and Debian's 64-bit PETSc has a 32-bit Scotch."""
    index_bytes = np.dtype(PETSc.IntType).itemsize
    if PETSc.Sys.hasExternalPackage("ptscotch") and (_scotch_index_bytes() or 4) == index_bytes:
        return "ptscotch"
    return "parmetis" if PETSc.Sys.hasExternalPackage("parmetis") else None


def partition(adjacency: sparse.csr_matrix, centroids: Array, parts: int) -> Array:
    """By PETSc's graph partitioner where it has one. This process works alone."""
    method = graph_partitioner()
    if method is None or parts == 1 or len(centroids) < 16 * parts:
        return bisect(centroids, parts)
    adjacency = adjacency.sorted_indices()
    starts = adjacency.indptr.astype(PETSc.IntType)
    columns = adjacency.indices.astype(PETSc.IntType)
    csr = starts, columns, np.ones(adjacency.nnz)
    graph = PETSc.Mat().createAIJ(adjacency.shape, csr=csr, comm=PETSc.COMM_SELF)
    partitioner = PETSc.MatPartitioning().create(PETSc.COMM_SELF)
    owners, options = PETSc.IS(), PETSc.Options()
    with released(partitioner, owners, graph):
        partitioner.setAdjacency(graph)
        partitioner.setType(method)
        options["mat_partitioning_nparts"] = parts  # petsc4py has no other way to set it
        partitioner.setFromOptions()
        options.delValue("mat_partitioning_nparts")
        partitioner.apply(owners)
        result = owners.getIndices().astype(int)
    return result


def curve_order(points: Array) -> Array:
    """Positions along a Z-order curve. Sorting by them puts neighbours close in memory."""
    extent = np.ptp(points, axis=0).max().clip(1e-300)
    cells = ((points - points.min(axis=0)) / extent * 1023).astype(np.int64)
    dim, positions = points.shape[1], np.zeros(len(points), np.int64)
    for bit in range(10):
        for axis in range(dim):
            positions |= (cells[:, axis] >> bit & 1) << (bit * dim + axis)
    return positions
