"""The schema of the [[loads]] and [[masses]] tables."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from hpc_rco.config.regions import Axis, Count, Pair, Positive, Region, Table, Vector


class Distribution(Table):
    uniform: Pair | None = None
    normal: Pair | None = None

    @model_validator(mode="after")
    def _is_one_distribution(self) -> Self:
        if len(self.given("uniform", "normal")) != 1:
            raise ValueError("give either uniform = [low, high] or normal = [mean, std]")
        if self.uniform and self.uniform[0] > self.uniform[1]:
            raise ValueError("uniform must be [low, high]")
        if self.normal and self.normal[1] < 0:
            raise ValueError("normal = [mean, std] needs a std of 0 or more")
        return self


class RandomForces(Table):
    count: Count = 1
    scale: Positive = 1.0


class Rotation(Table):
    """A steady spin, in radians per unit of time, about the axis through `center`."""

    speed: float
    center: Vector
    axis: Axis | Vector = "z"

    @model_validator(mode="after")
    def _has_direction(self) -> Self:
        if isinstance(self.axis, list) and not any(self.axis):
            raise ValueError("axis must not be zero")
        return self


class LoadConfig(Table):
    name: Annotated[str, Field(min_length=1)] | None = None
    where: Region | None = None
    force: Vector | None = None
    pressure: float | None = None
    moment: float | Annotated[list[float], Field(min_length=1, max_length=3)] | None = None
    random: RandomForces | None = None
    acceleration: Vector | None = None
    rotation: Rotation | None = None
    at: Vector | None = None
    amplitude: float | Distribution = 1.0

    @property
    def acts_on_mass(self) -> bool:
        return bool(self.given("acceleration", "rotation"))

    @model_validator(mode="after")
    def _is_one_pattern(self) -> Self:
        kinds = self.given("force", "pressure", "moment", "random", "acceleration", "rotation")
        # A name alone refers to a step of the deck, to give it an amplitude.
        if self.where is None and not self.acts_on_mass and (kinds or self.name is None):
            raise ValueError("where is missing")
        if len(kinds) > 1 or (self.where is not None and not kinds):
            raise ValueError(
                "give exactly one of force, pressure, moment, random, acceleration and rotation"
            )
        if self.where is not None and self.acts_on_mass:
            raise ValueError(f"{kinds[0]} acts on the whole part and its masses; leave out where")
        if self.at is not None and self.force is None:
            raise ValueError("at is the point where a force acts, so it needs force")
        return self


class MassConfig(Table):
    where: Region
    mass: Positive
    at: Vector | None = None
