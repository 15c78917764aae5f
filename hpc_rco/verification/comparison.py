"""The verified figures beside the optimizer's, and the limits that the part breaks."""

from typing import Any

import numpy as np

from hpc_rco.figures import Summary, figures_of
from hpc_rco.parallel.collective import total
from hpc_rco.problem.model import Model
from hpc_rco.storage.recording import Findings
from hpc_rco.verdict import SLACK


def share_over_limit(model: Model, found: Findings) -> float | None:
    """Of the volume outside stress_exempt, the share over the limit. Collective.

    A cell counts by the share of its nodes whose peak stress is over it.
    """
    if (limit := model.config.problem.limits.stress) is None:
        return None
    thickness = model.structure.material.of(model.mesh.own_cells()).thickness
    volumes = model.mesh.volumes() * thickness * (found.cells["exempt"] == 0)
    mesh, at_nodes = model.mesh, np.zeros((2, model.mesh.slots))
    counts = found.nodes["nodal_exempt"] == 0
    at_nodes[:, mesh.owned] = (
        counts,
        counts & (found.nodes["nodal_peak_stress"] > limit * (1 + SLACK)),
    )
    mesh.halo.update(at_nodes)
    over = np.zeros(len(volumes))
    for block in mesh.own_blocks():
        counted, hot = at_nodes[:, block.nodes].sum(axis=2)
        over[block.cells] = hot / np.maximum(counted, 1)
    part, whole = total(model.comm, np.array([volumes @ over, volumes.sum()]))
    return float(part / whole)


def compare(
    optimizer: Summary, verified: Summary, over: float | None, warnings: list[str]
) -> dict[str, Any]:
    """From the two summaries. docs/verify.md describes the result."""
    columns = {
        "optimizer": figures_of(optimizer),
        "thresholded": figures_of(optimizer.get("thresholded", {})),
        "verified": figures_of(verified),
    }
    rows = {}
    for name, value in columns["verified"].items():
        rows[name] = row = {key: figures.get(name) for key, figures in columns.items()}
        row["ratio"] = value / before if (before := row["optimizer"]) else None
    return {
        "figures": rows,
        "broken_limits": verified["verdict"]["broken"],
        "share_over_stress_limit": over,
        "warnings": warnings,
    }
