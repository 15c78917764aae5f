"""x -> mirror -> filter -> project -> solid and void -> moduli, and the way back."""

from dataclasses import dataclass

import numpy as np

from hpc_rco.config.design import DesignConfig
from hpc_rco.config.regions import Region
from hpc_rco.design.filters import LinearMap, build_filter, filter_radius
from hpc_rco.design.member_size import MemberSize
from hpc_rco.design.projection import Adjoint, heavy_simp, project, simp
from hpc_rco.design.surface_layer import SurfaceLayer
from hpc_rco.errors import InputError
from hpc_rco.helpers.arrays import Array
from hpc_rco.mesh.base import Mesh
from hpc_rco.mesh.regions import select_cells
from hpc_rco.parallel.collective import total

#: Material that is too thin to count is charged this many times its volume. Otherwise a member
#: that has little to carry would stay half faded, where it should thicken or go.
_THIN_PRICE = 4.0


@dataclass
class Field:
    density: Array
    adjoint: Adjoint  # from the density to the filtered field


@dataclass
class Design(Field):
    moduli: Array
    modulus_slope: Array  # by the density
    #: With a member size, the density whose volume steers the optimizer.
    charged: Field | None = None


class DesignChain:
    """Everything is collective."""

    def __init__(
        self, mesh: Mesh, config: DesignConfig, thickness: Array | float = 1.0, heavy: bool = False
    ) -> None:
        """`thickness` is that of each owned cell of a 2D mesh. Loads act on a `heavy` design."""
        self._simp = heavy_simp if heavy else simp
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
        self.radius = filter_radius(mesh, config)
        self._size = MemberSize(mesh, config.min_size, self.radius) if config.min_size else None
        self._maps += filter(None, [build_filter(mesh, config.filter, self.radius)])
        if self._size:
            self._maps.append(SurfaceLayer(mesh, self.void, self._size.depth, None))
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

    def _projected(self, filtered: Array, beta: float) -> tuple[Field, Field | None]:
        """The density, and the one that is charged if that differs."""
        field = filtered.clip(0, 1)
        plain, slope = project(self._config.projection, field, beta)
        if self._config.filter == "helmholtz":  # which can overshoot on badly shaped cells
            slope[(filtered < -1e-9) | (filtered > 1 + 1e-9)] = 0
        plain[self._passive], slope[self._passive] = self.solid[self._passive], 0
        plain.clip(0, 1, out=plain)
        if not (self._size and beta):
            return Field(plain, lambda gradient: gradient * slope), None
        backing, by_field = self._size.backing(self.pinned(field), beta)
        unbacked = (1 - backing) * self.free

        def with_thin_at(price: float) -> Field:
            factor = 1 + (price - 1) * unbacked

            def adjoint(gradient: Array) -> Array:
                through_backing = by_field(gradient * plain * self.free) * self.free
                return gradient * factor * slope + (1 - price) * through_backing

            return Field(plain * factor, adjoint)

        return with_thin_at(0), with_thin_at(_THIN_PRICE)

    def density(self, filtered: Array, beta: float) -> Array:
        return self._projected(filtered, beta)[0].density

    def forward(self, x: Array, penalty: float, beta: float) -> Design:
        field, charged = self._projected(self.filtered(x), beta)
        moduli, modulus_slope = self._simp(field.density, penalty, self._config.min_stiffness)
        return Design(field.density, field.adjoint, moduli, modulus_slope, charged)

    def of_density(self, density: Array, penalty: float) -> Design:
        """The design that has this density, with no filter or projection."""
        return Design(
            density, np.zeros_like, *self._simp(density, penalty, self._config.min_stiffness)
        )

    def backward(self, field: Field, by_density: Array) -> Array:
        """From a gradient by the density to the gradient by x, which is 0 where x is pinned."""
        gradient = field.adjoint(by_density)
        for linear in reversed(self._maps):
            gradient = linear.adjoint(gradient)
        gradient[self._passive] = 0
        return gradient

    def volume(self, density: Array) -> float:
        return total(self._comm, self.shares @ density)

    def close(self) -> None:
        for linear in self._maps:
            linear.close()
