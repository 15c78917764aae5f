"""One step of the design: from the terms at this design to MMA's model of them. Collective."""

import numpy as np

from hpc_rco.helpers.arrays import Array
from hpc_rco.optimizers.auglag import SOFTNESS
from hpc_rco.optimizers.mma import Constraint, MmaState, kkt_residual, mma_step
from hpc_rco.problem.formulation import Reading, Term, WorstCase, violation
from hpc_rco.problem.model import Analysis, Model

#: Before any projection, a worst case's lower asymptotes stay above this. A compliance grows like
#: 1 / x, and a model that misses that takes all material from a load that is not yet the worst.
_POLE = -0.05


def _reach(model: Model, x: Array, beta: float) -> Array | float:
    """The change of x that matters, as a share of its range. A sharp projection shrinks it."""
    if model.config.design.projection == "tanh":
        return 1 / (1 + beta / 8)
    # The exponential one does its work within 1 / beta of 0, and is flat above.
    return np.minimum(1 / (1 + beta / 2) + x, 1) if beta else 1.0


def _volume_floor(excess: float, volume_gradient: Array) -> Constraint:
    """A bound on the volume that one step may remove: less, the more a limit is broken.

    When one scenario's compliance jumps at a thin spot, the model expects a little material there
    to pay for removing it everywhere else, and unchecked that ends with an empty part.
    """
    return Constraint(-min(max(0.04 - 0.4 * excess, 0.005), 0.1), -volume_gradient, price=0.0)


def take_step(
    model: Model,
    terms: list[Term],
    readings: list[Reading],
    analysis: Analysis,
    x: Array,
    mma: MmaState,
    beta: float,
) -> tuple[Array, float]:
    """The next x, and the KKT residual of this one. Updates `mma` and the terms' multipliers."""
    method, objective, groups = model.config.optimizer.method, np.zeros(len(x)), {}
    for term, reading in zip(terms, readings):
        worst_case, size = isinstance(term, WorstCase), term.limit or reading.scale
        if not (term.limit or worst_case):
            objective = model.gradient(analysis, reading.weights) / size
            continue
        soft = method == "auglag" or (method == "auto" and worst_case)
        groups[term] = [
            Constraint(
                (piece.value - (term.limit or reading.value)) / size,
                model.gradient(analysis, piece.weights) / size,
                price,
                SOFTNESS * soft,
                bounds_objective=not term.limit,
            )
            # In this order: the pieces are chosen first, and their prices with them.
            for piece, price in zip(term.pieces(analysis.compliances, reading), term.prices)
        ]
    constraints = [constraint for group in groups.values() for constraint in group]
    if terms[0].name == "volume":
        constraints.append(_volume_floor(violation(terms, readings), objective))
    reach = _reach(model, x, beta)
    move = model.config.optimizer.move * reach * model.chain.free
    pole = _POLE if not beta and any(isinstance(term, WorstCase) for term in terms) else -np.inf
    moved = mma_step(model.comm, mma, x, objective, constraints, 0.5 * reach, move, pole)
    for term, group in groups.items():
        term.prices = np.array([constraint.price for constraint in group])
    return moved, kkt_residual(model.comm, x, objective, constraints)
