"""The optimization loop. Everything here is collective."""

import logging
import time
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from hpc_rco.helpers.arrays import Array
from hpc_rco.parallel.timing import ITERATION_PHASES
from hpc_rco.problem.formulation import Formulation
from hpc_rco.problem.model import Model
from hpc_rco.run.pace import AT_A_FIRST_ORDER_LIMIT, Pace
from hpc_rco.run.start import scaled_to_volume
from hpc_rco.run.state import Row, State
from hpc_rco.run.step import step_back, take_step
from hpc_rco.verdict import SLACK

log = logging.getLogger(__name__)

#: In units of a limit's slack: what an accelerated stage may leave for the next one to mend.
_NEARLY_FEASIBLE = 10
#: In the same units: what the final, more exact solve will not find to be over the limit.
_SAFELY_FEASIBLE = 0.9
#: A greyer design does not leave its last stage early, as grey goes with little gain.
_CRISP = 0.02


@dataclass
class _Standing:
    """How good a design is."""

    objective: float
    scale: float  # of the objective
    slack_used: float  # up to 1, the design is feasible
    kkt: float
    greyness: float


def iterate(model: Model, problem: Formulation, state: State) -> Iterator[Row]:
    """Advance `state`, and yield a row of the history after each iteration."""
    pace = Pace(model, problem)
    while not state.progress.outcome:
        started, spent = time.perf_counter(), model.watch.seconds.copy()
        row = _iteration(model, problem, pace, state)
        row["seconds"] = time.perf_counter() - started
        row |= {f"seconds_{p}": model.watch.seconds[p] - spent[p] for p in ITERATION_PHASES}
        state.history.append(row)
        yield row


def _iteration(model: Model, problem: Formulation, pace: Pace, state: State) -> Row:
    stage, stages = state.progress.stage, model.config.continuation.schedule()
    penalty, beta, _ = stages[stage]
    tolerance, coarsely = pace.solver_tolerance(state), pace.is_coarse(stage)
    analysis = model.analyse(state.x, penalty, beta, tolerance, state.fields, coarsely)
    state.fields = analysis.displacements.fields
    readings = problem.read(analysis)
    is_torn = pace.went_too_far(state, float(analysis.compliances.max()))
    with model.watch("optimizer"):
        if is_torn:
            x, kkt = step_back(state), state.history[-1]["kkt"]
        else:
            for term, reading in readings.items():
                term.update(reading, (stage + 1) / len(stages))
            x, kkt = take_step(model, problem, pace, analysis, readings, state)
    goal = readings[problem.objective]
    greyness = model.chain.greyness(analysis.design.density)
    standing = _Standing(goal.value, goal.scale, problem.slack_used(readings), kkt, greyness)
    if stage == len(stages) - 1 and pace.is_first_order and tolerance > AT_A_FIRST_ORDER_LIMIT:
        standing.slack_used = np.inf  # so loose a solve cannot show that the limits hold
    if is_torn:
        standing.slack_used = np.inf  # a loose limit may hold all the same
    # Rank 0's figures decide, since CPUs of different types may round differently.
    _move_on(model, problem, pace, state, x, model.comm.bcast(standing))
    return {
        "iteration": state.progress.iteration,
        "stage": stage + 1,
        "penalty": penalty,
        "beta": beta,
        "objective": goal.value,
        "volume_fraction": model.volume.read(analysis).value,
        "max": float(analysis.compliances.max()),
        "violation": float(problem.violation(readings)),
        "kkt": float(kkt),
        "solver_iterations": analysis.iterations,
    }


def _move_on(
    model: Model, problem: Formulation, pace: Pace, state: State, x: Array, now: _Standing
) -> None:
    """Go to the next design `x`, in this stage or the next, or else end on this design."""
    continuation, progress = model.config.continuation, state.progress
    stages = continuation.schedule()
    progress.record(now.objective)
    is_last = progress.stage == len(stages) - 1
    converged = now.slack_used <= 0.5 and progress.settled(
        stages[progress.stage][2], now.scale, now.kkt
    )
    if pace.is_steady:
        may_level_off = is_last and now.slack_used <= _SAFELY_FEASIBLE
    elif is_last:
        may_level_off = pace.is_accelerated and now.slack_used <= 0.5 and now.greyness <= _CRISP
    else:
        may_level_off = pace.is_accelerated and now.slack_used <= _NEARLY_FEASIBLE
    if may_level_off:
        converged |= progress.is_on_a_plateau(pace.least_gain(progress.stage) * now.scale)
    ended = converged or progress.stage_iteration >= continuation.iterations_of(progress.stage)
    if is_last:
        _keep_best(state, now, ended)
        if ended:
            progress.outcome = "converged" if converged else "iteration_limit"
            return
    state.x = x
    if ended:
        _begin_next_stage(model, problem, pace, state)


def _begin_next_stage(model: Model, problem: Formulation, pace: Pace, state: State) -> None:
    stages, ended = model.config.continuation.schedule(), state.progress.stage
    beta = stages[ended + 1][1]
    state.progress.next_stage()
    if pace.is_coarse(ended) and not pace.is_coarse(ended + 1):
        state.fields = None
        model.release_coarse()
    state.mma = pace.mma_for_new_stage(state)
    if beta != stages[ended][1]:
        # A new beta adds volume, and MMA would tear members apart to get back.
        before = 0.0
        if problem.needs_barrier:  # the limit may have given way
            before = model.chain.volume(model.chain.forward(state.x, *stages[ended][:2]).density)
        state.x = scaled_to_volume(model, problem, state.x, beta, before)


def _keep_best(state: State, now: _Standing, ended: bool) -> None:
    """Remember the best feasible design, and end on it if the last one is infeasible or worse."""
    feasible = now.slack_used <= _SAFELY_FEASIBLE
    worse = now.objective - state.best > SLACK * now.scale
    if feasible and now.objective < state.best:
        state.best, state.best_x = now.objective, state.x
    elif ended and np.isfinite(state.best) and (worse or not feasible):
        log.info("note: an earlier design of the last stage is better than its last, and is kept")
        state.x = state.best_x
