"""What an adaptive run spends: on which cells it solves, how exactly, and how boldly it steps.

Every choice follows from the config and from what a checkpoint holds. Everything is collective.
"""

import math

import numpy as np

from hpc_rco.optimizers.mma import MmaState
from hpc_rco.problem.coarse_model import CoarseModel
from hpc_rco.problem.formulation import Formulation
from hpc_rco.problem.model import Model
from hpc_rco.run.state import State
from hpc_rco.verdict import SLACK

#: A step needs its gradients to about this share, and they have the error of the solve.
_LOOSEST = 2e-2
#: A compliance's error is the square of that. It is kept to a tenth of the last step's gain,
#: until the gain is too small to go on for. A term of first order always gets the tightest.
_SHARE_OF_GAIN, _TIGHTEST = 0.1, 3e-3
#: Unless its steps are short, and so differ little from the solve that they start from.
_FOR_SHORT_STEPS = 1e-2
#: Over this many short steps, the stresses in the eroded design hardly change.
_ERODED_SOLVE_EVERY = 3
#: Thinning does not raise a compliance by this factor in two steps.
_TORN = 1.6
#: For the last stage, which must end within 0.1% of a limit on compliance.
_AT_A_LIMIT = 1e-3
#: The same for a term whose error is of first order.
AT_A_FIRST_ORDER_LIMIT = 1e-4
#: While such a limit is still broken, the tolerance may be this share of the excess.
_SHARE_OF_EXCESS = 0.1
#: For the figures that a run reports. Compliances get twelve digits, and stresses about five.
_REPORTED = 1e-6
#: Below these unknowns, a solve takes a few milliseconds at any tolerance.
_FEWEST_DOFS = 10_000
#: The share of the last step that is taken again while the objective falls.
_MOMENTUM = 0.85
#: The same before any beta. More stirs up the grey design, and the layout forms from that noise.
_MOMENTUM_WHILE_GREY = 0.5
#: A higher beta shortens the steps to about this share.
_STEP_AT_A_HIGHER_BETA = 0.6
#: Once the layout has formed, MMA would spend its first steps on widening its asymptotes to this.
_SPREAD_OF_A_FORMED_LAYOUT = 3.0


def _for_a_step(objectives: list[float]) -> float:
    if len(objectives) < 2:
        return _LOOSEST
    before, last = objectives[-2:]
    gain = abs(last - before) / (max(abs(last), abs(before)) or 1)
    return float(np.clip(math.sqrt(_SHARE_OF_GAIN * gain), _TIGHTEST, _LOOSEST))


