"""Which filter a mesh gets, and how wide it is."""

import logging
from typing import Protocol

import numpy as np

from hpc_rco.config.design import DesignConfig
from hpc_rco.design import grid_filter
from hpc_rco.helpers.arrays import Array
from hpc_rco.mesh.base import Mesh
from hpc_rco.mesh.grid.box import Grid
from hpc_rco.parallel.collective import total

log = logging.getLogger(__name__)


class LinearMap(Protocol):
    """On a value per owned cell. All calls are collective."""

    def apply(self, values: Array) -> Array: ...

    def adjoint(self, gradient: Array) -> Array: ...

    def close(self) -> None: ...


def adjoints(linear: LinearMap, gradients: list[Array]) -> list[Array]:
    """The adjoint of each gradient, in one pass where the map has a method for that."""
    if at_once := getattr(linear, "adjoints", None):
        return list(at_once(np.array(gradients)))
    return [linear.adjoint(gradient) for gradient in gradients]


def default_radius(mesh: Mesh) -> float:
    """Three bricks, below which thin members come out touching only at corners. Collective.

    Several simplices fill one `cell_size`, so two of those reach as many cells.
    """
    shapes = [] if isinstance(mesh, Grid) else [block.shape for block in mesh.blocks()]
    has_others = total(mesh.comm, any(len(shape.faces) != 2 * mesh.dim for shape in shapes))
    return float(f"{(2 if has_others else 3) * mesh.cell_size:.6g}")


def filter_radius(mesh: Mesh, config: DesignConfig) -> float:
    """A member size sets it. Under the default, too few cells would show a core. Collective."""
    if config.radius or not config.min_size:
        return config.radius or default_radius(mesh)
    return min(max(config.min_size, default_radius(mesh)), 2 * config.min_size)


def build_filter(mesh: Mesh, name: str, radius: float) -> LinearMap | None:
    """The named filter, or None if it would change nothing. Collective."""
    if name == "none":
        return None
    if name == "helmholtz":
        from hpc_rco.design.helmholtz import HelmholtzFilter

        return HelmholtzFilter(mesh, radius)
    if isinstance(mesh, Grid):
        weigh = grid_filter.cone_weights if name == "cone" else grid_filter.nodal_weights
        weights = weigh(mesh, radius)
        if np.count_nonzero(weights > 1e-12 * radius) > 1:
            return grid_filter.GridFilter(mesh, weights)
    else:
        from hpc_rco.design.mesh_filter import ConeFilter, NodalFilter

        result = ConeFilter(mesh, radius) if name == "cone" else NodalFilter(mesh, radius)
        if result.reaches_neighbours:
            return result
    if mesh.cell_count > 1:
        log.warning(
            "design.radius = %g reaches no neighbour of any cell, so nothing is filtered and "
            "checkerboards may form; try radius = %.3g",
            radius,
            default_radius(mesh),
        )
    return None
