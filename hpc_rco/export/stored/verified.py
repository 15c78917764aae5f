"""The mesh of a verified part. It is all solid, so its surface is its own skin, unsmoothed."""

from functools import cached_property

import numpy as np

from hpc_rco.export.stored.unstructured import StoredUnstructured
from hpc_rco.geometry.surface import FREE, Surface
from hpc_rco.helpers.arrays import Array


class StoredVerified(StoredUnstructured):
    @cached_property
    def skin(self) -> Array:
        """The corner nodes (n, 3) of each triangle of the `sketch`."""
        return self._simplices.skin[0]

    @cached_property
    def corners(self) -> Array:
        """The corner nodes (cells, dim + 1) of its triangles or tetrahedra."""
        return self._simplices.corners

    def _make_surface(self) -> Surface:
        nodes, triangles = np.unique(self.skin, return_inverse=True)
        return Surface(self.points[nodes], triangles.reshape(-1, 3), np.full(len(self.skin), FREE))
