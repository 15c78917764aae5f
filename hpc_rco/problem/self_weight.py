"""Warnings for a problem whose loads act on the design's own mass."""

import logging

import numpy as np

from hpc_rco.design.chain import DesignChain
from hpc_rco.helpers.arrays import Array
from hpc_rco.loads.scenarios import Scenarios
from hpc_rco.manufacture.thickness import nodes_of
from hpc_rco.mesh.base import Mesh
from hpc_rco.parallel.collective import Comm, largest, total

log = logging.getLogger(__name__)


def warn_if_nothing_to_carry(comm: Comm, scenarios: Scenarios, chain: DesignChain) -> None:
    """Collective."""
    if not largest(comm, scenarios.patterns.values.any() or chain.solid.any()):
        log.warning(
            "the design has only itself to carry, so the best one has no material. Give it "
            "[[masses]], a design.solid region or a force"
        )


def warn_if_loads_hang(mesh: Mesh, scenarios: Scenarios, density: Array) -> None:
    """Of masses and forces that the thresholded design does not touch. Collective.

    The best member for a light enough mass is thinner than any cell, so it fades away.
    """
    patterns, solid = scenarios.patterns, density >= 0.5
    loaded = np.unique(patterns.dofs[patterns.values.any(axis=0)] % mesh.slots)
    in_void = nodes_of(mesh, ~solid) & ~nodes_of(mesh, solid) & mesh.owned
    if count := total(mesh.comm, int(in_void[loaded].sum())):
        log.warning(
            "%d node(s) with a mass or a force hang in the void: a member that reached them would "
            "weigh far more than they load it. Put a design.solid region of a few cells around "
            "them, and the design will carry that",
            count,
        )
