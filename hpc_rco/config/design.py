"""The schema of the [design] table."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from hpc_rco.config.regions import Axis, Positive, Region, Table


class DesignConfig(Table):
    filter: Literal["cone", "nodal", "helmholtz", "none"] = "cone"
    radius: Positive | None = None
    min_stiffness: Annotated[float, Field(gt=0, lt=1)] = 1e-3
    projection: Literal["exponential", "tanh"] = "tanh"
    solid: list[Region] = Field(default_factory=list)
    void: list[Region] = Field(default_factory=list)
    symmetry: list[Axis] = Field(default_factory=list)
    min_size: Positive | None = None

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
