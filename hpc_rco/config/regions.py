"""The schema of a `where`, and the base of every config table."""

import math
from typing import Annotated, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, model_validator

Positive = Annotated[float, Field(gt=0)]
Count = Annotated[int, Field(ge=1)]
Vector = Annotated[list[float], Field(min_length=2, max_length=3)]
Pair = Annotated[list[float], Field(min_length=2, max_length=2)]
Axis = Literal["x", "y", "z"]
AXES = "xyz"


class Table(BaseModel):
    # Strict, so that true is never read as 1, nor "3" as 3.
    model_config = ConfigDict(
        extra="forbid", strict=True, allow_inf_nan=False, frozen=True, defer_build=True
    )

    def given(self, *names: str) -> list[str]:
        """Those of `names` that have a value."""
        return [name for name in names if getattr(self, name) is not None]


class Sphere(Table):
    center: Vector
    radius: Positive


class Cylinder(Table):
    """Endless along `axis`: bound it with x, y or z."""

    center: Vector
    radius: Positive
    axis: Axis | Vector = "z"

    @model_validator(mode="after")
    def _has_direction(self) -> Self:
        if isinstance(self.axis, list) and not math.hypot(*self.axis):
            raise ValueError("axis must not be zero")
        return self


class Region(Table):
    """Conditions that all apply."""

    x: float | Pair | None = None
    y: float | Pair | None = None
    z: float | Pair | None = None
    surface: bool | None = None
    set: str | None = None
    sphere: Sphere | None = None
    cylinder: Cylinder | None = None
    faces: Annotated[list[Count], Field(min_length=1)] | None = None
    body: Annotated[str, Field(min_length=1)] | None = None

    @model_validator(mode="after")
    def _is_sensible(self) -> Self:
        if not self.given(*type(self).model_fields):
            raise ValueError(f"give at least one of {', '.join(type(self).model_fields)}")
        for axis in AXES:
            span = getattr(self, axis)
            if isinstance(span, list) and span[0] > span[1]:
                raise ValueError(f"{axis} = {span} must be [low, high]")
        return self
