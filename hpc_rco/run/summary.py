"""The figures and fields of a final design, from solves of full accuracy. All is collective."""

import logging
import platform
from typing import Any

import numpy as np

from hpc_rco.fem import elements
from hpc_rco.fem.rigid import move_members
from hpc_rco.helpers import machine
from hpc_rco.helpers.arrays import Array, chunks
from hpc_rco.parallel import petsc
from hpc_rco.parallel.collective import gather_on_node, largest, total
from hpc_rco.problem.formulation import Formulation
from hpc_rco.problem.model import Model
from hpc_rco.response.base import RiskReading
from hpc_rco.response.risk import statistics
from hpc_rco.run.state import State
from hpc_rco.storage.recording import Findings
from hpc_rco.version import __version__

log = logging.getLogger(__name__)


def _stress(model: Model, displacement: Array, moduli: Array) -> Array:
    """The von Mises stress that each owned cell carries, with its reduced modulus."""
    mesh, own = model.mesh, model.mesh.own_cells()
    points, stress = mesh.points(), np.zeros(len(own))
    for block in mesh.own_blocks():
        for part in chunks(len(block.cells), 1 << 14):
            nodes, cells = block.nodes[part], block.cells[part]
            material = model.structure.material.of(cells)
            values = elements.von_mises(block.shape, points[nodes], displacement.T[nodes], material)
            stress[np.searchsorted(own, cells)] = values
    return stress * moduli


def _resolved_config(model: Model) -> dict[str, Any]:
    """With the defaults that depend on the mesh filled in."""
    tables, material, mesh = model.config.tables(), model.structure.material, model.mesh
    tables["design"]["radius"] = model.chain.radius
    if "cells" in tables["mesh"]:
        tables["mesh"]["size"] = mesh.bounds[1].tolist()
    tables["material"] = {
        key: getattr(material, key) for key in ("young", "poisson") if key not in mesh.properties
    } | tables["material"]
    return tables


def _thresholded(model: Model, density: Array, start: Array) -> dict[str, Any]:
    """The figures of the design that is solid from a density of 0.5 on, and void elsewhere."""
    built = model.solve(model.chain.of_density(1.0 * (density >= 0.5), 1), start=start)
    level = model.config.problem.cvar_level
    return {
        "volume_fraction": model.volume.read(built).value,
        **statistics(built.compliances, model.scenarios.probabilities, level),
    }


def examine(model: Model, problem: Formulation, state: State, stage: int, status: str) -> Findings:
    """Describe the design under this stage's penalty and beta, and free the solver.

    A broken limit makes a finished run `infeasible`.
    """
    config, mesh, probabilities = model.config, model.mesh, model.scenarios.probabilities
    penalty, beta, _ = config.continuation.schedule()[stage]
    analysis = model.analyse(state.x, penalty, beta, start=state.fields)
    design, compliances = analysis.design, analysis.compliances
    readings = problem.read(analysis)
    goal = readings[problem.objective]
    gradient = model.by_x(design, goal.gradient())
    worst = model.comm.bcast(int(compliances.argmax()))
    displacement = analysis.displacement(worst)
    move_members(mesh, displacement)
    finished = status in ("converged", "iteration_limit")
    if finished and largest(model.comm, problem.slack_used(readings)) > 1:
        status = "infeasible"

    summary: dict[str, Any] = {
        "status": status,
        "minimize": problem.objective.name,
        "objective": goal.value,
        **statistics(compliances, probabilities, config.problem.cvar_level),
        "volume_fraction": model.volume.read(analysis).value,
        "limits": {
            limit.term.name: {"limit": limit.bound, "value": readings[limit.term].value}
            for limit in problem.limits
        },
        "worst_scenario": worst,
        "greyness": model.chain.volume(4 * design.density * (1 - design.density)),
        "penalty": penalty,
        "beta": beta,
        "scenarios": len(compliances),
        "load_rank": len(model.svd.basis),
        "load_residual": model.svd.residual,
        "cells": mesh.cell_count,
        "dofs": mesh.dim * mesh.node_count,
        "ranks": model.comm.size,
        "iterations": len(state.history),
    }
    if model.svd.cut and not model.is_naive:
        summary["cut_error"] = model.cut_error(analysis)
    if finished:
        summary["thresholded"] = _thresholded(model, design.density, analysis.displacements.fields)
    summary["solver"] = model.solver.name
    risk_weights = (
        goal.weights
        if isinstance(goal, RiskReading) and problem.objective.name == "custom"
        else None
    )
    del analysis, readings, goal  # with the solver, they hold most of the memory
    state.fields = None
    model.release_solver()
    cells = {
        "centroids": mesh.centroids(),
        "x": state.x,
        "density": design.density,
        "gradient": gradient,
        "kept": model.chain.solid.astype(np.uint8),
        "von_mises": _stress(model, displacement, design.moduli),
    }
    return Findings(
        summary=summary,
        config=_resolved_config(model),
        history=state.history,
        compliances=compliances,
        spectrum=model.svd.spectrum,
        cells=cells,
        displacement=displacement,
        risk_weights=risk_weights,
    )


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
