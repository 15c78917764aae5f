"""What an exporter may ask of a stored grid or mesh."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from functools import cached_property
from typing import Any

import h5py
import numpy as np
from matplotlib.axes import Axes

from hpc_rco.export.formats.vtk_layouts import Layout
from hpc_rco.geometry.surface import Surface
from hpc_rco.helpers.arrays import Array


class StoredMesh(ABC):
    """Surfaces are triangles (n, 3, 3) that face outward, in the part's own coordinates."""

    #: Whether its coordinates come from CAD, where z points up.
    from_cad = True

    def __init__(self, result: h5py.File) -> None:
        self.result = result
        self.bounds: Array = result["mesh"].attrs["bounds"]  # (2, dim)
        self.dim: int = self.bounds.shape[1]

    @cached_property
    def surface(self) -> Surface:
        """The design's smooth, closed surface, whole. A 2D design is extruded."""
        return self._make_surface()

    def triangle_batches(self) -> Iterable[Array]:
        """The same, in batches that need not fit in memory together."""
        return [self.surface.corners]

    @abstractmethod
    def _make_surface(self) -> Surface: ...

    @abstractmethod
    def cell_sizes(self, points: Array) -> Array:
        """The typical edge length of the cells at some points (n, 3)."""

    def typical_cell(self) -> Array | float:
        """The edges (dim,) of a grid's cells, or that of a cube of a mesh's median volume."""
        return np.median(self.result["mesh/volumes"]) ** (1 / self.dim)

    @abstractmethod
    def solid_volume(self) -> float:
        """The volume of the cells whose density is 1/2 or more."""

    @abstractmethod
    def sketch(self) -> Array:
        """The surface of a 3D design, coarse enough to draw."""

    @abstractmethod
    def half_sketch(self, axis: int, side: float) -> tuple[Array, float]:
        """The same without the half on that `side` (+1 or -1) of `axis`, and where it is cut."""

    @abstractmethod
    def paint(self, axes: Axes, name: str, **shades: Any) -> Any:
        """Draw a cell field of a 2D design, with Matplotlib's `shades`. Returns the artist."""

    @abstractmethod
    def describe_for_vtk(self, root: h5py.Group) -> Layout:
        """Write the points and cells into a VTKHDF group."""
