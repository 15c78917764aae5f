"""The largest mean displacement of each region of problem.displacements."""

import logging
from collections.abc import Callable

import numpy as np

from hpc_rco.config.schema import DisplacementConfig
from hpc_rco.errors import InputError
from hpc_rco.fem.forces import Forces
from hpc_rco.fem.structure import Structure
from hpc_rco.loads.patterns import on_free_dofs, spread
from hpc_rco.mesh.conditions import vector
from hpc_rco.parallel.collective import total
from hpc_rco.problem.model import Model
from hpc_rco.problem.terms.base import ROUNDED_SLACK, HasAdjoint, Report, Term
from hpc_rco.problem.terms.worst_case import WorstCase
from hpc_rco.response.analysis import Analysis
from hpc_rco.response.displacement import MeanDisplacement

log = logging.getLogger(__name__)


def _unit_forces(structure: Structure, wanted: DisplacementConfig, key: str) -> Forces:
    """Spread over the region: one along its direction, or else one along each axis."""
    mesh = structure.mesh
    directions = np.eye(mesh.dim)
    if wanted.direction is not None:
        direction = vector(wanted.direction, mesh.dim, f"{key}.direction")
        directions = direction[None] / np.linalg.norm(direction)
    weights = spread(mesh, wanted.where, f"{key}.where")
    slots = np.flatnonzero(weights)
    forces = on_free_dofs(structure, slots, directions[:, None] * weights[slots, None])
    if not total(mesh.comm, len(forces.dofs)):
        raise InputError(
            f"{key} ('{wanted.name}') cannot move: the supports hold all of its region"
        )
    return forces


class DisplacementTerm(WorstCase):
    is_second_order = allows_coarse_cells = False
    rounded_slack = ROUNDED_SLACK
    is_always_reported = True

    def __init__(self, model: Model, index: int) -> None:
        wanted = model.config.problem.displacements[index]
        forces = _unit_forces(model.structure, wanted, f"problem.displacements[{index}]")
        self._index, self._region, self._figure = index, wanted.name, MeanDisplacement(forces)
        caps = np.ones(len(model.scenarios))
        super().__init__(f"displacements.{wanted.name}", self._figure, caps, wanted.limit)

    def report(self, analysis: Analysis, with_cells: bool, with_gradient: bool) -> Report:
        reading = self.read(analysis)
        return Report(reading, {"displacements": {self._region: float(reading.value)}})

    def inspect_solid(self, solid: Callable[[], Analysis]) -> None:
        """It is not refused, since taking material away can lower a displacement."""
        if self.bound is not None and (value := self.read(solid()).value) > self.bound:
            log.warning(
                "even the solid part moves by %.6g at '%s', so its limit of %g will hardly be met",
                value,
                self._region,
                self.bound,
            )

    def warm_starts(self) -> dict[str, HasAdjoint]:
        return {f"displacement{self._index}": self._figure}


def terms(model: Model) -> list[Term]:
    return [DisplacementTerm(model, n) for n in range(len(model.config.problem.displacements))]
