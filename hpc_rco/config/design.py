"""The schema of the [design] table."""

from typing import Annotated, Literal, Self

from pydantic import Field, field_validator, model_validator

from hpc_rco.config.regions import Axis, Positive, Region, Table

Side = Literal["+x", "-x", "+y", "-y", "+z", "-z"]


class DesignConfig(Table):
    filter: Literal["cone", "nodal", "helmholtz", "none"] = "cone"
    radius: Positive | None = None
    min_stiffness: Annotated[float, Field(gt=0, lt=1)] = 1e-3
    projection: Literal["exponential", "tanh"] = "tanh"
    solid: list[Region] = Field(default_factory=list)
    void: list[Region] = Field(default_factory=list)
    symmetry: list[Axis] = Field(default_factory=list)
    min_size: Positive | None = None
    extrude: Axis | None = None
    draw: Annotated[list[Side], Field(min_length=1)] | None = None
    print_direction: Side | None = None

    @field_validator("draw", mode="before")
    @classmethod
    def _one_is_a_list(cls, value: object) -> object:
        return [value] if isinstance(value, str) else value

    def directions(self) -> dict[str, list[str]]:
        """The axes of each rule that has a direction and is asked for."""
        axes: dict[str, list[str]] = {
            "extrude": [self.extrude] if self.extrude else [],
            "draw": [side[1] for side in self.draw or []],
            "print_direction": [self.print_direction[1]] if self.print_direction else [],
        }
        return {rule: each for rule, each in axes.items() if each}

    @model_validator(mode="after")
    def _mirrors_agree(self) -> Self:
        """An extrusion along a mirror's axis is symmetric whatever else is asked."""
        for axis in sorted(set(self.symmetry) - {self.extrude}):
            sides = {side for side in self.draw or [] if side[1] == axis}
            if len(sides) == 1:
                raise ValueError(
                    f'symmetry in {axis} mirrors the side "{sides.pop()}" of draw, so give both '
                    f'"+{axis}" and "-{axis}", or extrude = "{axis}"'
                )
            if self.print_direction and self.print_direction[1] == axis:
                raise ValueError(
                    f"symmetry in {axis} would turn the slopes that print_direction allows into "
                    "overhangs; print along another axis, or leave out that symmetry"
                )
        return self

    @model_validator(mode="after")
    def _suits_min_size(self) -> Self:
        if self.min_size is None:
            return self
        if (self.filter, self.projection) != ("cone", "tanh"):
            raise ValueError(
                'min_size follows from the shapes of the "cone" filter and the "tanh" projection, '
                "so leave out filter and projection"
            )
        if self.radius is not None and not self.min_size <= self.radius <= 2 * self.min_size:
            raise ValueError(
                f"min_size = {self.min_size:g} needs a radius of one to two times that, and not "
                f"{self.radius:g}; leave out radius, and it is chosen"
            )
        return self
