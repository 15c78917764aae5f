"""Before the first iteration: limits that cannot be met, and the first design. All collective."""

import functools

import numpy as np
from scipy.optimize import brentq

from hpc_rco.errors import ImpossibleError, InputError
from hpc_rco.helpers.arrays import Array
from hpc_rco.optimizers.mma import MmaState
from hpc_rco.problem.formulation import Formulation
from hpc_rco.problem.model import Model
from hpc_rco.problem.self_weight import warn_if_nothing_to_carry
from hpc_rco.response.analysis import Analysis
from hpc_rco.run.state import State
from hpc_rco.verdict import SLACK


def scaled_to_volume(
    model: Model, problem: Formulation, x: Array, beta: float, allowed: float = 0.0
) -> Array:
    """`x`, with its free cells scaled down to the volume limit, or to `allowed` if more."""
    chain, limit = model.chain, problem.bound_on("volume")
    if limit is None:
        return x
    limit = max(limit, allowed)
    base, free = chain.filtered(chain.pinned(0 * x)), chain.filtered(x * chain.free)

    @functools.cache
    def excess(factor: float) -> float:
        return chain.volume(chain.density(base + factor * free, beta)) - limit

    if excess(1) <= 1e-12:
        return x
    least = 1e-3
    factor = least if excess(least) >= 0 else brentq(excess, least, 1, xtol=1e-13)
    return chain.pinned(factor * x)


def refuse_impossible(model: Model, problem: Formulation) -> None:
    """Refuse limits that no design can meet, and warn of those that probably none can."""
    chain = model.chain
    penalty, beta, _ = model.config.continuation.schedule()[-1]
    if not chain.volume(chain.free):
        raise InputError("design.solid and design.void leave no cell to design")
    if (volume := problem.bound_on("volume")) is not None:
        bare = chain.forward(chain.pinned(np.zeros(len(chain.free))), penalty, beta)
        if (least := chain.volume(bare.density)) > volume * (1 + SLACK):
            raise ImpossibleError(
                f"problem.volume_fraction = {volume:g} cannot be met: design.solid, with the "
                f"filter's fringe around it, alone takes {least:.4g}"
            )
    if model.scenarios.body:
        warn_if_nothing_to_carry(model.comm, model.scenarios, chain)

    @functools.cache
    def solid() -> Analysis:
        return model.solve(chain.of_density(1.0 * ~chain.void, 1), model.config.solver.tolerance)

    for term in {term.name: term for term in problem.terms}.values():
        term.inspect_solid(solid)


def first_state(model: Model, problem: Formulation, x: Array | None) -> State:
    """From the user's design `x`, or else from the fullest uniform one that the volume allows."""
    if x is None:
        beta = model.config.continuation.schedule()[0][1]
        fullest = min(term.first_density for term in problem.terms)
        if problem.bound_on("volume") is not None:
            fullest = 1.0
        x = scaled_to_volume(model, problem, np.full(len(model.chain.free), fullest), beta)
    x = model.chain.pinned(x)
    return State(x, MmaState.fresh(len(x)), x)
