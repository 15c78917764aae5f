"""The rules that have a direction, in their order: extrude, print, draw. All is collective.

Printing and drawing take maxima and minima, which commute with a projection. So they can work on
the filtered field, where a gradient reaches beyond the surface, and still hold for the density.
"""

import logging
from dataclasses import dataclass

import numpy as np

from hpc_rco.config.design import DesignConfig
from hpc_rco.config.regions import AXES
from hpc_rco.design.draw import Draw
from hpc_rco.design.extrusion import Extrusion
from hpc_rco.design.overhang import Overhang
from hpc_rco.design.projection import Adjoint, Field
from hpc_rco.errors import InputError
from hpc_rco.helpers.arrays import Array
from hpc_rco.mesh.base import Mesh
from hpc_rco.mesh.grid.box import Grid
from hpc_rco.mesh.grid.columns import Box
from hpc_rco.parallel.collective import total

log = logging.getLogger(__name__)

#: The user's regions may force this share of all cells to break a rule, as a bore's crown does.
_FEW = 1e-3
_GREY_PRICE = 1.5  # for each unit of the penalty above 1
#: A support just above 1/2 would hold all that rests on it grey, so it counts for this much more.
#: With a member size it may not: a support must be as thick as any other member.
_SUPPORT_GAIN = 0.5
_SHARP = 1e3  # a beta at which the maps are exact on solid and void


@dataclass
class Ruled:
    field: Field
    #: What each cell rests on while it is printed, if any solid region needs to be held up.
    support: Field | None = None
    #: The field before the draw filled its undercuts, if that filling costs extra.
    undrawn: Field | None = None


def with_dear_grey(density: Field, charged: Field, penalty: float) -> Field:
    """`charged`, plus c d (1 - d) / (1 + c d) for the density d, where c grows with the penalty.

    One cell decides a whole column or cone, which lets the field lie flat at the threshold, where
    no projection helps. A deep grey beam is then as stiff as a solid one of the same weight.
    """
    c, d = _GREY_PRICE * (penalty - 1), density.values
    slope = (1 + c) / (1 + c * d) ** 2 - 1
    return Field(
        charged.values + c * d * (1 - d) / (1 + c * d),
        lambda gradient: charged.adjoint(gradient) + density.adjoint(gradient * slope),
    )


def with_dear_filling(drawn: Field, undrawn: Field, charged: Field) -> Field:
    """`charged`, plus once more the density that the draw has added.

    Otherwise a column's outermost cell alone holds it up. The column could then only fade as a
    whole, and never grow shorter, since the cells behind have no gradient.
    """
    return Field(
        charged.values + drawn.values - undrawn.values,
        lambda gradient: (
            charged.adjoint(gradient) + drawn.adjoint(gradient) - undrawn.adjoint(gradient)
        ),
    )


def _grid_for(mesh: Mesh, config: DesignConfig) -> Grid:
    for rule, axes in config.directions().items():
        if not isinstance(mesh, Grid):
            raise InputError(
                f"design.{rule} works along the rows of a grid, which this mesh has not; put the "
                "part on a grid with mesh.cell_size"
            )
        if "z" in axes and mesh.dim == 2:
            raise InputError(f"design.{rule} names z, but the mesh is 2D")
    assert isinstance(mesh, Grid)
    return mesh


