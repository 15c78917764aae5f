"""Judge a shape on a finer mesh than the loop's, and keep the best such part. Collective."""

import logging

import numpy as np

from hpc_rco.config.loading import plain
from hpc_rco.figures import Summary
from hpc_rco.finishing import files, singular
from hpc_rco.finishing.progress import Progress
from hpc_rco.finishing.workpiece import Workpiece
from hpc_rco.parallel.collective import on_root, together
from hpc_rco.problem.formulation import formulate
from hpc_rco.response.analysis import Analysis
from hpc_rco.run.judging import rule_checks
from hpc_rco.run.output import HeldFolder
from hpc_rco.run.summary import costs
from hpc_rco.storage.folder import Folder
from hpc_rco.storage.recording import write_result
from hpc_rco.verdict import Check, record_verdict
from hpc_rco.verification.carrying import Part
from hpc_rco.verification.comparison import compare, share_over_limit
from hpc_rco.verification.part_model import PartModel
from hpc_rco.verification.verifying import examine_part, lasting_faults

log = logging.getLogger(__name__)

#: More than this share of design.solid is lost only with a body that nothing joins to the rest.
_MOST_LOST = 0.002
#: A peak at a singular place counts as singular if the finer mesh raises it by this share.
_RISE = 0.02
#: Below this share of its limit, it stays within that until the cells are many times smaller.
_NEAR_THE_LIMIT = 0.7


def _violation_of(summary: Summary) -> float:
    """The largest value / limit - 1, or 0 if every limit holds."""
    return max([0.0, *(each["value"] / each["limit"] - 1 for each in summary["limits"].values())])


def _singularity(
    workpiece: Workpiece, part: Part, summary: Summary, change: float, size: float
) -> dict[str, object] | None:
    """The summary's account of a singular peak."""
    limit, point = (
        summary["limits"].get("stress", {}).get("limit"),
        np.array(summary["stress_point"]),
    )
    if limit is not None and summary["stress"] < _NEAR_THE_LIMIT * limit:
        return None
    is_over = limit is not None and summary["stress"] > limit
    if not (is_over or change > _RISE):
        return None
    cause = singular.cause_of_peak(part, point, size, workpiece.space.allowed)
    return {"cause": cause, "advice": singular.advice(point, size)} if cause else None


def confirm(
    output: HeldFolder,
    workpiece: Workpiece | None,
    part: Part | None,
    model: PartModel,
    analysis: Analysis,
    progress: Progress,
    size: float,
) -> Summary:
    """Returns the part's summary. Its files, but for summary.json, replace a worse part's."""
    comm, problem = model.comm, formulate(model)
    found, checks = examine_part(model, problem, analysis, slack=0.0)
    summary, over = found.summary, share_over_limit(model, found)
    changes = progress.changes

    def judged() -> Summary:
        assert workpiece and part
        if shares := workpiece.broken_shares(part):
            summary["manufacture"] = shares
        checks.extend(rule_checks(summary, "verified") + lasting_faults(workpiece.before))
        if lost := workpiece.lost_solid(part):
            checks.append(Check("lost_solid", lost, _MOST_LOST, 0, "verified"))
        summary["finishing"] = {
            "cell_size": size,
            "given_cell_size": workpiece.given_size,
            "overrides": plain(workpiece.overrides),
            "change_on_finer_mesh": changes,
            "singular": None,
        }
        if "stress" in changes:
            peak = _singularity(workpiece, part, summary, changes["stress"], size)
            summary["finishing"]["singular"] = peak
            if peak and "stress" in summary["limits"]:
                checks.append(
                    Check("singular_peak", max(changes["stress"], 2 * _RISE), _RISE, 0, "verified")
                )
        summary["bodies"] = int(part.solid.bodies.max()) + 1
        record_verdict(summary, checks, "finished")
        summary["comparison"] = compare(workpiece.before, summary, over, part.warnings)
        return summary

    found.summary = summary = on_root(comm, judged) | costs(model, {})
    score = [_violation_of(summary) + (not summary["verdict"]["passed"]), summary["objective"]]
    if progress.confirmed is None or score < progress.confirmed:
        progress.confirmed = score
        output.do(Folder.clear_verification)  # which was of another part
        with together(comm):
            if workpiece and part:
                files.write_part(output.path, part, workpiece.unit)
        write_result(output.path / "result.h5", model.structure, model.scenarios, found)
    return summary