class Pace:
    def __init__(self, model: Model, problem: Formulation) -> None:
        self._model, self._problem = model, problem
        self._continuation = model.config.continuation
        self._stages = self._continuation.schedule()
        self._last = len(self._stages) - 1
        #: Whether steps carry momentum and stages end early. Under self-weight that ends 5% worse.
        self.is_accelerated = (
            self._continuation.is_adaptive
            and all(term.allows_momentum for term in problem.terms)
            and not model.scenarios.body
        )
        self._takes_short_steps = not all(term.allows_momentum for term in problem.terms)
        #: Whether short steps carry a constant momentum, and the last stage ends on a plateau.
        self.is_steady = self._continuation.is_adaptive and self._takes_short_steps
        #: Whether the error of any term is as large as a solve's.
        self.is_first_order = not all(term.is_second_order for term in problem.terms)

    def is_coarse(self, stage: int) -> bool:
        """Whether this stage solves on the coarse grid: it is not the last, and before any beta."""
        is_early = stage < self._last and not any(beta for _, beta, _ in self._stages[: stage + 1])
        is_allowed = all(term.allows_coarse_cells for term in self._problem.terms)
        return self.is_accelerated and is_early and is_allowed and self._model.can_coarsen

    def solving_model(self, stage: int) -> Model | CoarseModel:
        return self._model.coarse if self.is_coarse(stage) else self._model

    def solves_loosely(self, stage: int) -> bool:
        """Whether this stage chooses its tolerances, so that its steps depend on warm starts."""
        mesh = self._model.mesh
        if not self._model.config.solver.is_adaptive or mesh.dim * mesh.node_count < _FEWEST_DOFS:
            return False
        solver = self.solving_model(stage).solver
        return solver.is_reproducible and solver.name != "direct"  # which is exact anyway

    def reporting_tolerance(self) -> float:
        """For the solves of an optimized design. 0 is `Model.solve`'s own."""
        return _REPORTED if self.solves_loosely(self._last) else 0.0

    def cost_of_final_solve(self, stage: int) -> int:
        """At most, with its stresses, in iterations of this stage. A job must afford it to stop."""
        solver = self._model.config.solver
        cost = 24 if solver.is_adaptive and solver.method in ("auto", "multigrid") else 6
        return cost * (2 ** (self._model.mesh.dim - 1) if self.is_coarse(stage) else 1)

    def solver_tolerance(self, state: State) -> float:
        """For the next iteration."""
        progress, limits = state.progress, self._problem.limits
        is_loose = self.solves_loosely(progress.stage)
        tolerance = self._model.config.solver.tolerance
        if is_loose:
            tolerance = _TIGHTEST if self.is_first_order else _for_a_step(progress.recent)
            tolerance = _FOR_SHORT_STEPS if self._takes_short_steps else tolerance
        if progress.stage < self._last:
            return tolerance
        if self.is_first_order:
            may_be_the_end = progress.stage_iteration + 1 >= self._continuation.iterations_of(-1)
            excess = 0.0
            if is_loose and state.history and not may_be_the_end:
                slack = max((limit.term.slack for limit in limits), default=SLACK)
                excess = self._model.comm.bcast(state.history[-1]["violation"]) - 1.5 * slack
            return min(tolerance, max(_SHARE_OF_EXCESS * excess, AT_A_FIRST_ORDER_LIMIT))
        is_limited = any(limit.term.needs_solve for limit in limits)
        return min(tolerance, _AT_A_LIMIT) if is_loose and is_limited else tolerance

    def has_barrier(self, stage: int) -> bool:
        """Any lightest part gets one under SIMP, unless its schedule is stated."""
        is_lightest = self._continuation.is_adaptive and not self._problem.objective.needs_solve
        return self._problem.needs_barrier or (is_lightest and self._stages[stage][0] > 1)

    def went_too_far(self, state: State, compliance: float) -> bool:
        """Whether the last step tore a member, as this largest compliance shows.

        Only void then carries its load, so no gradient leads back.
        """
        stage, steps = state.progress.stage, min(state.progress.stage_iteration, 2)
        if not (steps and self._stages[stage][1] and self.has_barrier(stage)):
            return False
        before = min(row["max"] for row in state.history[-steps:])
        return self._model.comm.bcast(compliance > _TORN * before)

    def solves_eroded(self, state: State) -> bool:
        every = _ERODED_SOLVE_EVERY if self._takes_short_steps else 1
        return state.progress.stage_iteration % every == 0

    def least_gain(self, stage: int) -> float:
        """The share of the objective that an adaptive step must gain, to stay in this stage."""
        if self.is_steady:
            return 5e-4
        stages, (penalty, beta, _) = self._stages, self._stages[stage]
        if beta or stage == self._last:  # what these leave undone is ten to twenty steps' gain
            return 3e-4
        if stage and stages[stage + 1][1] and penalty >= stages[stage + 1][0]:
            # Given time, it gathers thin walls into bars, which a crisp design is the worse for.
            return 1e-2
        if self.is_coarse(stage):  # steps are cheap, and the layout forms after the first stage
            return 3e-4 if stage else 1e-3
        return 3e-3

    def _follows_a_projection(self, stage: int) -> bool:
        """Whether the stage before had a beta. Boundaries then go on the way they were going."""
        return stage > 0 and self._stages[stage - 1][1] > 0

    def momentum(self, state: State, objective: float) -> float:
        """For the step from a design with this objective. A rise restarts it."""
        if self.is_steady:  # the objective swings about a limit, so a rise means nothing
            return max(term.steady_momentum for term in self._problem.terms)
        if not self.is_accelerated:
            return 0.0
        recent, stage = state.progress.recent, state.progress.stage
        # The first steps after a change of penalty are long, and are not to be repeated.
        is_under_way = len(recent) > 1 or self._follows_a_projection(stage)
        is_falling = not recent or self._model.comm.bcast(objective < recent[-1])
        if not (is_under_way and is_falling):
            return 0.0
        return _MOMENTUM if self._stages[stage][1] else _MOMENTUM_WHILE_GREY

    def mma_for_new_stage(self, state: State) -> MmaState:
        """For the stage that `state` has just entered."""
        mma, stage = MmaState.fresh(len(state.x)), state.progress.stage
        if self.is_accelerated and self._stages[stage][1]:
            mma.spread *= _SPREAD_OF_A_FORMED_LAYOUT
            if self._follows_a_projection(stage):
                mma.step = _STEP_AT_A_HIGHER_BETA * state.mma.step
        return mma
