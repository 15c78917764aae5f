"""One step of the design: from the terms at this design to MMA's model of them. Collective."""

import itertools

import numpy as np

from hpc_rco.design.chain import Design
from hpc_rco.helpers.arrays import Array
from hpc_rco.optimizers.mma import Constraint, kkt_residual, mma_step
from hpc_rco.optimizers.momentum import carried_on
from hpc_rco.optimizers.working_set import SOFTNESS
from hpc_rco.problem.formulation import Formulation, Readings
from hpc_rco.problem.model import Model
from hpc_rco.problem.terms.base import FUNCTIONS_AT_ONCE, Term
from hpc_rco.response.analysis import Analysis
from hpc_rco.response.base import Reading
from hpc_rco.run.pace import Pace
from hpc_rco.run.state import State

#: Before any projection, a worst case's lower asymptotes stay above this. A compliance grows like
#: 1 / x, and a model that misses that takes all material from a load that is not yet the worst.
#: From a thin uniform design it does so to any load, which costs ten iterations to recover from.
_POLE = -0.05
#: The share of a step that is kept, if it went too far.
_SHORTER = 0.25


def _reach(model: Model, x: Array, beta: float) -> Array | float:
    """The change of x that matters, as a share of its range. A sharp projection shrinks it."""
    if model.config.design.projection == "tanh":
        return 1 / (1 + beta / 8)
    # The exponential one does its work within 1 / beta of 0, and is flat above.
    return np.minimum(1 / (1 + beta / 2) + x, 1) if beta else 1.0


def _volume_floor(violation: float, volume_gradient: Array) -> Constraint:
    """A bound on the volume that one step may remove: less, the more a limit is broken.

    When one scenario's compliance jumps at a thin spot, the model expects a little material there
    to pay for removing it everywhere else, and unchecked that ends with an empty part.
    """
    share = min(max(0.04 - 0.4 * violation, 0.005), 0.1)
    return Constraint(-share, -volume_gradient, multiplier=0.0)


def _constraints(
    model: Model, design: Design, term: Term, reading: Reading, bound: float, size: float
) -> list[Constraint]:
    """(f - bound) / size <= 0, or ln(f / bound) <= 0, for each active function f of the term."""
    method = model.config.optimizer.method
    softness = {"mma": 0.0, "auglag": max(term.softness(), SOFTNESS), "auto": term.softness()}
    functions, values, gradients = term.functions(reading), list[float](), list[Array]()
    with model.watch("sensitivity"):
        while some := list(itertools.islice(functions, FUNCTIONS_AT_ONCE)):
            by_x = model.each_by_x([(each.field or design, each.gradient) for each in some])
            for function, gradient in zip(some, by_x):
                if term.is_logarithmic and min(function.value, bound) > 0:
                    values.append(np.log(function.value / bound))
                    gradients.append(gradient / function.value)
                else:
                    values.append((function.value - bound) / size)
                    gradients.append(gradient / size)
    return [
        Constraint(value, gradient, multiplier, softness[method])
        for value, gradient, multiplier in zip(values, gradients, term.multipliers)
    ]


def step_back(state: State) -> Array:
    """The x after a shorter step than the last. MMA's next ones are shorter too."""
    mma = state.mma
    x = (state.x - (1 - _SHORTER) * mma.step).clip(0, 1)
    mma.step, mma.spread = _SHORTER * mma.step, 0.5 * mma.spread
    return x


def take_step(
    model: Model,
    problem: Formulation,
    pace: Pace,
    analysis: Analysis,
    readings: Readings,
    state: State,
) -> tuple[Array, float]:
    """The next x, and the KKT residual of this one. Updates MMA's state and the multipliers."""
    x, mma, stage = state.x, state.mma, state.progress.stage
    beta = model.config.continuation.schedule()[stage][1]
    goal, design = readings[problem.objective], analysis.design
    functions = _constraints(model, design, problem.objective, goal, goal.value, goal.scale)
    by_term: dict[Term, list[Constraint]] = {}
    if problem.objective.is_worst_case:
        # The largest of several functions is minimised through a bound that they share.
        objective, by_term[problem.objective] = np.zeros(len(x)), functions
        for function in functions:
            function.bounds_objective = True
    else:
        objective = functions[0].gradient
    for limit in problem.limits:
        term, bound = limit.term, limit.bound
        by_term[term] = _constraints(model, design, term, readings[term], bound, bound)
    for term, group in by_term.items():
        for constraint in group:
            constraint.cap = problem.multiplier_cap(term)
    constraints = [constraint for group in by_term.values() for constraint in group]
    violation = max((constraint.value for constraint in constraints), default=0.0)
    if problem.objective.name == "volume":
        constraints.append(_volume_floor(violation, objective))
    if pace.has_barrier(stage):
        anew = pace.solves_eroded(state)
        objective = objective + problem.barrier.gradient(analysis, problem.weights(readings), anew)

    # However short the steps have become, a limit that is far off must stay within reach.
    trust = max(min(term.trust() for term in problem.terms), min(violation, 0.05))
    reach = trust * _reach(model, x, beta)
    move = model.config.optimizer.move * reach * model.chain.free
    needs_pole = any(term.is_worst_case for term in problem.terms)
    needs_pole |= stage == 0 and pace.is_accelerated
    pole = _POLE if needs_pole and not beta else -np.inf
    start, modelled = x, constraints
    if momentum := pace.momentum(state, goal.value):
        start, modelled = carried_on(model.comm, x, momentum * mma.step, constraints)
    moved = mma_step(model.comm, mma, start, objective, modelled, 0.5 * reach, move, pole)
    if momentum:
        mma.step = moved - x
    for constraint, solved in zip(constraints, modelled):
        constraint.multiplier = solved.multiplier
    for term, group in by_term.items():
        term.multipliers = np.array([constraint.multiplier for constraint in group])
    return moved, kkt_residual(model.comm, x, objective, constraints)
