"""The peak stress of every cell as one term, through a multiplier for each cell.

Its one function is the augmented Lagrangian of the largest logarithm of a peak. Logarithms make it
the same in any units and for any limit. The penalty starts low, so that the layout can form while
some cells are overstressed. As it rises, steps get shorter, and it becomes the exact peak.
"""

from collections.abc import Callable, Iterator

import numpy as np

from hpc_rco.design.filters import default_radius
from hpc_rco.optimizers.cell_multipliers import SmoothMaximum, smooth_maximum
from hpc_rco.parallel.collective import largest, total
from hpc_rco.problem.hot_spots import warn_of_final_stress, warn_of_solid_stress
from hpc_rco.problem.model import Model
from hpc_rco.problem.terms.base import Function, HasAdjoint, Report, Stored, Term
from hpc_rco.response.analysis import Analysis
from hpc_rco.response.base import Reading
from hpc_rco.response.stress import StressReading
from hpc_rco.verdict import STRESS_SLACK

#: The penalty at the start, as the last stage begins, and at the very end.
_FIRST_PENALTY, _LATE_PENALTY, _LAST_PENALTY = 10.0, 250.0, 2e5
#: The share of the way to its weight that a multiplier goes in a step. The design lags behind.
_PACE = 0.3
#: The largest multiplier, over the penalty. A cell with more would keep its weight while it is
#: emptied, which rewards a crack that runs ahead of the multipliers through the part.
_MOST_MULTIPLIER = 5
#: In the last stage, the value is raised by what it lacks of the exact peak. The most is this, and
#: four times as much once steps are short. Before that, the lack is mostly the multipliers' lag.
_MOST_MARGIN, _SHORT_STEPS_FROM = 5e-3, 1e4
#: A limit's own multiplier is about 1. Above this, the steps have become too short to reach it.
_STRAINED = 10
#: The number of cells, at the default radius, from which a hot spot is lost among the others.
_FEW_CELLS = 1300
#: Of the p-norm, in the first and the last round of `finish`.
_SHAPE_POWERS = 12, 36


