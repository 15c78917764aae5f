"""What is minimised, limited and reported: the [problem] table as terms."""

import math
from dataclasses import dataclass

from hpc_rco.problem.barrier import Barrier, Weights
from hpc_rco.problem.model import Model
from hpc_rco.problem.terms import compliance, displacement, print_support, stress, volume
from hpc_rco.problem.terms.base import Term
from hpc_rco.problem.terms.user_risk import UserRisk
from hpc_rco.response.analysis import Analysis
from hpc_rco.response.base import Reading
from hpc_rco.verdict import Check

#: Each response's terms. Checkpoints number the limits in this order, so a new one goes last.
_RESPONSES = (
    volume.terms,
    compliance.terms,
    stress.terms,
    displacement.terms,
    print_support.terms,
)

#: Short steps may not reach a limit for a long time. Its multiplier would grow without bound
#: meanwhile, and then fill the part or tear it apart.
_CAP_BESIDE_A_BARRIER = 20.0

Readings = dict[Term, Reading]


@dataclass
class Limit:
    term: Term
    bound: float

    def excess(self, readings: Readings) -> float:
        """value / bound - 1"""
        return readings[self.term].value / self.bound - 1

    def check(self, readings: Readings, slack: float, design: str) -> Check:
        return Check(self.term.name, float(readings[self.term].value), self.bound, slack, design)


@dataclass
class Formulation:
    objective: Term
    limits: list[Limit]
    #: Those that are only reported.
    others: list[Term]
    barrier: Barrier

    @property
    def terms(self) -> list[Term]:
        """Those that steer the design."""
        return [self.objective, *(limit.term for limit in self.limits)]

    def bound_on(self, name: str) -> float | None:
        return next((limit.bound for limit in self.limits if limit.term.name == name), None)

    @property
    def needs_barrier(self) -> bool:
        """Whether a term would let the load path fade, even while it is active."""
        return any(term.barrier_weight for term in self.terms)

    def multiplier_cap(self, term: Term) -> float:
        is_capped = self.needs_barrier and term.needs_solve
        return min(term.multiplier_cap(), _CAP_BESIDE_A_BARRIER if is_capped else math.inf)

    def weights(self, readings: Readings) -> Weights:
        """As of the last step."""
        limited = [limit.term for limit in self.limits]
        others = sum(term.multipliers.sum() for term in limited if term.needs_solve)
        volume, least = 1.0, max(term.barrier_weight for term in self.terms)
        for limit in self.limits:
            if limit.term.name == "volume":
                # A part of it, so that members thin further to meet a limit than to save weight.
                # But all of it, where the limit is out of reach.
                share = min(max(limit.excess(readings), 0.3), 1.0)
                volume = max(share * limit.term.multipliers.sum(), 2.0)
        return Weights(volume, others + self.objective.needs_solve, least)

    def read(self, analysis: Analysis) -> Readings:
        """Collective."""
        with analysis.watch("scenarios"):
            return {term: term.read(analysis) for term in self.terms}

    def violation(self, readings: Readings) -> float:
        """The largest value / bound - 1, or 0 if every limit holds."""
        return max([0.0, *(limit.excess(readings) for limit in self.limits)])

    def slack_used(self, readings: Readings) -> float:
        """The violation, in units of each limit's slack. Up to 1, the design is feasible."""
        return max([0.0, *(limit.excess(readings) / limit.term.slack for limit in self.limits)])


def _all_terms(model: Model) -> dict[str, Term]:
    return {term.name: term for terms in _RESPONSES for term in terms(model)}


def formulate(model: Model) -> Formulation:
    """Collective."""
    terms = _all_terms(model)
    limits = [Limit(term, term.bound) for term in terms.values() if term.bound is not None]
    objective = UserRisk(model.comm, model.risk) if model.risk else terms[model.objective]
    if objective.bound is not None:  # limited as well, and each role has its own multipliers
        objective = _all_terms(model)[model.objective]
    unused = [term for term in terms.values() if term.bound is None and term is not objective]
    reported = [term for term in unused if term.is_always_reported]
    return Formulation(objective, limits, reported, Barrier(model))
