"""Every config key, with its type, range and default. docs/config.md describes them."""

import re
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, field_validator, model_validator

from hpc_rco.config.defaults import (
    STAGE_TOLERANCES,
    STRESS_STAGE_TOLERANCES,
    Traits,
    settled_tables,
)
from hpc_rco.config.design import DesignConfig
from hpc_rco.config.loads import LoadConfig, MassConfig
from hpc_rco.config.mesh import MeshConfig
from hpc_rco.config.regions import Count, Pair, Positive, Region, Table, Vector
from hpc_rco.config.supports import SupportConfig

NonNegative = Annotated[float, Field(ge=0)]
Penalty = Annotated[float, Field(ge=1)]

_SCHEDULE = ("penalty", "beta", "stages", "tolerance")
_SOLVER_TOLERANCE = 1e-5


def _adaptive_unless(table: Any, *stated: str) -> Any:
    """The table, in which `adaptive` defaults to whether it leaves all of these keys open."""
    if not isinstance(table, dict):
        return table
    return {"adaptive": not any(key in table for key in stated), **table}


class MaterialConfig(Table):
    young: Positive | None = None
    poisson: Annotated[float, Field(gt=-1, lt=0.5)] | None = None
    density: Positive | None = None


class ScenariosConfig(Table):
    count: Count | None = None
    seed: Annotated[int, Field(ge=0, lt=2**63)] = 0
    table: str | None = None
    file: str | None = None
    columns: dict[str, Count | str] | None = None
    scale: dict[str, float] | None = None
    sheet: str | None = None
    decimal: Literal[".", ","] | None = None
    encoding: str | None = None
    cutoff: Annotated[float, Field(ge=1e-13, lt=1)] = 1e-10
    max_rank: Count | None = None

    @model_validator(mode="after")
    def _has_one_source(self) -> Self:
        if len(sources := self.given("count", "table", "file")) > 1:
            raise ValueError(f"give one of count, table and file, not {' and '.join(sources)}")
        if self.table is None and (keys := self.given("columns", "scale")):
            raise ValueError(f"{keys[0]} is about the columns of a table, so it needs table")
        return self


class Limits(Table):
    mean: Positive | None = None
    mean_std: Positive | None = None
    cvar: Positive | None = None
    max: Positive | None = None
    stress: Positive | None = None

    def items(self) -> list[tuple[str, float]]:
        return list(self.model_dump(exclude_none=True).items())


class DisplacementConfig(Table):
    name: Annotated[str, Field(min_length=1)]
    where: Region
    direction: Vector | None = None
    limit: Positive | None = None

    @field_validator("direction")
    @classmethod
    def _has_length(cls, direction: list[float] | None) -> list[float] | None:
        if direction is not None and not any(direction):
            raise ValueError("it must not be zero")
        return direction


class ProblemConfig(Table):
    minimize: Literal["mean", "mean_std", "cvar", "max", "volume", "stress"] = "mean"
    volume_fraction: Annotated[float, Field(gt=0, le=1)] | None = None
    std_factor: NonNegative = 2.0
    cvar_level: Annotated[float, Field(ge=0, lt=1)] = 0.95
    limits: Limits = Field(default_factory=Limits)
    stress_exempt: list[Region] = Field(default_factory=list)
    displacements: list[DisplacementConfig] = Field(default_factory=list)

    @model_validator(mode="after")
    def _is_bounded(self) -> Self:
        limited = self.limits.items() or any(each.limit for each in self.displacements)
        if self.minimize == "volume" and not limited:
            raise ValueError('minimize = "volume" needs limits, such as limits = { max = 70000 }')
        names = [each.name for each in self.displacements]
        if twice := [name for name in names if names.count(name) > 1]:
            raise ValueError(f"two displacements are called '{twice[0]}'")
        return self

    @property
    def optimizes_stress(self) -> bool:
        return self.minimize == "stress" or self.limits.stress is not None


