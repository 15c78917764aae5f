"""The summary's account of the rules. Everything here is collective."""

import logging

from hpc_rco.config.design import DesignConfig
from hpc_rco.helpers.arrays import Array
from hpc_rco.manufacture.thickness import too_thin
from hpc_rco.mesh.base import Mesh
from hpc_rco.parallel.collective import total

log = logging.getLogger(__name__)

#: A larger share that breaks a rule is worth a warning.
_TOLERATED = 0.005


def broken_shares(mesh: Mesh, config: DesignConfig, solid: Array) -> dict[str, float]:
    """For each rule that is asked for, the volume that breaks it over that of the `solid` cells."""
    broken = {}
    if config.min_size:
        broken["min_size"] = too_thin(mesh, solid, config.min_size)
    volumes = mesh.volumes()
    whole = total(mesh.comm, volumes @ solid) or 1.0
    return {rule: total(mesh.comm, volumes @ cells) / whole for rule, cells in broken.items()}


def warn_of_broken(shares: dict[str, float]) -> None:
    for rule, share in shares.items():
        if share > _TOLERATED:
            log.warning(
                "%.2g%% of the thresholded design breaks design.%s. Either the envelope or "
                "design.solid breaks it, or the design needs more volume or a higher last beta",
                100 * share,
                rule,
            )
