"""One verification, from a result's folder to DIR/verified. Collective."""

import logging
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from hpc_rco.errors import Error
from hpc_rco.export.products import export
from hpc_rco.figures import Summary
from hpc_rco.parallel.collective import Comm, on_root, together
from hpc_rco.problem.formulation import Formulation, formulate
from hpc_rco.problem.model import Model, opened
from hpc_rco.response.analysis import Analysis
from hpc_rco.response.stress import Peaks
from hpc_rco.run import judging
from hpc_rco.run.output import HeldFolder, holding, write_products
from hpc_rco.run.summary import add_cell_fields, costs, describe
from hpc_rco.storage.folder import Folder
from hpc_rco.storage.recording import Findings
from hpc_rco.storage.result import load_json, open_result
from hpc_rco.verdict import SLACK, Check, checks_of, record_verdict
from hpc_rco.verification.carrying import Part
from hpc_rco.verification.comparison import compare, share_over_limit
from hpc_rco.verification.deck import write_deck
from hpc_rco.verification.files import write_msh
from hpc_rco.verification.part_model import PartModel
from hpc_rco.verification.preparing import prepare, run_folder

log = logging.getLogger(__name__)


def stored_summary(folder: Path) -> Summary:
    with open_result(folder / "result.h5") as result:
        return load_json(result, "summary")


def lasting_faults(before: Summary) -> list[Check]:
    """The checks that a design has failed, and that no other mesh of it can make good."""
    names = ("print_support", "singular_peak", "lost_solid")
    return [check for check in checks_of(before) if check.name in names and not check.met]


def examine_part(
    model: PartModel, problem: Formulation, analysis: Analysis, slack: float = SLACK
) -> tuple[Findings, list[Check]]:
    """Describe and check it, and free the solver. `slack` is for all limits but the volume's."""
    reports = judging.report(problem, analysis, True, [problem.objective])
    at_nodes = reports.cells.pop("peak_stress"), reports.cells.pop("peak_scenario")
    at_cells = model.cell_stress.peaks(analysis, for_gradient=False)
    reports.cells |= {"peak_stress": at_cells.values, "peak_scenario": at_cells.scenarios}
    found = describe(model, problem, analysis.design.density, analysis, reports, "evaluated")
    found.nodes = model.stress.at_nodes(Peaks(*at_nodes, None))
    found.summary |= {"penalty": 1.0, "beta": 0.0, "solver": model.solver.name}
    model.release_solver()
    add_cell_fields(model, found, analysis.design.moduli)
    checks = [
        limit.check(reports.readings, slack if limit.term.needs_solve else SLACK, "verified")
        for limit in problem.limits
    ]
    return found, model.comm.bcast(checks)


def write_model(output: HeldFolder, part: Part | None) -> None:
    """Clear the folder, and write mesh.msh and model.inp of rank 0's `part`."""

    def write(folder: Folder) -> None:
        assert part is not None
        folder.clear_meshed_part()
        write_msh(folder.path / "mesh.msh", part.transfer)
        write_deck(folder.path / "model.inp", part)

    output.do(write)


def verify(
    comm: Comm,
    folder: Path,
    cell_size: float | None = None,
    overrides: Mapping[str, Any] | None = None,
    on_start: Callable[[Model], object] = lambda model: None,
) -> Summary:
    """Returns the content of verified/summary.json. `overrides` apply to the stored config."""
    path, before = folder / "verified", on_root(comm, lambda: stored_summary(folder))
    top = run_folder(folder, before)  # whose report shows the verdict
    with holding(comm, top):
        with together(comm), threadpool_limits(1):
            part = prepare(folder, cell_size, overrides or {}) if comm.rank == 0 else None
        carried, warnings = on_root(comm, lambda: (part.carried(), part.warnings))  # type: ignore
        for warning in warnings:
            log.warning("%s", warning)
        with holding(comm, path) as output:
            # It states the verdict of an earlier verification, which is about to go.
            on_root(comm, lambda: (top / "report.html").unlink(missing_ok=True))
            write_model(output, part)
            whole = part.mesh if part else None
            try:
                with opened(lambda: PartModel(comm, whole, carried, path / "model.inp")) as model:
                    on_start(model)
                    found, checks = examine_part(model, formulate(model), model.solve_solid())
            except Error as error:
                on_root(comm, lambda: export(top))
                message = f"the design as meshed in {path} cannot be solved: {error}"
                raise type(error)(message) from error
            summary = found.summary
            checks += judging.rule_checks(before, "thresholded") + lasting_faults(before)
            record_verdict(summary, checks, "verified")
            summary["comparison"] = compare(
                before, summary, share_over_limit(model, found), warnings
            )
            summary |= costs(model, {})
            write_products(output, model, found, {}, with_pictures=False)
        for failure in on_root(comm, lambda: export(top)):
            log.warning("%s; `report` can try again", failure)
    return summary
