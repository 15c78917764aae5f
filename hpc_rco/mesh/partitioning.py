"""Which rank gets which cell."""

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


def graph_partitioner() -> str | None:
    return next(
        (name for name in ("ptscotch", "parmetis") if PETSc.Sys.hasExternalPackage(name)), None
    )


def partition(adjacency: sparse.csr_matrix, centroids: Array, parts: int) -> Array:
    """By PETSc's graph partitioner where it has one. This rank works alone."""
    method = graph_partitioner()
    if method is None or parts == 1 or len(centroids) < 16 * parts:
        return bisect(centroids, parts)
    adjacency = adjacency.sorted_indices()
    csr = (
        adjacency.indptr.astype(PETSc.IntType),
        adjacency.indices.astype(PETSc.IntType),
        np.ones(adjacency.nnz),
    )
    graph = PETSc.Mat().createAIJ(adjacency.shape, csr=csr, comm=PETSc.COMM_SELF)
    options = PETSc.Options()
    with released(PETSc.MatPartitioning().create(PETSc.COMM_SELF), PETSc.IS(), graph) as (
        partitioner,
        owners,
        _,
    ):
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
    cells = (
        (points - points.min(axis=0)) / np.ptp(points, axis=0).max().clip(1e-300) * 1023
    ).astype(np.int64)
    dim = points.shape[1]
    return np.sum(
        [(cells >> bit & 1) @ (1 << np.arange(dim)) << bit * dim for bit in range(10)], axis=0
    )