class DirectionalRules:
    """Cell arrays hold the owned cells. Call `settle` before `apply`."""

    def __init__(self, mesh: Mesh, config: DesignConfig) -> None:
        self._grid = grid = _grid_for(mesh, config)
        self._config, self._box = config, Box(grid)
        self.even_axis = AXES.index(config.extrude) if config.extrude else None
        self._extrusion = None if self.even_axis is None else Extrusion(grid, self.even_axis)
        # An extrusion's holes go right through, so a side along its axis reaches them all.
        is_drawn = config.draw and all(side[1] != config.extrude for side in config.draw)
        self._draw = Draw(grid, config.draw) if is_drawn and config.draw else None
        self.favours_grey = bool(self._draw or config.print_direction)
        # It costs stiffness, and is not needed where a grey wall can turn thin and solid, in 3D,
        # or where a member size takes all that is grey away.
        self._has_dear_filling = (grid.dim == 2 or bool(config.extrude)) and not config.min_size
        self._overhang: Overhang | None = None
        #: The solid cells that free cells must hold up.
        self.to_support = np.zeros(len(grid.cell_ids), bool)
        self.needs_support = False

    def _count(self, cells: Array) -> int:
        return total(self._grid.comm, int(cells.sum()))

    def evened(self, field: Field) -> Field:
        """The mean along the axis of extrusion, if there is one."""
        if not (extrusion := self._extrusion):
            return field
        return Field(
            self._box.pick(extrusion.apply(self._box.fill(field.values))),
            lambda gradient: field.adjoint(
                self._box.pick(extrusion.adjoint(self._box.fill(gradient)))
            ),
        )

    def _through(self, cells: Array) -> Array:
        """The box of these cells and of all, absent or not, that are extruded with them."""
        box = self._box.fill(cells)
        return self._extrusion.apply(1.0 * box) > 0 if self._extrusion else box

    def extended(self, cells: Array) -> Array:
        return self._box.pick(self._through(cells))

    def _contradiction(self, count: int, what: str, remedy: str) -> None:
        if count > _FEW * self._grid.cell_count:
            raise InputError(f"{what} in {count} cells; {remedy}")
        if count:
            log.warning("%s in %d cells, which will break the rule", what, count)

    def ways_out(self, voids: list[Array], solid: Array) -> Array:
        """The cells that must be void too, so that the draw reaches these void regions."""
        ways, blocked = np.zeros(len(solid), bool), 0
        if not (self._draw and voids):
            return ways
        free = ~solid & ~np.any(voids, axis=0)
        for region in voids:
            boxes = map(self._through, (region, free & ~ways, solid))
            way, count = self._draw.open_up(*boxes)
            ways, blocked = ways | self._box.pick(way), blocked + count
        self._contradiction(
            blocked,
            "design.solid hides design.void from every side of design.draw",
            "add a side that sees the void, or leave the void out and drill it afterwards",
        )
        if count := self._count(ways & free):
            log.info("note: %d more cells are void, so that design.draw reaches design.void", count)
        return ways

    def settle(self, solid: Array, void: Array) -> None:
        """Take the final solid and void cells, and refuse those that cannot be printed."""
        grid, direction = self._grid, self._config.print_direction
        if direction is None:
            return
        axis = AXES.index(direction[1])
        if axis != self.even_axis:
            self._refuse_flat_cells(axis)
        kept, gain = self._box.fill(solid), 0 if self._config.min_size else _SUPPORT_GAIN

        def fullest(allowed: Array) -> tuple[Overhang, Array]:
            """The map, and which cells have a support if all that are allowed are wanted."""
            box = self._box.fill(allowed)
            overhang = Overhang(grid, direction, box, kept, gain, self.even_axis)
            return overhang, self._box.pick(overhang.apply(1.0 * box, _SHARP).support) > 0.5

        overhang, held = fullest(~void)
        if self._extrusion:
            self._refuse_uneven(axis, ~void)
            if axis == self.even_axis:
                return
        held_in_envelope = fullest(np.ones(len(void), bool))[1]
        self._contradiction(
            self._count(solid & ~held & held_in_envelope),
            f'design.void leaves design.solid with nothing to print on along "{direction}"',
            "print in another direction, or give the void a roof of 45 degrees",
        )
        if count := self._count(~void & ~held_in_envelope):
            log.warning(
                'the envelope itself overhangs when printed along "%s": %d cells have nothing to '
                "rest on. The %d in design.solid need supports, and the others stay void",
                direction,
                count,
                self._count(solid & ~held_in_envelope),
            )
        self._overhang = overhang
        on_solid = self._box.pick(overhang.apply(1.0 * kept, _SHARP).support) > 0.5
        self.to_support = solid & held & ~on_solid
        self.needs_support = self._count(self.to_support) > 0

    def _refuse_flat_cells(self, axis: int) -> None:
        spacing = self._grid.spacing
        widest = max(h for each, h in enumerate(spacing) if each != self.even_axis)
        if widest > 1.001 * spacing[axis]:
            raise InputError(
                f"design.print_direction: a step of one cell, {widest:.4g} wide and "
                f"{spacing[axis]:.4g} high, overhangs by more than 45 degrees; choose mesh.cells "
                "so that the cells are cubes, or taller than wide"
            )

    def _refuse_uneven(self, axis: int, allowed: Array) -> None:
        """Where a column begins in mid-air, printing would cut it and extruding would not."""
        grid, direction = self._grid, self._config.print_direction
        assert direction
        box = self._box.fill(allowed)
        if axis == self.even_axis:
            gaps = self._through(allowed) & ~box
            plate = "-" if direction[0] == "+" else "+"
            uneven = box & Draw(grid, [plate + direction[1]]).hidden_by(gaps)
        else:
            uneven = self._through(allowed) & ~box
        if self._count(uneven):
            raise InputError(
                f"design.extrude and design.print_direction contradict each other on this part, "
                f"whose own section changes along {self._config.extrude}; leave out one of them"
            )

    def apply(self, field: Field, beta: float) -> Ruled:
        """`field` is 1 in the solid cells and 0 in the void ones."""
        box = self._box.fill(field.values)
        adjoints: list[Adjoint] = [field.adjoint, self._box.pick]

        def owned(result: Array, steps: list[Adjoint]) -> Field:
            def adjoint(gradient: Array) -> Array:
                gradient = self._box.fill(gradient)
                for step in reversed(steps):
                    gradient = step(gradient)
                return gradient

            return Field(self._box.pick(result), adjoint)

        support = undrawn = None
        if self._extrusion:
            box = self._extrusion.apply(box)
            adjoints.append(self._extrusion.adjoint)
        if self._overhang:
            printed = self._overhang.apply(box, beta)
            if self.needs_support:
                support = owned(printed.support, [*adjoints, lambda g: printed.adjoint(0 * g, g)])
            box = printed.field
            adjoints.append(lambda gradient: printed.adjoint(gradient, None))
        if self._draw:
            undrawn = owned(box, adjoints.copy()) if self._has_dear_filling else None
            box, adjoint = self._draw.apply(box, beta)
            adjoints.append(adjoint)
        return Ruled(owned(box, adjoints), support, undrawn)
