"""The figures and fields of a final design, from solves of full accuracy. All is collective."""

import platform
from typing import Any

import numpy as np

from hpc_rco.fem.rigid import move_members
from hpc_rco.helpers import machine
from hpc_rco.helpers.arrays import Array
from hpc_rco.loads.scenarios import Scenarios
from hpc_rco.manufacture.rules import inspect, warn_of_faults
from hpc_rco.mesh.part.grid import PartGrid
from hpc_rco.mesh.part.slivers import from_neighbours
from hpc_rco.optimizers.mma import MmaState
from hpc_rco.parallel import petsc
from hpc_rco.parallel.collective import gather_on_node, largest, total
from hpc_rco.problem.formulation import Formulation
from hpc_rco.problem.model import Model
from hpc_rco.problem.terms.user_risk import UserRisk
from hpc_rco.response.analysis import Analysis
from hpc_rco.response.base import RiskReading
from hpc_rco.run import judging
from hpc_rco.run.pace import Pace
from hpc_rco.run.state import State
from hpc_rco.storage.recording import Findings
from hpc_rco.verdict import FINISHED, Check
from hpc_rco.version import __version__

#: For the rounded twin of an evaluated design, which may be of any roughness.
_ROUNDED_TOLERANCE = 1e-6


def _resolved_config(model: Model) -> dict[str, Any]:
    """With the defaults that depend on the mesh filled in."""
    tables, material, mesh = model.config.tables(), model.structure.material, model.mesh
    tables["design"]["radius"] = model.chain.radius
    if "cells" in tables["mesh"]:
        tables["mesh"]["size"] = mesh.bounds[1].tolist()
    if isinstance(mesh, PartGrid):
        tables["mesh"].setdefault("cell_size", mesh.cell_size)
    tables["material"] = {
        key: getattr(material, key) for key in ("young", "poisson") if key not in mesh.properties
    } | tables["material"]
    return tables


def add_cell_fields(model: Model, found: Findings, moduli: Array) -> None:
    """Those that need no solve. They wait until the solver's memory is free."""
    mesh, cells = model.mesh, found.cells
    stresses = {
        "exempt": model.cell_stress.exempt.astype(np.uint8),
        # What the cell carries, with its reduced modulus.
        "von_mises": model.cell_stress.von_mises(found.displacement) * moduli,
        **{name: cells[name] for name in ("peak_stress", "peak_scenario")},
    }
    cells |= from_neighbours(mesh, stresses)
    cells |= {"centroids": mesh.centroids(), "kept": model.chain.solid.astype(np.uint8)}


def scenario_labels(scenarios: Scenarios, figures: dict[str, Any]) -> dict[str, str]:
    """What the user calls the scenario under each key that ends in `_scenario`. On rank 0."""

    def label(index: int) -> str:
        if scenarios.names is not None:
            return f"load case '{scenarios.names[index]}'"
        if scenarios.rows is not None:
            return f"row {scenarios.rows[index]} of the table"
        return f"scenario {index}"

    return {key: label(index) for key, index in figures.items() if key.endswith("_scenario")}


def describe(
    model: Model,
    problem: Formulation,
    x: Array,
    analysis: Analysis,
    reports: judging.Reports,
    status: str,
) -> Findings:
    """The design as it was solved."""
    mesh, density, readings = model.mesh, analysis.design.density, reports.readings
    goal, worst = readings[problem.objective], model.comm.bcast(int(analysis.compliances.argmax()))
    gradient = model.by_x(analysis.design, goal.gradient())
    summary: dict[str, Any] = {
        "status": status,
        **({"units": model.config.units} if model.config.units else {}),
        "minimize": problem.objective.name,
        "objective": goal.value,
        **reports.figures,
        "limits": {
            limit.term.name: {"limit": limit.bound, "value": readings[limit.term].value}
            for limit in problem.limits
        },
        "worst_scenario": worst,
        "greyness": model.chain.greyness(density),
        "scenarios": len(model.scenarios),
        "load_rank": len(model.svd.basis),
        "load_residual": model.svd.residual,
        "cells": mesh.cell_count,
        "dofs": mesh.dim * mesh.node_count,
        "ranks": model.comm.size,
        "iterations": 0,
    }
    summary["scenario_labels"] = model.comm.bcast(scenario_labels(model.scenarios, summary))
    if model.svd.cut and not model.is_naive:
        summary["cut_error"] = model.cut_error(analysis)
    displacement = analysis.displacement(worst)
    move_members(mesh, displacement)
    found = Findings(
        summary=summary,
        config=_resolved_config(model),
        history=[],
        compliances=analysis.compliances,
        spectrum=model.svd.spectrum,
        cells={"x": x, "density": density, "gradient": gradient, **reports.cells},
        displacement=displacement,
    )
    if isinstance(problem.objective, UserRisk) and isinstance(goal, RiskReading):
        found.risk_weights = goal.weights
    return found


