"""The summary's account of the rules. Everything here is collective."""

import logging
from typing import Any

import numpy as np

from hpc_rco.config.design import DesignConfig
from hpc_rco.helpers.arrays import Array
from hpc_rco.manufacture.cavities import cavity_volumes
from hpc_rco.manufacture.directions import off_section, overhanging, undercut
from hpc_rco.manufacture.thickness import too_thin
from hpc_rco.mesh.base import Mesh
from hpc_rco.mesh.grid.box import Grid
from hpc_rco.parallel.collective import total

log = logging.getLogger(__name__)

#: A larger share that breaks a rule is worth a warning.
_TOLERATED = 0.005
#: And so is a larger greyness.
_GREY = 0.15


def broken_shares(
    mesh: Mesh, config: DesignConfig, solid: Array, kept: Array | bool = False
) -> dict[str, float]:
    """For each rule that is asked for, the volume that breaks it over that of the `solid` cells.

    The `kept` cells have the thickness that the user gave them, so they are never too thin.
    """
    broken = {}
    if config.min_size:
        broken["min_size"] = too_thin(mesh, solid, config.min_size) & ~np.asarray(kept)
    if isinstance(mesh, Grid):
        if config.extrude:
            broken["extrude"] = off_section(mesh, solid, config.extrude)
        if config.draw:
            broken["draw"] = undercut(mesh, solid, config.draw)
        if config.print_direction:
            broken["print_direction"] = overhanging(mesh, solid, config.print_direction)
    volumes = mesh.volumes()
    whole = total(mesh.comm, volumes @ solid) or 1.0
    shares = {rule: total(mesh.comm, volumes @ cells) / whole for rule, cells in broken.items()}
    return {rule: min(share, 1.0) for rule, share in shares.items()}


def inspect(mesh: Mesh, config: DesignConfig, density: Array, kept: Array) -> dict[str, Any]:
    """The summary's account of the rules, if there are any, and its `cavities`, in 3D."""
    solid, found = density >= 0.5, dict[str, Any]()
    if shares := broken_shares(mesh, config, solid, kept):
        found["manufacture"] = shares
    if config.min_size and shares["min_size"] > _TOLERATED:
        whole = np.ones(len(solid), bool)
        walls, volumes = too_thin(mesh, whole, config.min_size) & solid & ~kept, mesh.volumes()
        in_walls, of_design = total(mesh.comm, [volumes @ walls, volumes @ solid])
        found["thin_envelope"] = float(in_walls / of_design)
    if mesh.dim == 3:
        volumes = cavity_volumes(mesh, solid)
        found["cavities"] = {"count": len(volumes), "volume": float(volumes.sum())}
    return found


def warn_of_faults(found: dict[str, Any]) -> None:
    """`found` is the summary of a finished run."""
    for rule, share in found.get("manufacture", {}).items():
        if share > _TOLERATED:
            log.warning(
                "%.1f%% of the thresholded design breaks design.%s. Either the envelope or a solid "
                "or void region breaks it, or the design needs more volume or a higher last beta",
                100 * share,
                rule,
            )
    if found.get("thin_envelope", 0) > _TOLERATED:
        log.warning(
            "%.1f%% of the design lies where the envelope itself is thinner than design.min_size, "
            "which no design can mend. Lower the size, or put those walls in design.solid",
            100 * found["thin_envelope"],
        )
    if "manufacture" in found and found["greyness"] > _GREY:
        log.warning(
            "the design is still grey (greyness %.2f), so its thresholded twin is another part. "
            "The rules may leave no stiff shape: allow more volume or more sides of design.draw, "
            "or raise the last continuation.penalty and beta",
            found["greyness"],
        )
    if "cavities" in found and (count := found["cavities"]["count"]):
        log.warning(
            "the design has %s, of volume %.4g, which would trap powder and cannot be cast or "
            "milled; open a way out with design.void, or set design.draw",
            "a closed cavity" if count == 1 else f"{count} closed cavities",
            found["cavities"]["volume"],
        )
