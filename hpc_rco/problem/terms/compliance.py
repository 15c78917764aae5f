"""The risk measures of the compliances: mean, mean_std, cvar and max."""

from collections.abc import Callable

import numpy as np

from hpc_rco.errors import ImpossibleError
from hpc_rco.problem.model import Model
from hpc_rco.problem.terms.base import ROUNDED_SLACK, Report, Term
from hpc_rco.problem.terms.worst_case import WorstCase
from hpc_rco.response import risk
from hpc_rco.response.analysis import Analysis
from hpc_rco.response.base import RiskResponse
from hpc_rco.response.compliance import compliances


class ComplianceMeasure(Term):
    """More material never makes one worse, unless loads act on that material."""

    rounded_slack = ROUNDED_SLACK

    def inspect_solid(self, solid: Callable[[], Analysis]) -> None:
        if self.bound is None or (analysis := solid()).basis.body:
            return
        if (least := analysis.comm.bcast(self.read(analysis).value)) > self.bound:
            raise ImpossibleError(
                f"problem.limits.{self.name} = {self.bound:g} cannot be met: even the solid part "
                f"has {least:.8g}, which is the smallest limit that can be"
            )


class _WorstCompliance(ComplianceMeasure, WorstCase):
    """max, or cvar."""


class _Mean(ComplianceMeasure):
    """It reports the other statistics too."""

    is_always_reported = True

    def __init__(self, name: str, model: Model, bound: float | None) -> None:
        self._probabilities = probabilities = model.scenarios.probabilities
        self._level = model.config.problem.cvar_level
        response = RiskResponse(compliances, lambda values: risk.mean(values, probabilities))
        super().__init__(name, response, bound)

    def report(self, analysis: Analysis, with_cells: bool, with_gradient: bool) -> Report:
        figures = risk.statistics(analysis.compliances, self._probabilities, self._level)
        return Report(self.read(analysis), figures)


def terms(model: Model) -> list[Term]:
    problem, probabilities = model.config.problem, model.scenarios.probabilities
    limits, level, factor = problem.limits, problem.cvar_level, problem.std_factor
    mean_std = RiskResponse(compliances, lambda c: risk.mean_std(c, probabilities, factor))
    cvar: Term = _Mean("cvar", model, limits.cvar)  # which it is at level 0
    if level:
        caps = risk.cvar_caps(probabilities, level)
        cvar = _WorstCompliance("cvar", compliances, caps, limits.cvar)
    return [
        _Mean("mean", model, limits.mean),
        ComplianceMeasure("mean_std", mean_std, limits.mean_std),
        cvar,
        _WorstCompliance("max", compliances, np.ones(len(probabilities)), limits.max),
    ]