def _of_the_optimizer(
    model: Model, problem: Formulation, state: State, analysis: Analysis, status: str
) -> tuple[Findings, list[Check]]:
    reports = judging.report(problem, analysis, True, [problem.objective])
    checks = model.comm.bcast(judging.limit_checks(problem, reports.readings))
    for limit, check in zip(problem.limits, checks):
        if status in FINISHED and not check.met:
            limit.term.explain_failure(reports.readings[limit.term])
    return describe(model, problem, state.x, analysis, reports, status), checks


def examine(model: Model, problem: Formulation, state: State, stage: int, status: str) -> Findings:
    """Describe and judge the design under this stage's penalty and beta, and free the solver."""
    pace, (penalty, beta, _) = Pace(model, problem), model.config.continuation.schedule()[stage]
    if state.fields is not None and pace.is_coarse(state.progress.stage):
        state.fields = None
    state.mma, problem.barrier.adjoint = MmaState.fresh(0), None  # no step follows
    tolerance = 0.0 if status == "evaluated" else pace.reporting_tolerance()
    analysis = model.analyse(state.x, penalty, beta, tolerance, state.fields)
    found, checks = _of_the_optimizer(model, problem, state, analysis, status)
    summary, found.history = found.summary, state.history
    summary |= {"iterations": len(state.history), "penalty": penalty, "beta": beta}
    density, state.fields, in_void = analysis.design.density, analysis.displacements.fields, 0.0
    del analysis  # the rest of it would add to the peak memory
    has_rounded_limit = any(limit.term.rounded_slack is not None for limit in problem.limits)
    if status == "evaluated" and has_rounded_limit and summary["greyness"] > 0:
        tolerance = _ROUNDED_TOLERANCE
    if status in FINISHED or (status == "evaluated" and tolerance):
        design = model.chain.of_density(1.0 * (density >= 0.5), 1)
        summary["thresholded"], rounded_checks, in_void = judging.judge_rounded(
            model, problem, model.solve(design, tolerance, state.fields)
        )
        checks += rounded_checks
    summary["solver"], state.fields = model.solver.name, None
    model.release_solver()
    add_cell_fields(model, found, model.chain.of_density(density, penalty).moduli)
    summary |= inspect(model.mesh, model.rules, density, model.chain.solid)
    if status in FINISHED:
        warn_of_faults(summary)
    if status != "stopped":
        checks += judging.shape_checks(model, summary, density, in_void)
    judging.conclude(model, summary, checks)
    return found


def costs(model: Model, earlier_seconds: dict[str, float]) -> dict[str, Any]:
    """The part of the summary that describes the job and not the design."""
    comm = model.comm
    cores = gather_on_node(comm, machine.usable_cores())
    versions = {
        "hpc_rco": __version__,
        **petsc.versions(),
        "python": platform.python_version(),
        "numpy": np.__version__,
    }
    return {
        "seconds": comm.bcast(model.watch.table(earlier_seconds)),
        "peak_memory_bytes": total(comm, machine.peak_memory()),
        "oversubscribed": bool(largest(comm, len(cores) > len(set().union(*cores)))),
        "versions": versions,
    }
