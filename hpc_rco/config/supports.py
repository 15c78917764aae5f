"""The schema of a [[supports]] table."""

import re
from typing import Annotated, Self

from pydantic import Field, field_validator, model_validator

from hpc_rco.config.regions import Region, Table

_Stiffness = Annotated[float, Field(ge=0, le=1e30)]


class SupportConfig(Table):
    where: Region
    fix: str | None = None
    stiffness: Annotated[list[_Stiffness], Field(min_length=2, max_length=3)] | None = None

    @field_validator("fix")
    @classmethod
    def _names_directions(cls, fix: str | None) -> str | None:
        if fix is not None and not re.fullmatch("[xyz]+", fix):
            raise ValueError(f'"{fix}" must be letters out of xyz, such as "xz"')
        return fix

    @model_validator(mode="after")
    def _holds_each_axis_once(self) -> Self:
        if self.stiffness is None:
            return self
        if not any(self.stiffness):
            raise ValueError("stiffness is 0 along every axis, so it supports nothing")
        if both := [a for a, k in zip("xyz", self.stiffness) if k and a in (self.fix or "")]:
            raise ValueError(f"{both[0]} is fixed, so give 0 as the stiffness along it")
        return self

    @property
    def fixed_axes(self) -> str:
        """The letters of those that it holds rigidly."""
        return self.fix or ("" if self.stiffness else "xyz")
