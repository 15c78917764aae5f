"""The figures and fields of a final design, from solves of full accuracy. All is collective."""

import logging
import platform
from typing import Any

import numpy as np

from hpc_rco.design.projection import simp
from hpc_rco.fem import elements
from hpc_rco.fem.rigid import move_members
from hpc_rco.helpers import machine
from hpc_rco.helpers.arrays import Array, chunks
from hpc_rco.optimizers.continuation import FEASIBLE
from hpc_rco.parallel import petsc
from hpc_rco.parallel.collective import gather_on_node, largest, together, total
from hpc_rco.problem.formulation import Term, violation
from hpc_rco.problem.model import Model
from hpc_rco.response.risk import statistics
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


def examine(
    model: Model,
    terms: list[Term],
    x: Array,
    stage: int,
    status: str,
    history: list[dict[str, float]],
) -> Findings:
    """Describe `x` under this stage's penalty and beta. A broken limit makes a run `infeasible`."""
    config, mesh, probabilities = model.config, model.mesh, model.scenarios.probabilities
    penalty, beta, _ = config.continuation.schedule()[stage]
    analysis = model.analyse(x, penalty, beta)
    design, compliances = analysis.design, analysis.compliances
    with together(model.comm):
        readings = [term.read(compliances, analysis.volume) for term in terms]
    gradient = model.gradient(analysis, readings[0].weights)
    worst = model.comm.bcast(int(compliances.argmax()))
    displacement = model.response.displacement(worst)
    move_members(mesh, displacement)
    finished = status in ("converged", "iteration_limit")
    if finished and largest(model.comm, violation(terms, readings)) > FEASIBLE:
        status = "infeasible"

    summary: dict[str, Any] = {
        "status": status,
        "minimize": terms[0].name,
        "objective": readings[0].value,
        **statistics(compliances, probabilities, config.problem.cvar_level),
        "volume_fraction": analysis.volume,
        "limits": {
            t.name: {"limit": t.limit, "value": r.value} for t, r in zip(terms, readings) if t.limit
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
        "iterations": len(history),
    }
    if model.svd.cut and not model.is_naive:
        summary["cut_error"] = model.cut_error(compliances)
    if finished:
        solid = 1.0 * (design.density >= 0.5)
        built = model.compliances(simp(solid, 1, config.design.min_stiffness)[0])
        figures = statistics(built, probabilities, config.problem.cvar_level)
        summary["thresholded"] = {"volume_fraction": model.chain.volume(solid), **figures}
    summary["solver"] = model.solver.name
    model.release_solver()
    cells = {"centroids": mesh.centroids(), "x": x, "density": design.density, "gradient": gradient}
    cells["kept"] = model.chain.solid.astype(np.uint8)
    cells["von_mises"] = _stress(model, displacement, design.moduli)
    return Findings(
        summary,
        _resolved_config(model),
        history,
        compliances,
        model.svd.spectrum,
        cells,
        displacement,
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
