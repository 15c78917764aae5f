"""The optimization loop, and the state that a checkpoint must hold to continue it."""

import logging
import time
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from hpc_rco.errors import ImpossibleError, InputError
from hpc_rco.helpers.arrays import Array
from hpc_rco.optimizers.continuation import FEASIBLE, Progress
from hpc_rco.optimizers.mma import MmaState
from hpc_rco.parallel.collective import together
from hpc_rco.parallel.timing import ITERATION_PHASES
from hpc_rco.problem.formulation import Reading, Term, violation
from hpc_rco.problem.model import Model
from hpc_rco.run.step import take_step

log = logging.getLogger(__name__)

Row = dict[str, float]


@dataclass
class State:
    """Together with the terms' multipliers, all that the next iteration depends on."""

    x: Array
    mma: MmaState
    best_x: Array  # the best feasible design of the last stage, once `best` is finite
    best: float = np.inf
    progress: Progress = field(default_factory=Progress)
    history: list[Row] = field(default_factory=list)


def _scaled_to_volume(model: Model, terms: list[Term], x: Array, beta: float) -> Array:
    """`x`, with its free cells scaled down until the volume limit holds at this beta."""
    chain, limit = model.chain, _volume_limit(terms)
    base, free = chain.filtered(chain.pinned(0 * x)), chain.filtered(x * chain.free)

    def excess(factor: float) -> float:
        return chain.volume(chain.density(base + factor * free, beta)[0]) - (limit or 1)

    if excess(1) <= 1e-12:
        return x
    low, high = 1e-3, 1.0
    for _ in range(40):
        middle = (low + high) / 2
        low, high = (low, middle) if excess(middle) > 0 else (middle, high)
    return chain.pinned(low * x)


def _volume_limit(terms: list[Term]) -> float | None:
    return next((term.limit for term in terms if term.name == "volume"), None)


def refuse_impossible(model: Model, terms: list[Term]) -> None:
    """Refuse limits that no design can meet. Collective."""
    chain, (penalty, beta, _) = model.chain, model.config.continuation.schedule()[-1]
    if not chain.volume(chain.free):
        raise InputError("design.solid and design.void leave no cell to design")
    volume = _volume_limit(terms)
    if volume is not None:
        bare = chain.forward(chain.pinned(np.zeros(len(chain.free))), penalty, beta)
        if (least := chain.volume(bare.density)) > volume * (1 + FEASIBLE):
            raise ImpossibleError(
                f"problem.volume_fraction = {volume:g} cannot be met: design.solid, with the "
                f"filter's fringe around it, alone takes {least:.4g}"
            )
    if limited := [term for term in terms if term.limit and term.name != "volume"]:
        solid = model.analyse(chain.pinned(np.ones(len(chain.free))), penalty, beta)
        for term in limited:
            if (least := term.read(solid.compliances, 1).value) > (term.limit or 0):
                raise ImpossibleError(
                    f"problem.limits.{term.name} = {term.limit:g} cannot be met: even the solid "
                    f"part has {least:.8g}, which is the smallest limit that can be"
                )


def first_state(model: Model, terms: list[Term], x: Array | None) -> State:
    """Collective."""
    if x is None:
        x = _scaled_to_volume(
            model, terms, np.ones(len(model.chain.free)), model.config.continuation.schedule()[0][1]
        )
    x = model.chain.pinned(x)
    return State(x, MmaState.fresh(len(x)), x)


def iterate(model: Model, terms: list[Term], state: State) -> Iterator[Row]:
    """Advance `state`, and yield a row of the history after each iteration. Collective."""
    config, comm, progress = model.config, model.comm, state.progress
    stages = config.continuation.schedule()
    while not progress.outcome:
        started, spent, stage = time.perf_counter(), model.watch.seconds.copy(), progress.stage
        penalty, beta, tolerance = stages[stage]
        analysis = model.analyse(state.x, penalty, beta, config.solver.tolerance)
        with model.watch("scenarios"), together(comm):  # a user's function may raise on one rank
            readings = [term.read(analysis.compliances, analysis.volume) for term in terms]
        objective, excess = readings[0], max(violation(terms, readings), 0.0)
        with model.watch("optimizer"):
            x, kkt = take_step(model, terms, readings, analysis, state.x, state.mma, beta)

        progress.record(objective.value)
        # Rank 0 decides, since CPUs of different types may round differently.
        converged = comm.bcast(progress.converged(tolerance, objective.scale, kkt, excess))
        ended = converged or progress.stage_iteration >= config.continuation.max_iterations
        if stage == len(stages) - 1:
            _keep_best(state, objective, excess, ended)
            progress.outcome = "converged" if converged else "iteration_limit" if ended else ""
        elif ended:
            progress.next_stage()
            state.mma = MmaState.fresh(len(x))
            if stages[stage + 1][1] != beta:
                # A new beta swells the design, and MMA would tear members apart to get back.
                x = _scaled_to_volume(model, terms, x, stages[stage + 1][1])
        state.x = state.x if progress.outcome else x

        row = {
            "iteration": progress.iteration,
            "stage": stage + 1,
            "penalty": penalty,
            "beta": beta,
            "objective": objective.value,
            "volume_fraction": analysis.volume,
            "max": float(analysis.compliances.max()),
            "violation": float(excess),
            "kkt": float(kkt),
            "solver_iterations": model.response.iterations,
            "seconds": time.perf_counter() - started,
            **{f"seconds_{p}": model.watch.seconds[p] - spent[p] for p in ITERATION_PHASES},
        }
        state.history.append(row)
        del analysis  # or two designs would be held during the next solve
        yield row


def _keep_best(state: State, objective: Reading, excess: float, ended: bool) -> None:
    """Remember the best feasible design, and end on it if the last one is infeasible or worse."""
    feasible = excess <= 0.9 * FEASIBLE  # the final, more exact solve must agree
    if feasible and objective.value < state.best:
        state.best, state.best_x = objective.value, state.x
    elif (
        ended
        and np.isfinite(state.best)
        and (not feasible or objective.value - state.best > FEASIBLE * objective.scale)
    ):
        log.info("note: an earlier design of the last stage is better than its last, and is kept")
        state.x = state.best_x
