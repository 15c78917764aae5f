"""The schema of the [design] table."""

from typing import Annotated, Literal

from pydantic import Field

from hpc_rco.config.regions import Axis, Positive, Region, Table


class DesignConfig(Table):
    filter: Literal["cone", "nodal", "helmholtz", "none"] = "cone"
    radius: Positive | None = None
    min_stiffness: Annotated[float, Field(gt=0, lt=1)] = 1e-3
    projection: Literal["exponential", "tanh"] = "tanh"
    solid: list[Region] = Field(default_factory=list)
    void: list[Region] = Field(default_factory=list)
    symmetry: list[Axis] = Field(default_factory=list)