class StressTerm(Term):
    is_second_order = allows_coarse_cells = allows_momentum = False
    first_density = 0.5  # in a solid part, the peak is at corners that only grey can round off
    steady_momentum, barrier_weight, is_logarithmic = 0.3, 0.02, True
    slack = STRESS_SLACK
    mesh_margin = 0.04
    is_always_reported = True

    def __init__(self, model: Model) -> None:
        super().__init__("stress", model.stress, model.config.problem.limits.stress)
        self._model, self._comm, self._stress = model, model.comm, model.stress
        self._exempt = exempt = model.exempt_from_steps
        self._count = total(model.comm, int((~exempt).sum()))
        last_iterations = model.config.continuation.iterations_of(-1)  # which end the rise
        needed = (_LAST_PENALTY / _LATE_PENALTY) ** (1 / (0.7 * last_iterations))
        self._growth = float(np.clip(needed, 1.13, 1.3))
        coarseness = max(model.chain.radius / default_radius(model.mesh), 1) ** model.mesh.dim
        self._crowding = max(self._count / coarseness / _FEW_CELLS, 1)
        self._cell_multipliers = np.zeros(len(exempt))
        self._penalty = _FIRST_PENALTY
        self._level = 0.0  # the stress from which a cell with no multiplier gets a weight
        self._margin = 0.0
        self._progress = 0.0

    @property
    def _cell_penalty(self) -> float:
        """No weight can exceed the number of cells. With very few, all of it would jump about.

        With very many, a notch of a few cells would weigh nothing until the steps are too short to
        remove it. So the penalty grows with their number, as the layout settles.
        """
        return self._penalty * min(self._count / 50, 1) * self._crowding ** (0.6 * self._progress)

    def softness(self) -> float:
        """Met at any cost in every step, the limit would fill the part to ease one corner."""
        return 6 / self._penalty

    def multiplier_cap(self) -> float:
        """Until the last stage the objective keeps its say, even while the limit is far off."""
        if self._progress < 1:
            return 2 + 2 * self._progress**2
        return float(np.clip(1.3 * self.multipliers[0], 4, super().multiplier_cap()))

    def trust(self) -> float:
        """Longer steps than these tear a young layout apart, and make a late one swing."""
        return min((40 / self._penalty) ** 0.6, 0.4)

    def _smooth(self, reading: StressReading) -> SmoothMaximum:
        """With its value and level as stresses, and a weight for every owned cell."""
        found = np.flatnonzero(reading.peaks.scenarios >= 0)
        logs = np.log(np.maximum(reading.peaks.values[found] / reading.scale, 1e-12))
        multipliers = self._cell_multipliers[found]
        smooth = smooth_maximum(self._comm, logs, multipliers, self._cell_penalty, self._count)
        weights = np.zeros(len(self._cell_multipliers))
        weights[found] = smooth.weights
        value, level = reading.scale * np.exp([smooth.value, smooth.level])
        return SmoothMaximum(value, level, weights)

    def _read_above(self, analysis: Analysis, floor: float) -> StressReading:
        floors = np.where(self._cell_multipliers > 0, 0, floor)
        floors[self._exempt] = np.inf
        return self._stress.largest_of(analysis, self._stress.peaks(analysis, floors), self._exempt)

    def read(self, analysis: Analysis) -> StressReading:
        """Only cells that get a weight are searched for their worst scenario.

        The last level says which those are. If the level has since fallen, more are searched.
        """
        floor = 0.97 * self._level
        reading = self._read_above(analysis, floor)
        if (level := self._comm.bcast(self._smooth(reading).level)) < floor:
            reading = self._read_above(analysis, level)
        return reading

    def update(self, reading: Reading, progress: float) -> None:
        assert isinstance(reading, StressReading)
        smooth, multipliers = self._smooth(reading), self._cell_multipliers
        multipliers += (_PACE if self._level else 1) * (smooth.weights - multipliers)
        multipliers[(smooth.weights == 0) & (multipliers < 0.01)] = 0
        multipliers.clip(max=_MOST_MULTIPLIER * self._cell_penalty, out=multipliers)
        self._level, self._progress = smooth.level, progress
        if progress < 1:
            ceiling = _FIRST_PENALTY * (_LATE_PENALTY / _FIRST_PENALTY) ** progress
            self._penalty = min(self._penalty * self._growth, ceiling)
            return
        most = _MOST_MARGIN * (4 if self._penalty > _SHORT_STEPS_FROM else 1)
        lack = np.log(reading.scale / smooth.value)
        self._margin += 0.1 * (min(lack, most) - self._margin)
        if self._penalty < _LATE_PENALTY:  # after a schedule of few stages
            self._penalty *= self._growth
        elif self.multipliers[0] > _STRAINED:
            self._penalty /= self._growth
        elif lack > 0.1 * self.slack:
            self._penalty = min(self._penalty * self._growth, _LAST_PENALTY)

    def functions(self, reading: Reading) -> Iterator[Function]:
        assert isinstance(reading, StressReading)
        smooth, peaks = self._smooth(reading), reading.peaks
        value = smooth.value * np.exp(self._margin)
        by_peak = value * smooth.weights / (self._count * np.maximum(peaks.values, 1e-12 * value))
        yield Function(value, self._stress.gradient(reading.analysis, peaks, by_peak))

    def shape_functions(self, reading: Reading, progress: float) -> Iterator[Function]:
        """The peak, with the relative gradient of a p-norm that narrows to it as rounds go by."""
        assert isinstance(reading, StressReading)
        power = float(np.interp(progress, [0, 1], _SHAPE_POWERS))
        ceiling = min(self.bound or np.inf, reading.scale)
        gradient = self._stress.log_norm_gradient(reading, power, ceiling)
        yield Function(reading.value, reading.value * gradient)

    def lacking_volume(self, reading: Reading, aim: float) -> float:
        """Each overstressed place lacks its own excess, so that a notch lacks next to nothing."""
        assert isinstance(reading, StressReading)
        ratios = reading.peaks.values[~self._stress.exempt] / aim
        excess, count = total(self._comm, [(ratios - 1).clip(0).sum(), len(ratios)])
        return excess / count

    def report(self, analysis: Analysis, with_cells: bool, with_gradient: bool) -> Report:
        stress, comm, cells, figures = self._stress, self._comm, {}, {}
        if with_cells:
            peaks = stress.peaks(analysis, for_gradient=with_gradient)
            reading = stress.largest_of(analysis, peaks, stress.exempt)
            cells = {"peak_stress": peaks.values, "peak_scenario": peaks.scenarios}
            hidden = largest(comm, peaks.values[self._model.stated_exempt].max(initial=-1))
            figures["exempt_stress"] = hidden if hidden >= 0 else None
        else:
            reading = stress.largest(analysis)
        scenario, point = (
            reading.peaks.scenarios[reading.cell],
            stress.places(reading.cell),
        )
        figures |= {
            "stress": reading.value,
            "stress_scenario": total(comm, scenario.sum()),
            "stress_point": total(comm, point.sum(axis=0)).tolist(),
        }
        return Report(reading, figures, cells)

    def inspect_solid(self, solid: Callable[[], Analysis]) -> None:
        """No bound is refused, since taking material away can lower a stress."""
        warn_of_solid_stress(self._model, solid(), self.bound)

    def explain_failure(self, reading: Reading) -> None:
        assert isinstance(reading, StressReading) and self.bound is not None
        warn_of_final_stress(self._model, reading.peaks.values, self.bound * (1 + self.slack))

    def warm_starts(self) -> dict[str, HasAdjoint]:
        return {"stress": self._stress}

    def stored(self) -> Stored:
        stored = super().stored()
        stored.shared["state"] = np.array(
            [self._penalty, self._level, self._margin, self._progress]
        )
        stored.cells["multipliers"] = self._cell_multipliers
        return stored

    def restore(self, stored: Stored) -> None:
        super().restore(stored)
        state = [*stored.shared["state"].tolist(), 0.0]  # before format 3 it has no progress
        self._penalty, self._level, self._margin, self._progress = state[:4]
        self._cell_multipliers = stored.cells["multipliers"]


def terms(model: Model) -> list[Term]:
    return [StressTerm(model)]
