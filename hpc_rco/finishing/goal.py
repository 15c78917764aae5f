"""What a move is to do, from the terms at one shape. Collective.

Each move has a set change of volume, and spends the volume best. Where the volume is minimised, the
change follows the limit that is nearest to being broken, and the move minimises that limit. So one
hot spot that is far over its limit cannot starve the rest of the part, nor fill the envelope.
"""

import numpy as np

from hpc_rco.finishing.moving import Goal
from hpc_rco.helpers.arrays import Array
from hpc_rco.optimizers.optimality_criteria import Linear
from hpc_rco.problem.formulation import Formulation, Readings
from hpc_rco.problem.model import Model
from hpc_rco.problem.terms.base import Term

#: The change of volume for each share by which a limit is missed, and the most in one round.
_GAIN, _MOST_CHANGE = 0.25, 0.025
#: Growth is at most what the terms lack, and beyond that this much. Notches make the first peaks,
#: and need no more volume. A peak that lasts may, so the allowance rises to the most change.
_FIRST_ALLOWANCE, _MOST_GROWTH = 0.003, 0.06
#: A limit that is broken by more does not count for more, or the others would be left to drift.
_MOST_EXCESS = 0.08


def goal_of(
    model: Model,
    problem: Formulation,
    readings: Readings,
    stresses: Array,
    share_done: float,
) -> Goal:
    """`stresses` has the peak at each node, and `share_done` rises to 1 with the rounds."""

    def aim(term: Term) -> float:
        if term is problem.objective:
            return readings[term].value
        assert term.bound is not None
        return term.bound * (1 - term.mesh_margin)

    def linear(term: Term, is_minimised: bool) -> list[Linear]:
        size = max(aim(term), readings[term].scale)
        return [
            Linear(
                min((function.value - aim(term)) / size, _MOST_EXCESS),
                model.mesh.cell_order.to_whole(function.gradient / size),
                is_minimised,
            )
            for function in term.shape_functions(readings[term], share_done)
        ]

    (volume,) = (term for term in problem.terms if term.name == "volume")
    is_lightest, others = volume is problem.objective, [t for t in problem.terms if t is not volume]
    change = np.clip(aim(volume) / readings[volume].value - 1, -_MOST_CHANGE, _MOST_CHANGE)
    if is_lightest:
        missed = max(1 - aim(term) / readings[term].scale for term in others)
        lacking = max(term.lacking_volume(readings[term], aim(term)) for term in others)
        most = max(lacking, 0) + _FIRST_ALLOWANCE + share_done**3 * _MOST_CHANGE
        change = np.clip(_GAIN * missed, -_MOST_CHANGE, min(most, _MOST_GROWTH))
    (by_volume,) = linear(volume, False)
    by_volume.value = -float(change)
    functions = [
        f for term in others for f in linear(term, is_lightest or term is problem.objective)
    ]
    return Goal(functions, by_volume, stresses)