class ContinuationConfig(Table):
    penalty: Annotated[list[Penalty], Field(min_length=1)] = [1.0, 2.0, 3.0]
    beta: Annotated[list[NonNegative], Field(min_length=1)] = [0.0, 4.0, 8.0, 16.0, 32.0, 64.0]
    stages: Annotated[list[Pair], Field(min_length=1)] | None = None
    max_iterations: Count = 100
    last_iterations: Count | None = None
    tolerance: NonNegative | Annotated[list[NonNegative], Field(min_length=2, max_length=2)] = (
        STAGE_TOLERANCES
    )
    adaptive: bool = True

    @model_validator(mode="before")
    @classmethod
    def _obeys_a_stated_schedule(cls, table: Any) -> Any:
        return _adaptive_unless(table, *_SCHEDULE)

    @property
    def is_adaptive(self) -> bool:
        """Any tolerance but a default is obeyed, also where tables were filled in and changed."""
        return self.adaptive and self.tolerance in (STAGE_TOLERANCES, STRESS_STAGE_TOLERANCES)

    @field_validator("penalty", "beta", mode="before")
    @classmethod
    def _one_is_a_list(cls, value: object) -> object:
        return [value] if isinstance(value, int | float) else value

    @model_validator(mode="after")
    def _is_one_schedule(self) -> Self:
        if self.stages and {"penalty", "beta"} & self.model_fields_set:
            raise ValueError("give either stages, or penalty and beta")
        if any(penalty < 1 or beta < 0 for penalty, beta in self.stages or []):
            raise ValueError("each of stages is [penalty, beta], with penalty >= 1 and beta >= 0")
        if isinstance(self.tolerance, list) and self.tolerance.count(0) == 1:
            raise ValueError("a tolerance [first, last] is geometric, so both or neither are 0")
        return self

    def iterations_of(self, stage: int) -> int:
        """The most iterations of this stage, counted from 0, or -1 for the last."""
        is_last = stage in (-1, len(self.schedule()) - 1)
        return (self.last_iterations if is_last else None) or self.max_iterations

    def schedule(self) -> list[tuple[float, float, float]]:
        """The penalty, beta and tolerance of each stage."""
        stages = self.stages or (
            [[penalty, self.beta[0]] for penalty in self.penalty]
            + [[self.penalty[-1], beta] for beta in self.beta[1:]]
        )
        first, last = np.broadcast_to(self.tolerance, 2)
        steps = np.geomspace(last, first, len(stages))[::-1] if last else np.zeros(len(stages))
        return [(penalty, beta, float(step)) for (penalty, beta), step in zip(stages, steps)]


class OptimizerConfig(Table):
    method: Literal["auto", "mma", "auglag"] = "auto"
    move: Annotated[float, Field(gt=0, le=1)] = 0.2


class SolverConfig(Table):
    method: Literal["auto", "gamg", "multigrid", "direct"] = "auto"
    tolerance: Annotated[float, Field(ge=1e-14, lt=1)] = _SOLVER_TOLERANCE
    adaptive: bool = True
    evaluation: Literal["svd", "naive"] = "svd"
    max_iterations: Count = 500

    @model_validator(mode="before")
    @classmethod
    def _obeys_a_stated_tolerance(cls, table: Any) -> Any:
        return _adaptive_unless(table, "tolerance")

    @property
    def is_adaptive(self) -> bool:
        """Any tolerance but the default is obeyed, also where tables were filled in and changed."""
        return self.adaptive and self.tolerance == _SOLVER_TOLERANCE


class RunConfig(Table):
    walltime: str | Positive | None = None
    checkpoint_every: Annotated[int, Field(ge=0)] = 25
    stop_after: Count | None = None
    snapshot_every: Annotated[int, Field(ge=0)] = 0
    pictures: bool = True
    check_memory: bool = True

    @model_validator(mode="after")
    def _walltime_is_readable(self) -> Self:
        self.walltime_seconds()
        return self

    def walltime_seconds(self) -> float | None:
        if not isinstance(self.walltime, str):
            return self.walltime
        match = re.fullmatch(r"(?:(\d+)-)?(\d+):([0-5]?\d):([0-5]?\d)", self.walltime)
        units = zip(match.groups() if match else (), (86400, 3600, 60, 1))
        if not (seconds := sum(int(part or 0) * unit for part, unit in units)):
            raise ValueError(f'walltime "{self.walltime}" must be "[D-]HH:MM:SS", or seconds')
        return float(seconds)


class Config(Table):
    """A checked config. Build one with `load_config` or `make_config`."""

    units: Literal["mm N t", "m N kg", "in lbf"] | None = None
    mesh: MeshConfig
    material: MaterialConfig = Field(default_factory=MaterialConfig)
    supports: list[SupportConfig] = Field(default_factory=list)
    loads: list[LoadConfig] = Field(default_factory=list)
    masses: list[MassConfig] = Field(default_factory=list)
    scenarios: ScenariosConfig = Field(default_factory=ScenariosConfig)
    problem: ProblemConfig = Field(default_factory=ProblemConfig)
    design: DesignConfig = Field(default_factory=DesignConfig)
    continuation: ContinuationConfig = Field(default_factory=ContinuationConfig)
    optimizer: OptimizerConfig = Field(default_factory=OptimizerConfig)
    solver: SolverConfig = Field(default_factory=SolverConfig)
    run: RunConfig = Field(default_factory=RunConfig)

    @model_validator(mode="after")
    def _with_defaults_of_the_problem(self) -> Self:
        """As far as the config shows it. A model settles them again, once it knows the rest."""
        vars(self).update(settled_tables(self, Traits(self.problem.optimizes_stress)))
        return self

    def tables(self) -> dict:
        """Plain tables with the defaults filled in, which `make_config` takes back."""
        tables = self.model_dump(exclude_none=True)
        if self.continuation.stages:
            del tables["continuation"]["penalty"], tables["continuation"]["beta"]
        return tables
