"""The verified figures beside the optimizer's, and the limits that the part breaks."""

from typing import Any

import numpy as np

from hpc_rco.optimizers.continuation import FEASIBLE
from hpc_rco.parallel.collective import total
from hpc_rco.problem.model import Model
from hpc_rco.storage.recording import Findings
from hpc_rco.verification.preparing import Prepared

_FIGURES = ("volume_fraction", "mass", "mean", "std", "cvar", "max", "stress")


def _figures(summary: dict[str, Any]) -> dict[str, float]:
    figures = {name: summary[name] for name in _FIGURES if name in summary}
    return figures | {f"displacements.{k}": v for k, v in summary.get("displacements", {}).items()}


def share_over_limit(model: Model, found: Findings) -> float | None:
    """Of the volume outside stress_exempt, that whose peak stress is over the limit. Collective."""
    if (limit := model.config.problem.limits.stress) is None:
        return None
    thickness = model.structure.material.of(model.mesh.own_cells()).thickness
    volumes = model.mesh.volumes() * thickness * (found.cells["exempt"] == 0)
    over = found.cells["peak_stress"] > limit * (1 + FEASIBLE)
    part, whole = total(model.comm, np.array([volumes @ over, volumes.sum()]))
    return float(part / whole)


def compare(
    optimizer: dict[str, Any], verified: dict[str, Any], prepared: Prepared, over: float | None
) -> dict[str, Any]:
    """From the two summaries. docs/verify.md describes the result."""
    columns = {
        "optimizer": _figures(optimizer),
        "thresholded": _figures(optimizer.get("thresholded", {})),
        # The evaluation's own fraction is 1, since its mesh is the part.
        "verified": _figures(verified) | {"volume_fraction": prepared.volume_fraction},
    }
    rows = {}
    for name, value in columns["verified"].items():
        rows[name] = row = {key: figures.get(name) for key, figures in columns.items()}
        row["ratio"] = value / before if (before := row["optimizer"]) else None
    broken = [
        name
        for name, each in verified["limits"].items()
        if each["value"] > each["limit"] * (1 + FEASIBLE)
    ]
    return {
        "figures": rows,
        "broken_limits": broken,
        "share_over_stress_limit": over,
        "warnings": prepared.warnings,
    }
