"""The least thickness of a member. Everything here is collective.

Under a cone filter of radius R, a member whose filtered field just reaches the level
1/2 + (d / R)**2 / 4 is d thick at the level 1/2 (Trillet, Duysinx and Fernandez, arXiv
2101.08605). Call the cells above that level the *core*. Material counts only within about d / 2
of the core, so a thinner member has no density, and carries nothing in any response.
"""

import numpy as np

from hpc_rco.config.regions import AXES
from hpc_rco.design.filters import build_filter
from hpc_rco.design.projection import Field, step
from hpc_rco.design.surface_layer import SurfaceLayer
from hpc_rco.errors import InputError
from hpc_rco.helpers.arrays import Array
from hpc_rco.mesh.base import Mesh
from hpc_rco.mesh.grid.box import Grid

_FEWEST_CELLS = 2  # across a member
#: The radius of the search for the core, in sizes. Its weights fade, so it reaches about a half.
_SEARCH = 0.65
#: The share of the core's height above 1/2 that is asked for, as a soft maximum falls short.
#: A mesh has no rows of cells to round a member up to, and so needs more.
_ALLOWANCE_ON_GRID, _ALLOWANCE_ON_MESH = 0.76, 0.86
#: The beta at which thin members have lost half of their density. Before, the layout must form.
_ONSET = 4.0
_PRICE_IF_MINIMIZED = 3.0
_LATE_BETA = 64.0


def _longest_edge(mesh: Mesh) -> float:
    return float(mesh.spacing.max()) if isinstance(mesh, Grid) else mesh.cell_size


def nearest_possible_size(mesh: Mesh, wanted: float) -> float | None:
    """The nearest size that the cells resolve and that fits in the part, if there is any."""
    least = _FEWEST_CELLS * _longest_edge(mesh)
    size = min(max(wanted, least), float(np.ptp(mesh.bounds, axis=0).min()))
    return None if size < least * (1 - 1e-6) else size


def _refuse_unresolved(mesh: Mesh, size: float, cell: float) -> None:
    if size < _FEWEST_CELLS * cell * (1 - 1e-6):
        raise InputError(
            f"design.min_size = {size:g} is less than {_FEWEST_CELLS} cells of {cell:.4g}, which "
            f"cannot resolve it; use cells of {size / _FEWEST_CELLS:.4g} or less, or a min_size of "
            f"{_FEWEST_CELLS * cell:.7g} or more"
        )
    extents = np.ptp(mesh.bounds, axis=0)
    if size > extents.min() * (1 + 1e-6):
        raise InputError(
            f"design.min_size = {size:g} is more than the whole part, which is "
            f"{extents.min():.6g} thick along {AXES[extents.argmin()]}"
        )


def core_level(mesh: Mesh, size: float | None, radius: float) -> float:
    """What the filtered field reaches in a member of this size, or else of two cells."""
    size = size or min(_FEWEST_CELLS * mesh.cell_size, radius)
    allowance = _ALLOWANCE_ON_GRID if isinstance(mesh, Grid) else _ALLOWANCE_ON_MESH
    return 0.5 + allowance * (size / radius) ** 2 / 4


class MemberSize:
    def __init__(
        self, mesh: Mesh, size: float, radius: float, void: Array, open_axis: int | None
    ) -> None:
        """`radius` is that of the cone filter, and at least `size`. See `SurfaceLayer` too."""
        cell = _longest_edge(mesh)
        _refuse_unresolved(mesh, size, cell)
        height = (size / radius) ** 2 / 4
        self._level = core_level(mesh, size, radius)
        # Beside a thick member, the field falls from the core's level to 1/2 over this distance.
        skin = 0.9 * radius * (1 - np.sqrt(1 - 2 * height))
        # A member whose core has a centroid this far below the surface goes `size` below it.
        self.layer = SurfaceLayer(mesh, void, size - skin - mesh.centroid_spacing() / 2, open_axis)
        self._present = ~void
        self._around = build_filter(mesh, "cone", max(_SEARCH * size, 1.8 * cell))

    def from_beneath(self, field: Field) -> Field:
        """The field in which to look for cores. A kept skin is none, or fins would grow on it."""
        layer, present = self.layer, self._present
        return Field(
            present * layer.apply(field.values), lambda g: field.adjoint(layer.adjoint(present * g))
        )

    def backing(self, field: Field, beta: float) -> Field:
        """A factor on the density: 1 near the core, and towards 0 elsewhere as beta grows.

        It is a step of the soft maximum log(mean of exp(k field)) / k over the cells around.
        """
        sharpness = min(20 + 3 * beta, 200)
        raised = np.exp(sharpness * (field.values - 1))
        means = self._around.apply(raised) if self._around else raised
        near, slope = step(1 + np.log(means) / sharpness, 2 * beta, self._level)
        weight = beta**2 / (beta**2 + _ONSET**2)

        def adjoint(gradient: Array) -> Array:
            gradient = gradient * weight * slope / means
            gradient = self._around.adjoint(gradient) if self._around else gradient
            return field.adjoint(raised * gradient)

        return Field(1 - weight * (1 - near), adjoint)


def thin_price(beta: float, minimizes_volume: bool) -> float:
    """How many times its volume the material is charged that is too thin to count.

    At 1, a member gains nothing by fading. Above, one that has little to carry must thicken or go.
    Under a limit on the volume, that would take members away before the layout has formed.
    """
    return _PRICE_IF_MINIMIZED if minimizes_volume else 1 + min(beta / _LATE_BETA, 1) ** 2


def with_thin_at(price: float, density: Field, backing: Field, free: Array) -> Field:
    """The density, in which what is not backed counts `price` times in the `free` cells."""
    slope = (1 - price) * free
    factor = 1 + slope * (backing.values - 1)

    def adjoint(gradient: Array) -> Array:
        through_backing = backing.adjoint(gradient * slope * density.values)
        return density.adjoint(gradient * factor) + through_backing

    return Field(density.values * factor, adjoint)
