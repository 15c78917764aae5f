"""x -> mirror -> filter -> rules -> project -> solid and void -> moduli, and the way back."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from hpc_rco.config.design import DesignConfig
from hpc_rco.config.regions import Region
from hpc_rco.design.directional import DirectionalRules, Ruled, with_dear_filling, with_dear_grey
from hpc_rco.design.erosion import eroded
from hpc_rco.design.filters import LinearMap, adjoints, build_filter, filter_radius
from hpc_rco.design.member_size import MemberSize, core_level, thin_price, with_thin_at
from hpc_rco.design.projection import Adjoint, Field, heavy_simp, project, simp
from hpc_rco.errors import InputError
from hpc_rco.helpers.arrays import Array
from hpc_rco.mesh.base import Mesh
from hpc_rco.mesh.regions import select_cells
from hpc_rco.parallel.collective import total

#: The eroded design's void is no stiffer, or it would carry a light load in a member's place.
_ERODED_VOID = 1e-6


@dataclass
class Design:
    """All adjoints lead back to the filtered field."""

    density: Array
    moduli: Array
    modulus_slope: Array  # by the density
    adjoint: Adjoint = np.zeros_like
    #: The density whose volume steers the optimizer, if thin or grey material costs extra.
    charged: Field | None = None
    #: With solid regions that must be held up while printed: what each cell rests on.
    support: Field | None = None
    #: The density whose volume a limit must allow, if thin members have yet to be paid for.
    owed: Array | None = None
    #: Makes the design in which only the cores of members are solid, once there is a projection.
    eroded: Callable[[], "Design"] | None = None


class DesignChain:
    """Everything is collective."""

    def __init__(
        self,
        mesh: Mesh,
        config: DesignConfig,
        thickness: Array | float = 1.0,
        heavy: bool = False,
        minimizes_volume: bool = False,
    ) -> None:
        """`thickness` is that of each owned cell of a 2D mesh. Loads act on a `heavy` design."""
        self._simp = heavy_simp if heavy else simp
        self._minimizes_volume = minimizes_volume
        self._config, self._comm, self._maps = config, mesh.comm, list[LinearMap]()
        if config.symmetry:
            from hpc_rco.design.mirror import Mirror

            self._maps += [Mirror(mesh, axis) for axis in sorted(set(config.symmetry))]
        self.rules = DirectionalRules(mesh, config) if config.directions() else None
        self.solid, self.void = self._solid_and_void(mesh)
        #: Which cells the optimizer may change.
        self.free = ~(self.solid | self.void)
        self._passive = np.flatnonzero(~self.free)
        self.radius = filter_radius(mesh, config)
        self._size, even_axis = None, self.rules.even_axis if self.rules else None
        if config.min_size:
            self._size = MemberSize(mesh, config.min_size, self.radius, self.void, even_axis)
        self._core_level = core_level(mesh, config.min_size, self.radius)
        self._maps += filter(None, [build_filter(mesh, config.filter, self.radius)])
        # Material that is cut from the surface after these rules would leave an undercut there.
        self._fills_surface = bool(config.draw or config.print_direction)
        if self._size and self._fills_surface:
            self._maps.append(self._size.layer)
        volumes = mesh.volumes() * thickness
        #: The volume of the solid part, and each cell's share of it.
        self.whole_volume = total(mesh.comm, volumes.sum())
        self.shares = volumes / self.whole_volume

    def _with_images(self, cells: Array) -> Array:
        """With their mirror images, and the cells that are extruded with them."""
        for mirror in self._maps:
            cells = mirror.apply(1.0 * cells) > 0
        return self.rules.extended(cells) if self.rules else cells

    def _cells(self, mesh: Mesh, regions: list[Region], name: str) -> list[Array]:
        return [
            self._with_images(select_cells(mesh, region, f"design.{name}[{index}]"))
            for index, region in enumerate(regions)
        ]

    def _solid_and_void(self, mesh: Mesh) -> tuple[Array, Array]:
        config, none = self._config, np.zeros(len(mesh.cell_ids), bool)
        solid = np.any([none, *self._cells(mesh, config.solid, "solid")], axis=0)
        voids = self._cells(mesh, config.void, "void")
        void = np.any([none, *voids], axis=0)
        if overlap := total(mesh.comm, int((solid & void).sum())):
            once = f", once both are extruded along {config.extrude}" if config.extrude else ""
            raise InputError(f"design.solid and design.void share {overlap} cells{once}")
        if self.rules:
            void = self._with_images(void | self.rules.ways_out(voids, solid))
            self.rules.settle(solid, void)
        return solid, void

    def pinned(self, x: Array) -> Array:
        """`x`, with 1 in the solid cells and 0 in the void ones."""
        return np.where(self.free, x, self.solid)

    def filtered(self, x: Array) -> Array:
        for linear in self._maps:
            x = linear.apply(x)
        return x

    def _held(self, field: Field) -> Field:
        """With the solid and void cells set."""
        if not len(self._passive):
            return field
        return Field(self.pinned(field.values), lambda g: field.adjoint(g * self.free))

    def _projected(self, field: Field, beta: float) -> Field:
        density, slope = project(self._config.projection, field.values.clip(0, 1), beta)
        if self._config.filter == "helmholtz":  # which can overshoot on badly shaped cells
            slope[(field.values < -1e-9) | (field.values > 1 + 1e-9)] = 0
        return self._held(Field(density.clip(0, 1), lambda g: field.adjoint(g * slope)))

    def _ruled(self, field: Field, beta: float) -> Ruled:
        if not self.rules:
            return Ruled(self._held(field) if self._size else field)
        if self._config.filter == "helmholtz":
            field = self._projected(field, 0)  # which only clips
        ruled = self.rules.apply(self._held(field), beta)
        return Ruled(self._held(ruled.field), ruled.support, ruled.undrawn)

    def _design(self, filtered: Array, penalty: float, beta: float) -> Design:
        field, charged, late_beta = Field.start(filtered), None, beta
        if self._config.projection == "exponential":
            # It rises so near 0 that, after the rules, it would magnify their smoothing.
            field, late_beta = self._projected(field, beta), 0
        ruled = self._ruled(field, beta)
        # Starting anew lets the branches below join before they go back through the rules.
        field = Field.start(ruled.field.values)
        density = whole = self._projected(field, late_beta)
        owed = backing = None
        if self._size and beta:
            cores = field if self._fills_surface else self._size.from_beneath(field)
            backing = self._size.backing(cores, beta)
            backing = self.rules.evened(backing) if self.rules else backing
            price = thin_price(beta, self._minimizes_volume)
            charged = with_thin_at(price, density, backing, self.free)
            owed = None if self._minimizes_volume else charged.values
            density = with_thin_at(0, density, backing, self.free)
        if self.rules and self.rules.favours_grey:
            charged = with_dear_grey(density, charged or density, penalty).after(ruled.field)
        elif charged:
            charged = charged.after(ruled.field)
        if charged and ruled.undrawn:
            undrawn = self._projected(ruled.undrawn, late_beta)
            charged = with_dear_filling(whole.after(ruled.field), undrawn, charged)
        floor = self._config.min_stiffness

        def erode() -> Design:
            cores = self._held(eroded(density, field, backing, beta, self._core_level))
            moduli, slope = self._simp(cores.values, penalty, min(floor, _ERODED_VOID))
            return Design(cores.values, moduli, slope, cores.after(ruled.field).adjoint)

        design = Design(density.values, *self._simp(density.values, penalty, floor))
        design.adjoint, design.eroded = (
            density.after(ruled.field).adjoint,
            erode if late_beta else None,
        )
        design.charged, design.support, design.owed = charged, ruled.support, owed
        return design

    def density(self, filtered: Array, beta: float) -> Array:
        return self._design(filtered, 1, beta).density

    def forward(self, x: Array, penalty: float, beta: float) -> Design:
        return self._design(self.filtered(x), penalty, beta)

    def of_density(self, density: Array, penalty: float) -> Design:
        """The design that has this density, with no filter or projection."""
        return Design(density, *self._simp(density, penalty, self._config.min_stiffness))

    def backward(self, gradients: list[tuple[Design | Field, Array]]) -> list[Array]:
        """From gradients, each by a density or a field, to those by x: 0 where x is pinned."""
        found = [np.array(field.adjoint(gradient)) for field, gradient in gradients]
        for linear in reversed(self._maps):
            found = adjoints(linear, found)
        for gradient in found:
            gradient[self._passive] = 0
        return found

    def volume(self, density: Array) -> float:
        return total(self._comm, self.shares @ density)

    def greyness(self, density: Array) -> float:
        """From 0 for solid and void alone to 1 for a density of a half everywhere."""
        return 4 * self.volume(density * (1 - density))

    def close(self) -> None:
        for linear in self._maps:
            linear.close()
