"""What the terms say of a final design and of its rounded twin, and the checks. All collective."""

import logging
from collections.abc import Collection
from dataclasses import dataclass, field
from typing import Any

from hpc_rco.config.defaults import is_grey_or_short
from hpc_rco.figures import Summary, blank_tables
from hpc_rco.helpers.arrays import Array
from hpc_rco.problem.formulation import Formulation, Readings
from hpc_rco.problem.load_path import energy_share_of_void, unsupported_share
from hpc_rco.problem.model import Model
from hpc_rco.problem.self_weight import warn_if_loads_hang
from hpc_rco.problem.terms.base import Term
from hpc_rco.response.analysis import Analysis
from hpc_rco.run.near_miss import record_near_miss
from hpc_rco.verdict import FINISHED, Check, fault, record_verdict

log = logging.getLogger(__name__)

#: The void may take this share of a load or of the strain energy. At a half, it is as stiff as
#: the part. From the smaller share on there is a warning: a whole truss leaves it a few hundredths.
_MOST_IN_VOID, _MUCH_IN_VOID = 0.5, 0.2
#: In a greyer design, that is no sign of a missing member.
_CRISP = 0.2
#: The share of a part's volume that may break a rule of manufacture.
MOST_AGAINST_A_RULE = 0.05


@dataclass
class Reports:
    """Those of all terms, on one design."""

    readings: Readings = field(default_factory=dict)
    figures: dict[str, Any] = field(default_factory=blank_tables)
    cells: dict[str, Array] = field(default_factory=dict)


def report(
    problem: Formulation, analysis: Analysis, in_full: bool, with_gradient: Collection[Term] = ()
) -> Reports:
    """Unless `in_full`: no cell fields, and only the terms that a rounded design has."""
    found = Reports()
    for term in [*problem.terms, *problem.others]:
        if not (in_full or term.is_always_reported or term.rounded_slack is not None):
            continue
        each = term.report(analysis, in_full, term in with_gradient)
        found.readings[term] = each.reading
        found.cells |= each.cells
        for key, value in each.figures.items():
            is_table = isinstance(value, dict)
            found.figures[key] = found.figures.get(key, {}) | value if is_table else value
    return found


def limit_checks(problem: Formulation, readings: Readings) -> list[Check]:
    return [limit.check(readings, limit.term.slack, "optimizer") for limit in problem.limits]


def judge_rounded(
    model: Model, problem: Formulation, rounded: Analysis
) -> tuple[dict[str, Any], list[Check], float]:
    """Its figures, its checks against the limits, and the void's share of its strain energy."""
    reports = report(problem, rounded, in_full=False)
    checks = [
        limit.check(reports.readings, limit.term.rounded_slack, "thresholded")
        for limit in problem.limits
        if limit.term.rounded_slack is not None
    ]
    return reports.figures, checks, energy_share_of_void(rounded, model.scenarios.probabilities)


def shape_checks(model: Model, summary: Summary, density: Array, in_void: float) -> list[Check]:
    """Of the load path, and of each rule of manufacture that the summary has measured."""
    lost = unsupported_share(model.structure, model.scenarios, density >= 0.5)
    if summary["status"] in FINISHED:
        if model.scenarios.body:
            warn_if_loads_hang(model.mesh, model.scenarios, density)
        elif in_void > _MUCH_IN_VOID and summary["greyness"] < _CRISP:
            _warn_of_missing_members(model, in_void)
    load_path = Check("load_path", max(lost, in_void), _MOST_IN_VOID, 0, "thresholded")
    return [load_path, *rule_checks(summary, "thresholded")]


def rule_checks(summary: Summary, design: str) -> list[Check]:
    rules = summary.get("manufacture", {}).items()
    return [Check(f"manufacture.{n}", share, MOST_AGAINST_A_RULE, 0, design) for n, share in rules]


def _warn_of_missing_members(model: Model, in_void: float) -> None:
    advice = "design.solid keeps the material under a load"
    if size := model.config.design.min_size:
        advice += f". The volume may be too small for members of design.min_size = {size:g}"
    log.warning(
        "rounded to solid and void, the void holds %.0f%% of the strain energy, so a member is "
        "missing, or part of a loaded face. %s",
        100 * in_void,
        advice,
    )


def conclude(model: Model, summary: Summary, checks: list[Check]) -> None:
    """Record the verdict. A finished run that fails becomes `infeasible`.

    One that was asked to be grey or short is no part yet, so only its own limits do that to it.
    """
    checks = model.comm.bcast(checks)  # CPUs of different types may round differently
    broken = [check for check in checks if not check.met]
    if summary["status"] in FINISHED and broken:
        is_excused = all(check.design == "thresholded" for check in broken)
        if is_excused and is_grey_or_short(model.config.continuation, model.traits):
            log.warning(
                "%s. The config asks for a grey or a short run, so the exit status is still 0",
                "; ".join(fault(summary, check) for check in broken),
            )
        else:
            summary["status"] = "infeasible"
            record_near_miss(summary, broken)
    record_verdict(summary, checks, "optimizer")
