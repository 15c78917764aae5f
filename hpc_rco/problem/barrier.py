"""The compliance of the eroded design, as a barrier in the objective. Everything is collective.

Neither a stress nor a loose limit asks for a connected part: a grey neck meets it with less
material than a member does, and rounding then removes the neck. Erosion removes it too, as in the
robust formulation of Wang, Lazarov and Sigmund, so the eroded design's compliance keeps it solid.
"""

from dataclasses import dataclass

import numpy as np

from hpc_rco.design.chain import Design
from hpc_rco.helpers.arrays import Array
from hpc_rco.parallel.collective import total
from hpc_rco.problem.model import Model
from hpc_rco.response.analysis import Analysis
from hpc_rco.response.compliance import strain_energies
from hpc_rco.solvers.base import NotConverged

#: The weight against the volume's on a crisp design, and what a grey load path adds. Under SIMP a
#: grey member's compliance goes with its volume^-3, so from a weight of 1/3 on it cannot fade.
_CRISP_WEIGHT, _GREY_WEIGHT = 0.03, 0.3
#: Where the other terms weigh this much against the volume, they hold the part without a solve.
_ENOUGH = 0.5
#: The solve only steers a step.
_TOLERANCE = 2e-2


@dataclass
class Weights:
    """Of the logarithms in the Lagrangian."""

    volume: float
    #: Of all terms that the load path serves. The barrier adds only what they lack.
    others: float
    #: The barrier's own at the least, as a share of the volume's.
    least: float


class Barrier:
    """weight * ln C, with C the sum of s / E over the eroded design's cells and E their moduli.

    With s from the last solve, that is the complementary energy of its stresses: the mean
    compliance there, and an upper bound at the designs that follow.
    """

    def __init__(self, model: Model) -> None:
        self._model = model
        #: The last displacements, under the name that every warm start has.
        self.adjoint: Array | None = None
        #: s of each owned cell, unless it is out of date.
        self.squared_stresses: Array | None = None

    def _solve(self, design: Design, nominal: Analysis) -> Array:
        model, analysis = self._model, nominal
        if design is not nominal.design:
            is_loose = nominal.tolerance > model.config.solver.tolerance
            tolerance = _TOLERANCE if is_loose else nominal.tolerance
            # Nearly in pieces, it can stall the solver. That is not worth a slower one for good.
            model.solver.may_fail = True
            try:
                analysis = model.solve(design, tolerance, self.adjoint)
                self.adjoint = analysis.displacements.fields
            except NotConverged:
                self.adjoint = None
                if self.squared_stresses is not None:
                    return self.squared_stresses
            finally:
                model.solver.may_fail = False
        with model.watch("sensitivity"):
            (energies,) = strain_energies(analysis, model.scenarios.probabilities[None])
        return energies * analysis.design.moduli

    def gradient(self, analysis: Analysis, weights: Weights, solves_anew: bool) -> Array | float:
        """By x, at the design of this analysis."""
        model, nominal = self._model, analysis.design
        if not weights.least and weights.others >= _ENOUGH * weights.volume:
            self.squared_stresses = None
            return 0.0
        with model.watch("filter"):
            design = nominal.eroded() if nominal.eroded else nominal
        if solves_anew or design is nominal or self.squared_stresses is None:
            self.squared_stresses = self._solve(design, analysis)
        energies = self.squared_stresses / design.moduli
        solidity = np.minimum(nominal.density, 2 * design.density)
        solid, whole = total(model.comm, [energies @ solidity, energies.sum()])
        if not whole:
            return 0.0
        grey = 1 - solid / whole
        needed = weights.volume * (_CRISP_WEIGHT + _GREY_WEIGHT * grey / (1.1 - grey))
        least = weights.least * weights.volume
        weight = max(least, needed - weights.others)
        return model.by_x(design, -weight / whole * energies * design.modulus_slope / design.moduli)
