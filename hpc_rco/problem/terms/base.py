"""A term is a response with all that a run must know of it. Every method is collective."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np

from hpc_rco.design.projection import Field
from hpc_rco.helpers.arrays import Array
from hpc_rco.optimizers.mma import MULTIPLIER_CAP
from hpc_rco.response.analysis import Analysis
from hpc_rco.response.base import Reading, Response
from hpc_rco.verdict import SLACK

#: Functions that share a pass over the cells, and one over the filter.
FUNCTIONS_AT_ONCE = 4
#: Rounding moves a compliance or a displacement by a few percent, which `finish` takes back.
ROUNDED_SLACK = 0.05


@dataclass
class Function:
    """A smooth function of the design. A term is the largest of its active functions."""

    value: float
    gradient: Array  # by density
    #: The field that the gradient is by, if it is not the solved design's density.
    field: Field | None = None


@dataclass
class Stored:
    """What a checkpoint must hold of a term."""

    shared: dict[str, Array]  # the same on every rank
    cells: dict[str, Array]  # of the owned cells


@dataclass
class Report:
    """What a term says of a final design."""

    reading: Reading
    figures: dict[str, Any] = field(default_factory=dict)  # for the summary
    cells: dict[str, Array] = field(default_factory=dict)  # for result.h5


class HasAdjoint(Protocol):
    #: The last adjoint fields, which start the next solve.
    adjoint: Array | None


class Term:
    """The defaults are those of a smooth response, which is its own single function."""

    #: Whether it has several active functions, which come and go.
    is_worst_case = False
    #: Whether it depends on the displacements, and whether its error is the square of theirs.
    needs_solve = is_second_order = True
    #: Whether early stages may solve on coarse cells, and whether steps may carry momentum.
    allows_coarse_cells = allows_momentum = True
    #: The density to start from, where no limit on the volume sets it.
    first_density = 1.0
    #: Where steps may not be accelerated: the share of the last one that each repeats all the same.
    steady_momentum = 0.0
    #: The least weight of the barrier against grey necks, for a term that does not resist them.
    barrier_weight = 0.0
    #: Whether a step sees its logarithm, so that a value far over a limit does not swamp the rest.
    is_logarithmic = False
    #: A limit on it counts as met within this share.
    slack = SLACK
    #: The same for the design rounded to solid and void, if that is judged too.
    rounded_slack: float | None = None
    #: The share of a limit that `finish` leaves free, for what a finer mesh may add.
    mesh_margin = 0.002
    #: Whether every summary has its figures, even if it is neither minimised nor limited.
    is_always_reported = False

    def __init__(self, name: str, response: Response, bound: float | None = None) -> None:
        """`bound` is its upper limit, if the problem has one."""
        self.name, self.response, self.bound = name, response, bound
        #: One for each active function.
        self.multipliers = np.ones(1)

    def read(self, analysis: Analysis) -> Reading:
        return self.response.read(analysis)

    def report(self, analysis: Analysis, with_cells: bool, with_gradient: bool) -> Report:
        return Report(self.read(analysis))

    def inspect_solid(self, solid: Callable[[], Analysis]) -> None:
        """Before a run: refuse a bound that no design can meet, or warn of an unlikely one."""

    def explain_failure(self, reading: Reading) -> None:
        """After a run that has not met the bound: say what may help."""

    def update(self, reading: Reading, progress: float) -> None:
        """Choose the active functions at this design. `progress` runs to 1 over the stages."""

    def functions(self, reading: Reading) -> Iterator[Function]:
        """The active ones, in the order of their multipliers."""
        yield Function(reading.value, reading.gradient())

    def shape_functions(self, reading: Reading, progress: float) -> Iterator[Function]:
        """For a step of `finish`, whose mesh and terms are new in each round."""
        self.update(reading, 1.0)
        return self.functions(reading)

    def lacking_volume(self, reading: Reading, aim: float) -> float:
        """About the share of its volume that a part lacks, for this to come down to the `aim`."""
        return 1 - aim / reading.scale

    def softness(self) -> float:
        """How far a step may break a limit on it, for each unit that its multiplier rises."""
        return 0.0

    def multiplier_cap(self) -> float:
        return MULTIPLIER_CAP

    def trust(self) -> float:
        """The share of a full step over which the gradients can be trusted."""
        return 1.0

    def warm_starts(self) -> dict[str, HasAdjoint]:
        """By their names in a checkpoint."""
        return {}

    def stored(self) -> Stored:
        return Stored({"multipliers": self.multipliers}, {})

    def restore(self, stored: Stored) -> None:
        self.multipliers = stored.shared["multipliers"]
