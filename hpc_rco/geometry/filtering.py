"""Smooth a field on the vertices of a surface, along that surface."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from hpc_rco.geometry.surface import Surface, area_vectors, lengths
from hpc_rco.helpers.arrays import Array


class SurfaceFilter:
    """A weighted sum of Helmholtz filters (1 - l^2 Laplacian)^-1, with a length l for each.

    It keeps a constant, and is its own adjoint under the `areas`.
    """

    def __init__(self, surface: Surface, weights: Array, scales: dict[float, float]) -> None:
        """Each facet counts by its entry of `weights`. `scales` maps lengths to shares."""
        count, dim, self._shares = len(surface.points), surface.dim, list(scales.values())
        self.facet_areas = areas = weights * lengths(area_vectors(surface.corners))
        #: Of each vertex.
        self.areas = np.bincount(surface.facets.ravel(), np.repeat(areas / dim, dim), count)
        # Exact for equilateral facets, and never negative, as cotangent weights can be.
        starts, ends = surface.facets.ravel(), np.roll(surface.facets, -1, axis=1).ravel()
        spans = lengths(surface.points[ends] - surface.points[starts]).clip(0.2 * min(scales))
        links = np.repeat(areas * (2 / 3 if dim == 3 else 1 / 2), dim) / spans**2
        graph = sparse.csr_matrix((links, (starts, ends)), (count, count))
        laplacian = sparse.csgraph.laplacian(graph + graph.T)
        self._factors = [
            splu((sparse.diags(self.areas) + length**2 * laplacian).tocsc()) for length in scales
        ]

    def apply(self, values: Array) -> Array:
        return self.spread(self.areas * values)

    def spread(self, totals: Array) -> Array:
        """The filtered field, from each vertex's area times its value."""
        return np.sum([s * each.solve(totals) for s, each in zip(self._shares, self._factors)], 0)
