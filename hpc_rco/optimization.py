"""The optimization loop, and the state that a checkpoint must hold to continue it."""

import logging
import time
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from hpc_rco.arrays import Array
from hpc_rco.errors import InputError
from hpc_rco.formulation import Reading, Term, violations
from hpc_rco.model import Model
from hpc_rco.optimizers.continuation import FEASIBLE, Progress
from hpc_rco.optimizers.mma import MmaState, kkt_residual, mma_step
from hpc_rco.parallel.collective import together
from hpc_rco.parallel.timing import ITERATION_PHASES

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


def _uniform_start(model: Model, limit: float) -> Array:
    """The uniform x whose volume is the limit in the first stage, by bisection."""
    chain, beta = model.chain, model.config.continuation.schedule()[0][1]
    base, free = (
        chain.filtered(chain.pinned(np.zeros(len(chain.free)))),
        chain.filtered(1.0 * chain.free),
    )

    def excess(value: float) -> float:
        return chain.volume(chain.density(base + value * free, beta)[0]) - limit

    low, high = 1e-3 * limit, 1.0
    if abs(excess(limit)) > 1e-12:
        for _ in range(40):
            middle = (low + high) / 2
            low, high = (low, middle) if excess(middle) > 0 else (middle, high)
        limit = low
    return np.full(len(free), limit)


def refuse_impossible(model: Model, terms: list[Term]) -> None:
    """Refuse limits that no design can meet. Collective."""
    chain, (penalty, beta, _) = model.chain, model.config.continuation.schedule()[-1]
    if not chain.volume(chain.free):
        raise InputError("design.solid and design.void leave no cell to design")
    volume = next((term.limit for term in terms if term.name == "volume"), None)
    if volume is not None:
        bare = chain.forward(chain.pinned(np.zeros(len(chain.free))), penalty, beta)
        if (least := chain.volume(bare.density)) > volume * (1 + FEASIBLE):
            raise InputError(
                f"problem.volume_fraction = {volume:g} cannot be met: design.solid, with the "
                f"filter's fringe around it, alone takes {least:.4g}"
            )
    if limited := [term for term in terms if term.limit and term.name != "volume"]:
        solid = model.analyse(chain.pinned(np.ones(len(chain.free))), penalty, beta)
        for term in limited:
            if (least := term.read(solid.compliances, 1).value) > (term.limit or 0):
                raise InputError(
                    f"problem.limits.{term.name} = {term.limit:g} cannot be met: even the solid "
                    f"part has {least:.8g}, which is the smallest limit that can be"
                )


def first_state(model: Model, terms: list[Term], x: Array | None) -> State:
    """Collective."""
    if x is None:
        limit = next((term.limit for term in terms if term.name == "volume"), None)
        x = _uniform_start(model, limit) if limit else np.ones(len(model.chain.free))
    x = model.chain.pinned(x)
    return State(x, MmaState.fresh(len(x), len(terms) - 1), x)


def _reach(model: Model, x: Array, beta: float) -> Array | float:
    """The change of x that matters, as a share of its range. A sharp projection shrinks it."""
    if model.config.design.projection == "tanh":
        return 1 / (1 + beta / 8)
    # The exponential one does its work within 1 / beta of 0, and is flat above.
    return np.minimum(1 / (1 + beta / 2) + x, 1) if beta else 1.0


def read_terms(model: Model, terms: list[Term], compliances: Array, volume: float) -> list[Reading]:
    with model.watch("scenarios"), together(model.comm):  # a user's function may raise on one rank
        return [term.read(compliances, volume) for term in terms]


def iterate(model: Model, terms: list[Term], state: State) -> Iterator[Row]:
    """Advance `state`, and yield a row of the history after each iteration. Collective."""
    config, comm, progress = model.config, model.comm, state.progress
    stages = config.continuation.schedule()
    while not progress.outcome:
        started, spent, stage = time.perf_counter(), model.watch.seconds.copy(), progress.stage
        penalty, beta, tolerance = stages[stage]
        analysis = model.analyse(state.x, penalty, beta, config.solver.tolerance)
        readings = read_terms(model, terms, analysis.compliances, analysis.volume)
        gradients = [
            model.gradient(analysis, r.weights) / (t.limit or r.scale)
            for t, r in zip(terms, readings)
        ]
        objective, limits = readings[0], violations(terms, readings)
        violation = limits.max(initial=0)

        with model.watch("optimizer"):
            reach = _reach(model, state.x, beta)
            move = config.optimizer.move * reach * model.chain.free
            x = mma_step(comm, state.mma, state.x, limits, gradients, 0.5 * reach, move)
            kkt = kkt_residual(comm, state.x, limits, gradients, state.mma.prices)
            gap = max(r.gap for r, price in zip(readings, [1, *state.mma.prices]) if price)
            for term, reading in zip(terms, readings):
                term.adapt(analysis.compliances, reading, tolerance)

        progress.record(objective.value)
        # Rank 0 decides, since CPUs of different types may round differently.
        converged = comm.bcast(progress.converged(tolerance, objective.scale, kkt, violation, gap))
        ended = converged or progress.stage_iteration >= config.continuation.max_iterations
        if stage == len(stages) - 1:
            _keep_best(state, objective, violation, ended)
            progress.outcome = "converged" if converged else "iteration_limit" if ended else ""
        elif ended:
            progress.next_stage()
            state.mma.spread[:], state.mma.step[:] = 1, 0
        state.x = state.x if progress.outcome else x

        row = {
            "iteration": progress.iteration,
            "stage": stage + 1,
            "penalty": penalty,
            "beta": beta,
            "objective": objective.value,
            "volume_fraction": analysis.volume,
            "max": float(analysis.compliances.max()),
            "violation": float(violation),
            "kkt": float(kkt),
            "gap": float(gap),
            "solver_iterations": model.response.iterations,
            "seconds": time.perf_counter() - started,
            **{f"seconds_{p}": model.watch.seconds[p] - spent[p] for p in ITERATION_PHASES},
        }
        state.history.append(row)
        yield row


def _keep_best(state: State, objective: Reading, violation: float, ended: bool) -> None:
    """Remember the best feasible design, and end on it if the last one is infeasible or worse."""
    feasible = violation <= 0.9 * FEASIBLE  # the final, more exact solve must agree
    if feasible and objective.value < state.best:
        state.best, state.best_x = objective.value, state.x
    elif (
        ended
        and np.isfinite(state.best)
        and (not feasible or objective.value - state.best > FEASIBLE * objective.scale)
    ):
        log.info("note: an earlier design of the last stage is better than its last, and is kept")
        state.x = state.best_x
