"""x -> mirror -> filter -> project -> solid and void -> moduli, and the way back."""

import logging
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from hpc_rco.config.design import DesignConfig
from hpc_rco.config.regions import Region
from hpc_rco.design import grid_filter
from hpc_rco.design.projection import project, simp
from hpc_rco.errors import InputError
from hpc_rco.helpers.arrays import Array
from hpc_rco.mesh.base import Mesh
from hpc_rco.mesh.grid import Grid
from hpc_rco.mesh.regions import select_cells
from hpc_rco.parallel.collective import total

log = logging.getLogger(__name__)


class LinearMap(Protocol):
    """On a value per owned cell. All calls are collective."""

    def apply(self, values: Array) -> Array: ...

    def adjoint(self, gradient: Array) -> Array: ...

    def close(self) -> None: ...


@dataclass
class Design:
    density: Array
    moduli: Array
    density_slope: Array | float  # by the filtered field
    modulus_slope: Array  # by the density


def default_radius(mesh: Mesh) -> float:
    """Three bricks, below which thin members come out touching only at corners. Collective.

    Several simplices fill one `cell_size`, so two of those reach as many cells.
    """
    shapes = [] if isinstance(mesh, Grid) else [block.shape for block in mesh.blocks()]
    has_others = total(mesh.comm, any(len(shape.faces) != 2 * mesh.dim for shape in shapes))
    return float(f"{(2 if has_others else 3) * mesh.cell_size:.6g}")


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
        from hpc_rco.design.mesh_filter import ConeAverage, NodalFilter

        cone = name == "cone"
        result = (
            ConeAverage(mesh, mesh.centroids(), mesh.volumes(), radius)
            if cone
            else NodalFilter(mesh, radius)
        )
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


class DesignChain:
    """Everything is collective."""

    def __init__(self, mesh: Mesh, config: DesignConfig, thickness: Array | float = 1.0) -> None:
        """`thickness` is that of each owned cell of a 2D mesh."""
        self._config, self._comm, self._maps = config, mesh.comm, list[LinearMap]()
        if config.symmetry:
            from hpc_rco.design.mirror import Mirror

            self._maps += [Mirror(mesh, axis) for axis in sorted(set(config.symmetry))]
        self.solid = self._cells(mesh, config.solid, "solid")
        self.void = self._cells(mesh, config.void, "void")
        if overlap := total(mesh.comm, int((self.solid & self.void).sum())):
            raise InputError(f"design.solid and design.void share {overlap} cells")
        #: Which cells the optimizer may change.
        self.free = ~(self.solid | self.void)
        self._passive = np.flatnonzero(~self.free)
        self.radius = config.radius or default_radius(mesh)
        self._maps += filter(None, [build_filter(mesh, config.filter, self.radius)])
        volumes = mesh.volumes() * thickness
        #: The volume of the solid part, and each cell's share of it.
        self.whole_volume = total(mesh.comm, volumes.sum())
        self.shares = volumes / self.whole_volume

    def _cells(self, mesh: Mesh, regions: list[Region], name: str) -> Array:
        """The cells in any of the regions, and their mirror images."""
        selected = np.zeros(len(mesh.cell_ids), bool)
        for index, region in enumerate(regions):
            selected |= select_cells(mesh, region, f"design.{name}[{index}]")
        for mirror in self._maps:
            selected = mirror.apply(1.0 * selected) > 0
        return selected

    def pinned(self, x: Array) -> Array:
        """`x`, with 1 in the solid cells and 0 in the void ones."""
        return np.where(self.free, x, self.solid)

    def filtered(self, x: Array) -> Array:
        for linear in self._maps:
            x = linear.apply(x)
        return x

    def density(self, filtered: Array, beta: float) -> tuple[Array, Array]:
        """The density and its derivative by the filtered field."""
        density, slope = project(self._config.projection, filtered.clip(0, 1), beta)
        if self._config.filter == "helmholtz":  # which can overshoot on badly shaped cells
            slope[(filtered < -1e-9) | (filtered > 1 + 1e-9)] = 0
        density[self._passive], slope[self._passive] = self.solid[self._passive], 0
        return density.clip(0, 1, out=density), slope

    def forward(self, x: Array, penalty: float, beta: float) -> Design:
        density, slope = self.density(self.filtered(x), beta)
        return self.of_density(density, penalty, slope)

    def of_density(self, density: Array, penalty: float, slope: Array | float = 0.0) -> Design:
        """The design that has this density, with no filter or projection."""
        moduli, modulus_slope = simp(density, penalty, self._config.min_stiffness)
        return Design(density, moduli, slope, modulus_slope)

    def backward(self, design: Design, by_density: Array) -> Array:
        """From a gradient by the density to the gradient by x, which is 0 where x is pinned."""
        gradient = by_density * design.density_slope
        for linear in reversed(self._maps):
            gradient = linear.adjoint(gradient)
        gradient[self._passive] = 0
        return gradient

    def volume(self, density: Array) -> float:
        return total(self._comm, self.shares @ density)

    def close(self) -> None:
        for linear in self._maps:
            linear.close()
